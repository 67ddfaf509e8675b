"""Past fixings of an index."""

import datetime as dt
from functools import cached_property
from typing import Any

import numpy as np

from xvagraph._arrays import Floats, Ints
from xvagraph._frozen import Frozen, Map
from xvagraph.dates._tenors import day_number
from xvagraph.inputs._fields import Date

#: The histories whose names start with one of these hold prices or index levels. All others hold rates.
_PRICE_FAMILIES = ("COMMODITY/", "EQUITY/", "FX/", "INFLATION/")


def holds_prices(name: str) -> bool:
    return name.upper().startswith(_PRICE_FAMILIES)


def fx_history(base: str, quoted: str, source: str | None) -> str:
    """The name of the fixings of one unit of `base` in `quoted`."""
    return f"FX/{base}{quoted}/{source}" if source else f"FX/{base}{quoted}"


def fixing_fault(name: str, date: dt.date, value: float) -> str | None:
    """What is wrong with one fixing of the history `name`, if anything."""
    if not holds_prices(name):
        if abs(value) <= 1:
            return None
        return f"a fixing of {value:.0%} is beyond the limit of 100%. Rates are decimals: check its unit."
    # A commodity can trade below zero.
    if abs(value) > 1e12 or (value <= 0 and not name.upper().startswith("COMMODITY/")):
        return f"{value:g} is no price or level of {name}. Correct it."
    if date.day != 1 and name.upper().startswith("INFLATION/"):
        return (
            f"an index level is dated by the month that it measures. Write {date} as {date.replace(day=1)}."
        )
    return None


class Fixings(Frozen):
    """The history of one index: its rate, as a decimal, or its price, by fixing date.

    Dates after today are never read. The `Market` checks the values, since the name says what they are.
    """

    rates: Map[Date, float]

    def __repr_args__(self) -> list[tuple[str | None, Any]]:
        return [("rates", len(self.rates))]

    @cached_property
    def _table(self) -> tuple[Ints, Floats]:
        """Rising day numbers and their rates, closed by a day that every search stops at."""
        dates = sorted(self.rates)
        days = [*map(day_number, dates), np.iinfo(np.int64).max]
        return np.array(days), np.array([*(self.rates[date] for date in dates), np.nan])

    def _on(self, days: Ints) -> Floats:
        """The rates fixed on those day numbers, with NaN for each that is missing."""
        known, rates = self._table
        rows = np.searchsorted(known, days)
        return np.where(known[rows] == days, rates[rows], np.nan)
