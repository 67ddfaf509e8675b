"""Past fixings of an index."""

from functools import cached_property
from typing import Any

import numpy as np

from xvagraph._arrays import Floats, Ints
from xvagraph._frozen import Frozen, Map
from xvagraph.dates._tenors import day_number
from xvagraph.inputs._fields import Date, Rate


class Fixings(Frozen):
    """The history of one index: its rate, as a decimal, by fixing date. Dates after today are never read."""

    rates: Map[Date, Rate]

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
