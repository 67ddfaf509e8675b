"""The terms on which an inflation index is quoted and read."""

from typing import Annotated, Literal, TypeAlias

from pydantic import AfterValidator, Field

from xvagraph._frozen import Frozen
from xvagraph.dates._tenors import tenor_length
from xvagraph.inputs._fields import AnyCase, DayCount, Rate, Tenor


def _lag(tenor: str) -> str:
    if not 1 <= tenor_length(tenor)[0] <= 12:
        raise ValueError(f'"{tenor}" is no lag of an index. Give whole months, from 1M to 12M.')
    return tenor


Lag: TypeAlias = Annotated[Tenor, AfterValidator(_lag)]
IndexInterpolation: TypeAlias = Annotated[Literal["flat", "linear"], AnyCase]
InflationRate: TypeAlias = Annotated[Rate, Field(gt=-1)]
_Season: TypeAlias = Annotated[float, Field(ge=0.5, le=2)]


class InflationSpec(Frozen):
    """The terms of one index's quotes: zero-coupon swaps from today, whose rate compounds by `day_count`.

    A date reads the index of the month `lag` before its own. With `interpolation="linear"` it reads towards the
    next month's, by the share of its own month that has passed. `seasonality` has a factor for each month from
    January, by which its forward level lies above the trend.
    """

    lag: Lag = "3M"
    interpolation: IndexInterpolation = "flat"
    day_count: DayCount = Field(default="30/360", validate_default=True)
    seasonality: Annotated[tuple[_Season, ...], Field(min_length=12, max_length=12)] | None = None
