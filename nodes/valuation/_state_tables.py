"""Functions of one currency's standardised rate, u = x / sqrt(y), as cubic splines on even knots.

Under the forward measure of a date, u on that date is a standard normal. A table of values holds the
discounted value over the currency's deflator, which is a function of u alone.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.ndimage import spline_filter1d

from xvagraph._arrays import Bools, Floats, Ints
from xvagraph._errors import InputError

#: Tables span this many standard deviations either side of zero, and are flat beyond.
REACH = 8.0
_WITHIN_REACH = -REACH, REACH - 1e-9
#: A bond with the loading b has its weight around u = -b. This leaves out 3e-5 of it.
_MOST_LOADING = 4.0
_FEWEST_CELLS, _MOST_CELLS = 64, 8192
#: A spline errs by h^4 f'''' / 384. That is 2e-4 of slope x width at a rounded kink, and 6e-7 of a bond.
_CELLS_A_WIDTH, _CELLS_A_LOADING = 1.5, 8
#: From four neighbouring B-spline coefficients to those of the powers within their cell.
_POWERS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
#: Fewer would suit the processor's cache, but threads then wait for Python's lock between the short calls.
_POINTS_AT_ONCE = 2**16


@lru_cache(maxsize=128)
def knots(cells: int) -> Floats:
    found: Floats = np.arange(cells + 1) * (2 * REACH / cells) - REACH
    found.flags.writeable = False
    return found


def exponentials(scales: Floats, slopes: Floats, states: Floats) -> Floats:
    """scale exp(slope u) as [knot, term]. Even knots make it a geometric series, which doubles with one product."""
    found, done = np.empty((len(states), len(slopes))), 1
    found[0], ratio = scales * np.exp(slopes * states[0]), np.exp(slopes * (states[1] - states[0]))
    while done < len(states):
        np.multiply(found[: min(done, len(states) - done)], ratio, out=found[done : 2 * done])
        ratio *= ratio
        done *= 2
    return found


def cells_for(width: Floats, loading: Floats | float) -> Ints:
    """A power of two that resolves a kink rounded over `width`, and bonds exp(-`loading` u)."""
    if (most := np.max(loading, initial=0.0)) > _MOST_LOADING:
        raise InputError(
            f"the rates model is too volatile for this option: the log price of a payment has a standard deviation "
            f"of {most:.1f}, and the limit is {_MOST_LOADING:g}. Check the model's volatility and its reversion."
        )
    needed = 2 * REACH * np.maximum(_CELLS_A_WIDTH / width, _CELLS_A_LOADING * loading)
    cells: Ints = 2 ** np.ceil(np.log2(np.clip(needed, _FEWEST_CELLS, _MOST_CELLS))).astype(np.int64)
    return cells


def by_size(cells: Ints, points_at_once: int) -> Iterator[tuple[Ints, Floats]]:
    """The positions of tables of one size, a few at a time, with their knots."""
    for size in sorted(set(cells.tolist())):
        rows, step = np.flatnonzero(cells == size), points_at_once // size + 1
        for first in range(0, len(rows), step):
            yield rows[first : first + step], knots(size)


@dataclass(frozen=True)
class StateTables:
    """Tables of any sizes, end to end: each has `cells` + 3 B-spline coefficients.

    Each belongs to the position of a `date`, and counts on the paths that pass its `gate`. That is 0 for all
    paths, k for those that exercised on one of the first k expiries, and -k for those that did not.
    """

    date: Ints
    gate: Ints
    cells: Ints
    coefficients: Floats

    @staticmethod
    def through(values: Floats, date: Ints | int = 0, gate: Ints | int = 0) -> "StateTables":
        """From `values` [table, knot]."""
        zeros = np.zeros(len(values), np.int64)
        return StateTables(
            zeros + date, zeros + gate, zeros + values.shape[1] - 1, _coefficients(values).ravel()
        )

    @staticmethod
    def joined(parts: Sequence["StateTables"]) -> "StateTables":
        if len(parts) == 1:
            return parts[0]
        date, gate, cells = (
            np.concatenate([np.empty(0, np.int64), *(getattr(each, name) for each in parts)])
            for name in ("date", "gate", "cells")
        )
        return StateTables(date, gate, cells, np.concatenate([np.empty(0), *(e.coefficients for e in parts)]))

    def take(self, rows: Ints | Bools) -> "StateTables":
        sizes, ends = self.cells[rows] + 3, np.cumsum(self.cells + 3)[rows]
        places = np.arange(sizes.sum()) + np.repeat(ends - np.cumsum(sizes), sizes)
        return StateTables(self.date[rows], self.gate[rows], sizes - 3, self.coefficients[places])

    def split(self, count: int) -> tuple["StateTables", "StateTables"]:
        """The first so many, and the rest."""
        end = self.cells[:count].sum() + 3 * count
        return (
            StateTables(self.date[:count], self.gate[:count], self.cells[:count], self.coefficients[:end]),
            StateTables(self.date[count:], self.gate[count:], self.cells[count:], self.coefficients[end:]),
        )

    def in_order(self) -> "StateTables":
        is_sorted = (self.date[1:] >= self.date[:-1]).all()
        return self if is_sorted else self.take(self.date.argsort(kind="stable"))

    def summed(self) -> "StateTables":
        """One table for each date and gate, in order. A spline is also one on finer knots, so this loses nothing."""
        span = 2 * np.abs(self.gate).max(initial=0) + 1
        _, first, group = np.unique(self.date * span + self.gate, return_index=True, return_inverse=True)
        if len(first) == len(group):
            return self.in_order()
        cells = np.zeros(len(first), np.int64)
        np.maximum.at(cells, group, self.cells)
        size, starts = int(self.cells.min()), np.cumsum(self.cells + 3) - self.cells - 3
        sums, pieces = np.zeros((len(first), size + 3)), [np.empty(0)] * len(first)
        left = np.arange(len(first))
        while left.size:
            rows = np.flatnonzero(self.cells == size)
            for place, start in zip(
                np.searchsorted(left, group[rows]).tolist(), starts[rows].tolist(), strict=True
            ):
                sums[place] += self.coefficients[start : start + size + 3]
            done = cells[left] == size
            for place, piece in zip(left[done].tolist(), sums[done], strict=True):
                pieces[place] = piece
            left, sums, size = left[~done], _halved(sums[~done]), 2 * size
        return StateTables(self.date[first], self.gate[first], cells, np.concatenate(pieces))

    def at(self, states: Floats) -> Floats:
        """Each table at its own row of `states`."""
        values, states = np.empty(states.shape), states.clip(*_WITHIN_REACH)
        for rows, found in self.looked_up(states.__getitem__, states.shape[1]):
            values[rows] = found
        return values

    def looked_up(self, states: Callable[[slice], Floats], count: int) -> Iterator[tuple[slice, Floats]]:
        """A few tables at a time, each at the `count` states that are given for it, which are within reach."""
        ends, step = np.cumsum(self.cells + 3), _POINTS_AT_ONCE // count + 1
        for first in range(0, len(ends), step):
            rows = slice(first, first + step)
            cells = self.cells[rows, None]
            starts = ends[rows, None] - cells - 3
            powers = _powers(self.coefficients[starts[0, 0] : ends[rows][-1]])
            place = states(rows) * (cells / (2 * REACH))
            place += starts - starts[0, 0] + cells / 2
            cell = place.astype(np.intp)
            place -= cell
            values = powers[3].take(cell, mode="clip")
            for power in powers[2::-1]:
                values *= place
                values += power.take(cell, mode="clip")
            yield rows, values


def splines(values: Floats) -> Callable[[Floats], Floats]:
    """Through `values` [function, knot], for functions that are read at the same few states many times."""
    c, cells = _coefficients(values), values.shape[1] - 1
    powers = _powers(c)

    def at(states: Floats) -> Floats:
        place = (states + REACH) * (cells / (2 * REACH))
        cell = np.minimum(place.astype(np.intp), cells - 1)
        place -= cell
        near = powers.take(cell, axis=2)
        found: Floats = near[0] + place * (near[1] + place * (near[2] + place * near[3]))
        return found

    return at


def _powers(c: Floats) -> Floats:
    """As [power, ..., cell]."""
    near = np.array([c[..., :-3], c[..., 1:-2], c[..., 2:-1], c[..., 3:]])
    powers: Floats = _POWERS @ near.reshape(4, -1)
    return powers.reshape(near.shape)


def _coefficients(values: Floats) -> Floats:
    found = np.empty((len(values), values.shape[1] + 2))
    spline_filter1d(values, axis=1, output=found[:, 1:-1], mode="mirror")
    found[:, 0], found[:, -1] = found[:, 2], found[:, -3]
    return found


def _halved(coefficients: Floats) -> Floats:
    """The same splines on cells of half the size."""
    finer = np.empty((len(coefficients), 2 * coefficients.shape[1] - 3))
    finer[:, ::2] = (coefficients[:, :-1] + coefficients[:, 1:]) / 2
    finer[:, 1::2] = (finer[:, :-1:2] + finer[:, 2::2]) / 4 + coefficients[:, 1:-1] / 2
    return finer


def summed_tables(values: Floats, date: Ints, gate: Ints) -> StateTables:
    """The sum of each run of terms of `values` [knot, term] that have one date and gate."""
    firsts = np.flatnonzero(np.append(True, (date[1:] != date[:-1]) | (gate[1:] != gate[:-1])))
    return StateTables.through(np.add.reduceat(values, firsts, axis=1).T, date[firsts], gate[firsts])


def standardised(rate: Floats, variance: Floats) -> Floats:
    """u as [date, path], within reach of the tables. Without variance it is 0."""
    states: Floats = rate * np.where(variance > 0, variance, np.inf)[:, None] ** -0.5
    return states.clip(*_WITHIN_REACH, out=states)
