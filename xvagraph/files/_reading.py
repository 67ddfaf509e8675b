"""The settings that resolve what a file leaves ambiguous, and the limits on what is read."""

from typing import Annotated, Literal

from pydantic import AfterValidator

from xvagraph._frozen import Frozen
from xvagraph.inputs._fields import AnyCase, OneOrMany

MOST_BYTES = 256 * 2**20
MOST_UNPACKED_BYTES = 2**30
MOST_JOB_BYTES = 2**20
MOST_ROWS = 1_000_000
MOST_COLUMNS = 1_000
MOST_CELLS = 100_000_000
MOST_LIST_VALUES = 10_000
MOST_TITLE_ROWS = 50
MOST_NESTING = 20


def _encoding(name: str) -> str:
    try:
        b"\n\n\n\n".decode(name, "replace")
    except (LookupError, ValueError):
        raise ValueError(f'"{name}" is no text encoding. Name one such as "cp1250" or "shift_jis".') from None
    return name


class Reading(Frozen):
    """How to read what a table does not settle by itself. Each is needed only when a message asks for it.

    `rates` and `spreads` give the unit of the interest rates and the spreads that carry neither % nor bp.
    """

    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    decimal: Annotated[Literal["point", "comma"], AnyCase] | None = None
    date_order: Annotated[Literal["day_first", "month_first", "year_first"], AnyCase] | None = None
    rates: Annotated[Literal["decimal", "percent"], AnyCase] | None = None
    spreads: Annotated[Literal["decimal", "percent", "bp"], AnyCase] | None = None
    sheet: str | None = None
    ignore_columns: Annotated[tuple[str, ...], OneOrMany] = ()


def setting(name: str, *values: str) -> str:
    """The words that tell a user how to settle an ambiguity."""
    options = " or ".join(f'"{value}"' for value in values)
    return f"set `{name} = {options}` under [reading] in the job file"
