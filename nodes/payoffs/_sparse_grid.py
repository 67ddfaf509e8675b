"""Smolyak's interpolation by Chebyshev polynomials, for a pricer that is too slow to call on each path."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Self

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from xvagraph._arrays import Bools, Floats, Ints

#: By the number of states. These give 1, 65, 321, 441 and 401 points.
_LEVELS = (0, 6, 6, 5, 4)
#: The grid reaches this share of the sample's range further on each side: about five deviations of a normal.
_MARGIN = 0.25


@dataclass(frozen=True)
class Interpolant:
    """On the box from `low` to `high`, which is in logs for the states that are `positive`. Outside, it is flat."""

    positive: Bools
    low: Floats
    high: Floats
    coefficients: Floats

    @classmethod
    def of(cls, function: Callable[[Floats], float], states: Floats, positive: Bools) -> Self:
        """Exact at the points of a grid that covers a sample of `states` [state, path]."""
        positive = positive & (states > 0).all(axis=1)
        scaled = _scaled(states, positive)
        reach = _MARGIN * np.ptp(scaled, axis=1)
        low, high = scaled.min(axis=1) - reach, scaled.max(axis=1) + reach
        varies = high > low
        points, _, inverse = _grid(int(varies.sum()))
        at = np.repeat(low[:, None], points.shape[1], axis=1)
        at[varies] += (high - low)[varies, None] * (points + 1) / 2
        at[positive] = np.exp(at[positive])
        return cls(positive, low, high, inverse @ np.array([function(each) for each in at.T]))

    def __call__(self, states: Floats) -> Floats:
        varies = self.high > self.low
        low, high = self.low[varies, None], self.high[varies, None]
        points = np.clip(2 * (_scaled(states, self.positive)[varies] - low) / (high - low) - 1, -1, 1)
        found: Floats = _polynomials(points, _grid(len(points))[1]) @ self.coefficients
        return found


def _scaled(states: Floats, positive: Bools) -> Floats:
    return np.where(positive[:, None], np.log(np.maximum(states, 1e-300)), states)


def _polynomials(points: Floats, degrees: Ints) -> Floats:
    """As [point, polynomial], from points [state, point] and degrees [state, polynomial]."""
    found = np.ones((points.shape[1], degrees.shape[1]))
    for axis, own in zip(points, degrees, strict=True):
        found *= chebvander(axis, own.max())[:, own]
    return found


@cache
def _grid(count: int) -> tuple[Floats, Ints, Floats]:
    """The points, as many polynomials' degrees, and the map from values to coefficients.

    Along one axis, each level adds the extrema of a polynomial of twice the degree. The grid has the products
    of what levels add whose sum is at most the limit.
    """
    most = _LEVELS[count]
    added = [[0], [1, 2], *(list(range(2 ** (n - 1) + 1, 2**n + 1)) for n in range(2, most + 1))]
    axis = np.concatenate(
        [[0, -1, 1], *(np.cos(np.pi * np.arange(1, 2**n, 2) / 2**n) for n in range(2, most + 1))]
    )
    levels = (each for each in product(range(most + 1), repeat=count) if sum(each) <= most)
    degrees = np.array([row for each in levels for row in product(*(added[n] for n in each))], np.int64).T
    return axis[degrees], degrees, np.linalg.inv(_polynomials(axis[degrees], degrees)).astype(float)
