"""Every bond of a currency as a combination of a few.

On a date, a bond's martingale exp(-B x - B^2 y / 2) is smooth in its loading B. Interpolating it at K Chebyshev
points in B leaves K basis bonds, whatever the book holds.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from xvagraph._arrays import Floats, Ints
from xvagraph._errors import InputError
from xvagraph.dates._tenors import DAYS_A_YEAR
from xvagraph.nodes.model._options import decay_integral

#: A coupon that is running acts like a bond that matured at its start. Those up to this old are in range.
DAYS_BACK = 430
#: The bound on the mean absolute error of a bond, as a share of its value today.
TOLERANCE = 1e-14
MOST_POINTS = 96


@dataclass(frozen=True)
class Interpolation:
    """On each date, B spans `centres` +- `radii` and the basis bonds stand at `points` in [-1, 1].

    `lagrange` turns Chebyshev polynomials of a position into weights on the basis bonds. `transfers[j]`
    turns weights on the basis bonds of date j + 1 into weights on those of date j.
    """

    centres: Floats
    radii: Floats
    points: Floats
    lagrange: Floats
    transfers: Floats

    def loadings(self, date: Ints | slice) -> Floats:
        """B of the basis bonds, as [date, bond]."""
        return self.centres[date, None] + self.radii[date, None] * self.points

    def position(self, loading: Floats, date: Ints) -> Floats:
        position: Floats = (loading - self.centres[date]) / self.radii[date]
        return position

    def weights(self, loading: Floats, date: Ints, amount: Floats, cell: Ints, cells: int) -> Floats:
        """Bonds with these loadings and amounts, as weights on their dates' basis bonds, added up by `cell`."""
        position = self.position(loading, date)
        sums = np.empty((len(self.points), cells))
        # The Chebyshev recurrence, run on the amounts.
        term, following, twice = amount, amount * position, 2 * position
        for degree in range(len(self.points)):
            sums[degree] = np.bincount(cell, term, cells)
            term, following = following, twice * following - term
        return sums.T @ self.lagrange


def interpolation(reversion: float, days: Ints, variance: Floats, horizon: int) -> Interpolation:
    low = decay_integral(reversion, np.full(len(days), -DAYS_BACK / DAYS_A_YEAR))
    high = decay_integral(reversion, (horizon - days) / DAYS_A_YEAR)
    centres, radii = (high + low) / 2, (high - low) / 2
    points = chebpts1(_points_needed(float((radii * np.sqrt(variance)).max())))
    lagrange = np.linalg.inv(chebvander(points, len(points) - 1)).astype(float)
    # B on one date is affine in B on the next, so a polynomial in one is a polynomial in the other.
    spans = np.diff(days)[:, None] / DAYS_A_YEAR
    later = centres[1:, None] + radii[1:, None] * points
    earlier = decay_integral(reversion, spans) + np.exp(-reversion * spans) * later
    transfers = chebvander((earlier - centres[:-1, None]) / radii[:-1, None], len(points) - 1) @ lagrange
    return Interpolation(centres, radii, points, lagrange, transfers)


def _points_needed(spread: float) -> int:
    """With s = radius sqrt(y), K points leave a mean absolute error of at most 2 (s / 2)^K / sqrt(K!)."""
    for count in range(2, MOST_POINTS + 1):
        if spread == 0 or count * math.log(spread / 2) - math.lgamma(count + 1) / 2 < math.log(TOLERANCE / 2):
            return count
    raise InputError(
        f"A rates model is too volatile to simulate: the log price of its longest bond has a standard deviation "
        f"of about {2 * spread:.0f}. Check its volatility, which is a decimal (0.01 is 100 bp), and its reversion."
    )
