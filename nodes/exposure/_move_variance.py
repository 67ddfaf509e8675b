"""The variance of a value's move given the value, E[dV^2 | V], on each date. The drift is taken as zero.

A reduction returns `move_sums` of its block and merges with `fitted_variance`. Any block then reads the result
through `VarianceMap.at`. The sums merge exactly, so one pass serves and the cut into blocks changes only rounding.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb
from typing import Literal, TypeAlias

import numpy as np

from xvagraph._arrays import Floats, Ints

Estimator: TypeAlias = Literal["regression", "kernel"]

#: The kernel's mesh has this many points, of which at least half span the paths.
MESH = 128
#: Values that agree to this share of their size differ by rounding alone, as today's do.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class MoveSums:
    """Of one block, by date: its values' range and `mean`, and sums over paths of powers of V - mean.

    `powers` [5, date] holds those of (V - mean)^k, and `weighted` [3, date] those of dV^2 (V - mean)^k. For the
    kernel, `binned` [2, date, point] holds the paths and their dV^2, shared between the two nearest mesh points.
    """

    low: Floats
    high: Floats
    mean: Floats
    powers: Floats
    weighted: Floats
    binned: Floats | None


@dataclass(frozen=True)
class VarianceMap:
    """The fit on each date, in u = (V - origin) / unit.

    `table` [date, :] holds the coefficients of 1, u and u^2 or, for the kernel, the variances at u = 0, 1, 2...
    """

    estimator: str
    origin: Floats
    unit: Floats
    table: Floats

    def at(self, values: Floats) -> Floats:
        """The variance of the whole move at `values` [date, path], floored at zero."""
        found = self.unfloored(values)
        return np.maximum(found, 0, out=found)

    def unfloored(self, values: Floats) -> Floats:
        """Only a regression can be negative. Beyond its mesh, the kernel's fit is flat."""
        u = values - self.origin[:, None]
        u /= self.unit[:, None]
        if self.estimator == "regression":
            constant, slope, curvature = self.table.T[:, :, None]
            fitted: Floats = (curvature * u + slope) * u + constant
            return fitted
        points = self.table.shape[1]
        left = np.clip(u, 0, points - 1, out=u).astype(np.int64)
        u -= left
        left += points * np.arange(len(u))[:, None]
        u *= np.diff(self.table, append=0.0).take(left)
        u += self.table.take(left)
        return u

    def __getitem__(self, dates: slice | Ints) -> "VarianceMap":
        return VarianceMap(self.estimator, self.origin[dates], self.unit[dates], self.table[dates])


def move_sums(values: Floats, moves: Floats, estimator: Estimator) -> MoveSums:
    """From values and the moves that follow them, both [date, path]."""
    low, high, mean = values.min(axis=1), values.max(axis=1), values.mean(axis=1)
    first, squares = values - mean[:, None], moves * moves
    second = first * first
    pairs = (first, first), (first, second), (second, second), (squares, first), (squares, second)
    products = [np.einsum("dp,dp->d", *pair) for pair in pairs]
    powers = np.array([np.full(len(mean), float(values.shape[1])), first.sum(axis=1), *products[:3]])
    binned = _binned(values, None, squares, *_mesh(low, high)) if estimator == "kernel" else None
    return MoveSums(low, high, mean, powers, np.array([squares.sum(axis=1), *products[3:]]), binned)


def fitted_variance(blocks: Sequence[MoveSums]) -> VarianceMap:
    """Least squares of dV^2 on 1, V and V^2, or the Nadaraya-Watson mean of dV^2 under a Gaussian kernel.

    The bandwidth is Silverman's, 1.06 sd(V) paths^(-1/5). Where V is certain, both give the mean of dV^2.
    """
    paths = np.sum([each.powers[0] for each in blocks], axis=0)
    mean = np.sum([each.mean * each.powers[0] for each in blocks], axis=0) / paths
    low, high = np.min([each.low for each in blocks], axis=0), np.max([each.high for each in blocks], axis=0)
    powers = np.sum([_recentred(each.powers, each.mean - mean) for each in blocks], axis=0) / paths
    weighted = np.sum([_recentred(each.weighted, each.mean - mean) for each in blocks], axis=0) / paths
    deviation = np.sqrt(np.maximum(powers[2], 0))
    is_certain = deviation <= _ROUNDING * np.abs(mean) + 1e-60
    if blocks[0].binned is None:
        unit = np.where(is_certain, 1.0, deviation)
        scales = unit ** -np.arange(5.0)[:, None]
        scales[1:, is_certain] = 0.0
        gram = (powers * scales).T[:, np.add.outer(np.arange(3), np.arange(3))]
        # A value with only two outcomes leaves the square undetermined, hence the pseudo-inverse.
        inverse = np.linalg.pinv(gram, 1e-11, hermitian=True)
        return VarianceMap("regression", mean, unit, np.einsum("dij,jd->di", inverse, weighted * scales[:3]))
    origin, unit = _mesh(low, high)
    binned = np.zeros((2, len(mean), MESH))
    for each in blocks:
        assert each.binned is not None
        start, step = _mesh(each.low, each.high)
        counts, squares = each.binned
        binned += _binned(start[:, None] + step[:, None] * np.arange(MESH), counts, squares, origin, unit)
    table = np.repeat(weighted[0][:, None], MESH, axis=1)
    for date in np.flatnonzero(~is_certain):
        table[date] = _smoothed(binned[:, date], 1.06 * deviation[date] * paths[date] ** -0.2 / unit[date])
    return VarianceMap("kernel", origin, unit, table)


def _recentred(sums: Floats, shift: Floats) -> Floats:
    """Sums of powers of x + shift, from those of x."""
    orders = range(len(sums))
    return np.array([sum(comb(k, j) * sums[j] * shift ** (k - j) for j in range(k + 1)) for k in orders])


def _mesh(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The first point and the step. Steps are powers of two, so a block's mesh refines that of all the paths."""
    least = np.maximum((high - low) / (MESH - 3), _ROUNDING * np.maximum(-low, high) + 1e-60)
    step = np.ldexp(1.0, np.frexp(least)[1])
    return np.floor(low / step) * step, step


def _binned(values: Floats, counts: Floats | None, squares: Floats, origin: Floats, step: Floats) -> Floats:
    """Linear binning. Binning a finer mesh's points gives what binning its paths would have."""
    share = np.clip((values - origin[:, None]) / step[:, None], 0, MESH - 1)
    left = share.astype(np.int64)
    share -= left
    left += MESH * np.arange(len(values))[:, None]
    found = np.empty((2, MESH * len(values)))
    for row, weights in zip(found, (counts, squares), strict=True):
        right = np.bincount(left.ravel(), (share if weights is None else share * weights).ravel(), len(row))
        row[:] = np.bincount(left.ravel(), None if weights is None else weights.ravel(), len(row)) - right
        row[1:] += right[:-1]
    return np.maximum(found, 0).reshape(2, -1, MESH)


def _smoothed(binned: Floats, bandwidth: float) -> Floats:
    """The bandwidth is in steps. Points that no path is near take the line between those that have one."""
    reach = int(min(8 * bandwidth + 1, MESH))
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / bandwidth) ** 2)
    counts, squares = (np.convolve(each, kernel)[reach:-reach] for each in binned)
    near = np.flatnonzero(counts > 1e-6)
    variances: Floats = np.interp(np.arange(MESH), near, squares[near] / counts[near])
    return variances
