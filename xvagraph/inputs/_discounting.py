"""The terms of a netting set that decide how its flows are discounted."""

import re
from typing import Annotated, Any, Literal, NamedTuple, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field

from xvagraph.inputs._fields import AnyCase, Currency

MOST_CURRENCIES = 20


def _listed(value: Any) -> Any:
    return re.findall(r"[^\s|;,/]+", value) if isinstance(value, str) else () if value is None else value


#: One currency or several, also as text such as "EUR|USD". Their order does not count.
Currencies: TypeAlias = Annotated[
    tuple[Currency, ...],
    Field(max_length=MOST_CURRENCIES),
    BeforeValidator(_listed),
    AfterValidator(lambda codes: tuple(sorted(set(codes)))),
]
ChoiceMethod: TypeAlias = Annotated[Literal["intrinsic", "first_order", "exact"], AnyCase]


class Discounting(NamedTuple):
    """The eligible collateral `currencies`, how their `choice` is valued, and the collateralised `share`.

    The rest is discounted on the curve `unsecured`. The defaults are the run's own discounting.
    """

    currencies: tuple[str, ...] = ()
    choice: str | None = None
    share: float = 1.0
    unsecured: str | None = None

    def check(self) -> None:
        if self.share < 1 and self.unsecured is None:
            raise ValueError(
                "a `collateral_share` below 1 needs the curve on which the rest is funded. "
                "Name it in `unsecured_curve`, as in EUR-FUNDING."
            )
        if self.choice is not None and len(self.currencies) < 2:
            raise ValueError(
                "`collateral_choice` needs currencies to choose from. List them in `collateral_currency`, "
                "as in EUR|USD, or leave it out."
            )
        if self.choice not in (None, "intrinsic") and len(self.currencies) > 2:
            raise ValueError(
                f'`collateral_choice` "{self.choice}" values a choice of two currencies, but there are '
                f'{len(self.currencies)}. Use "intrinsic", or keep the two that compete.'
            )
