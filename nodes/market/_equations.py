"""The par conditions of a curve's instruments, all in one form.

With x the rate that an instrument's quote stands for, its condition is

    sum over its terms of (fixed + slope x) exp(sum over the term's factors of power ln P_curve(time)) = 0

The exponent is linear in every curve's parameters, so all derivatives are sums of the same terms.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from xvagraph._arrays import Floats, Ints
from xvagraph.dates._months import Whole
from xvagraph.dates._tenors import DAYS_A_YEAR
from xvagraph.nodes.market._curve import Curve

#: A curve's name, day numbers, and the power to which its discount factors there are raised.
Factor = tuple[str, Whole, int]


class Reads(NamedTuple):
    """All the factors on one curve."""

    term: Ints
    time: Floats
    power: Floats


class Ledger:
    """Collects terms, a block at a time."""

    def __init__(self, today: int) -> None:
        self.today, self._size = today, 0
        self._terms: list[tuple[Ints, Floats, Floats]] = []
        self._factors: dict[str, list[tuple[Ints, Floats, Floats]]] = defaultdict(list)

    def add(
        self, rows: Ints, factors: Iterable[Factor], fixed: Floats | float = 0.0, slope: Floats | float = 0.0
    ) -> None:
        """One term for each of `rows`, which number the instruments."""
        zeros, terms = np.zeros(rows.size), np.arange(self._size, self._size + rows.size)
        self._size += rows.size
        self._terms.append((rows, fixed + zeros, slope + zeros))
        for name, days, power in factors:
            self._factors[name].append((terms, (zeros + days - self.today) / DAYS_A_YEAR, power + zeros))

    def equations(self, rates: Floats) -> "Equations":
        rows, fixed, slope = map(np.concatenate, zip(*self._terms, strict=True))
        reads = {k: Reads(*map(np.concatenate, zip(*v, strict=True))) for k, v in self._factors.items()}
        return Equations(rates.size, rows, fixed + slope * rates[rows], slope, reads)


class Equations(NamedTuple):
    """For each term: the instrument that it belongs to, its amount, and that amount's slope in x."""

    size: int
    rows: Ints
    amounts: Floats
    slopes: Floats
    reads: dict[str, Reads]

    def exponents(self, curves: Mapping[str, Curve]) -> Floats:
        """What the given curves add to each term's exponent."""
        total = np.zeros(self.rows.size)
        for name in sorted(curves.keys() & self.reads.keys()):
            term, time, power = self.reads[name]
            total += np.bincount(term, power * curves[name]._log_discount(time), total.size)
        return total

    def sums(self, terms: Floats) -> Floats:
        return np.bincount(self.rows, terms, self.size).astype(float, copy=False)

    def derivatives(self, values: Floats, name: str, stencil: tuple[Ints, Floats], width: int) -> Floats:
        """[instrument, parameter] for one curve, from the terms' `values` and its stencil at its reads."""
        (term, _, power), (parameters, slopes) = self.reads[name], stencil
        cells, changes = self.rows[term] * width + parameters, values[term] * power * slopes
        summed = np.bincount(cells.ravel(), changes.ravel(), self.size * width)
        return summed.astype(float, copy=False).reshape(self.size, width)

    def last_times(self, names: Iterable[str]) -> Floats:
        """The last time at which each instrument reads any of those curves."""
        last = np.zeros(self.size)
        for name in names:
            np.maximum.at(last, self.rows[self.reads[name].term], self.reads[name].time)
        return last
