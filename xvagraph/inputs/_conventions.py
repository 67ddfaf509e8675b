"""Interest-rate indices, and the terms of the swaps that trade on them."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from xvagraph._arrays import Ints
from xvagraph._frozen import Frozen, FrozenMap
from xvagraph.dates._calendars import calendar
from xvagraph.inputs._fields import CalendarName, Currency, DayCount, Days, IndexName, Roll, Tenor

_FOLLOWS = {"swap_calendar": "calendar", "fixed_day_count": "day_count", "floating_frequency": "tenor"}


def _none_if_overnight(value: Any) -> Any:
    overnight = isinstance(value, str) and value.strip().lower() in ("overnight", "on", "o/n", "1d")
    return None if overnight else value


class Index(Frozen):
    """A term rate for deposits of length `tenor`, or an overnight rate if there is no `tenor`.

    The rate is fixed on the business days of `calendar`, `fixing_days` of them before its deposit starts.
    `roll` and `end_of_month` give the deposit's end.

    The other fields describe the standard swap against a fixed rate. It starts `spot_lag` business days
    after the trade, and pays `payment_lag` business days after each period. Left out, `swap_calendar` is
    `calendar`, `fixed_day_count` is `day_count`, and `floating_frequency` is the tenor, or else a year.
    """

    name: IndexName
    currency: Currency
    tenor: Annotated[Tenor | None, BeforeValidator(_none_if_overnight)] = None
    day_count: DayCount
    calendar: CalendarName
    fixing_days: Days = 0
    roll: Roll = "modified_following"
    end_of_month: bool = False
    spot_lag: Days = 2
    swap_calendar: CalendarName = ""
    fixed_frequency: Tenor = "1Y"
    fixed_day_count: DayCount = ""
    floating_frequency: Tenor = ""
    payment_lag: Days = 0

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if "0D" in (self.tenor, self.fixed_frequency, self.floating_frequency):
            raise ValueError("a tenor or frequency is zero. Give a length such as 3M.")
        if self.overnight and self.fixing_days:
            raise ValueError("an overnight rate is fixed on the day that it starts. Remove `fixing_days`.")
        if not self.day_count.startswith("ACT"):
            raise ValueError(f"an index counts actual days, so its `day_count` cannot be {self.day_count}.")
        for name, followed in _FOLLOWS.items():
            self.__dict__[name] = getattr(self, name) or getattr(self, followed) or "1Y"
        return self

    def _periods(self, fixings: Ints) -> tuple[Ints, Ints]:
        """The day numbers on which the deposits start and end that are fixed on some others."""
        holidays = calendar(self.calendar)
        start = holidays.advance(fixings, self.fixing_days)
        if self.tenor is None:
            return start, holidays.advance(start, 1)
        return start, holidays.add_tenor(start, self.tenor, self.roll, self.end_of_month)

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed. Swap terms that followed a changed field still do."""
        content = self._content()
        for name, followed in _FOLLOWS.items():
            if followed in changes and content[name] == (content[followed] or "1Y"):
                del content[name]
        return type(self)(**{**content, "source": self.source, **changes})

    @property
    def overnight(self) -> bool:
        return self.tenor is None


def _overnight(name: str, day_count: str, calendar: str, **swap: Any) -> Index:
    return Index(name=name, currency=name[:3], day_count=day_count, calendar=calendar, **swap)


def _term(family: str, day_count: str, calendar: str, lag: int, **swap: Any) -> list[Index]:
    terms = {
        "currency": family[:3],
        "day_count": day_count,
        "calendar": calendar,
        "end_of_month": True,
        **swap,
    }
    return [
        Index(name=f"{family}-{tenor}", tenor=tenor, fixing_days=lag, spot_lag=lag, **terms)
        for tenor in ("1M", "3M", "6M", "12M")
    ]


_BUILT_IN = (
    _overnight("USD-SOFR", "ACT/360", "US-SOFR", payment_lag=2),
    _overnight("USD-FEDFUNDS", "ACT/360", "US-FED", payment_lag=2),
    _overnight("EUR-ESTR", "ACT/360", "TARGET", payment_lag=1),
    _overnight("EUR-EONIA", "ACT/360", "TARGET", payment_lag=1),
    _overnight("GBP-SONIA", "ACT/365F", "UK", spot_lag=0),
    _overnight("JPY-TONA", "ACT/365F", "JP", payment_lag=2),
    _overnight("CHF-SARON", "ACT/360", "CH", payment_lag=2),
    *_term("EUR-EURIBOR", "ACT/360", "TARGET", 2, fixed_day_count="30/360"),
    *_term(
        "USD-LIBOR",
        "ACT/360",
        "UK",
        2,
        swap_calendar="UK,US-LIBOR",
        fixed_frequency="6M",
        fixed_day_count="30/360",
    ),
    *_term("GBP-LIBOR", "ACT/365F", "UK", 0, fixed_frequency="6M"),
    *_term("CHF-LIBOR", "ACT/360", "UK", 2, swap_calendar="CH,UK", fixed_day_count="30/360"),
    *_term(
        "JPY-LIBOR", "ACT/360", "UK", 2, swap_calendar="JP,UK", fixed_frequency="6M", fixed_day_count="A365"
    ),
)

INDICES: Mapping[str, Index] = FrozenMap({index.name: index for index in _BUILT_IN})
