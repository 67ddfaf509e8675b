"""The functions of a date's states on which values and hedges are regressed."""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Self

import numpy as np

from xvagraph._arrays import Floats, Ints

#: The shares of the paths that lie below the knots of a spline.
_KNOTS = np.array([0, 0.01, 0.04, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.96, 0.99, 1])
_MOST_SPLINES, _MOST_FLAGS, _FEWEST_IN_A_REGIME, _INDEX_STEPS = 5, 2, 32, 2
#: The penalties on a coefficient, in paths, to choose from.
_RIDGES = np.array([0.01, 0.1, 1, 10, 100, 1000])
#: Each degree of freedom counts so many times, since the noise is largest in the tails, where the knots are free.
_CAUTION = 3


@dataclass(frozen=True)
class Basis:
    """A constant and the claims, polynomials in the states, and linear splines in the first few and in an index.

    The index is the sum of states and of their logs that best explains the value alone, so a payoff tends to have
    its kink along it. `flags` are states of 0 or 1, such as a barrier's, and each of their regimes has coefficients
    of its own. A state with a positive entry in `floors` has a log. From the states and logs less their `centre`,
    `directions` gives the index and then each state, with variance 1.
    """

    flags: Ints
    floors: Floats
    centre: Floats
    directions: Floats
    knots: Floats
    claim_centre: Floats
    claim_scale: Floats

    @classmethod
    def of(cls, states: Floats, claims: Floats, values: Floats) -> Self:
        ones = (states == 1).sum(axis=1)
        is_flag = (ones + (states == 0).sum(axis=1) == len(values)) & (
            np.minimum(ones, len(values) - ones) >= _FEWEST_IN_A_REGIME
        )
        flags = np.flatnonzero(is_flag)[:_MOST_FLAGS]
        floors = states.min(axis=1) / 2
        both = _with_logs(states, floors)
        centre, scale = both.mean(axis=1), inverse_spread(both)
        scale[flags] = 0.0
        both, directions, count = (
            both - centre[:, None],
            np.diag(scale)[scale > 0],
            (scale[: len(states)] > 0).sum(),
        )
        # With one state, the index is that state.
        index = (
            _index(directions @ both, values) @ directions if count > 1 else directions[:count].sum(axis=0)
        )
        directions = np.vstack([index, directions[:count]])
        knots = np.quantile(directions @ both, _KNOTS, axis=1).T
        return cls(flags, floors, centre, directions, knots, claims.mean(axis=1), inverse_spread(claims))

    @property
    def free(self) -> int:
        """So many functions, the constant and the claims, bear no penalty: what they span is fitted exactly."""
        return 1 + len(self.claim_scale)

    def regimes(self, states: Floats) -> list[Ints | slice]:
        """The paths of each."""
        if not self.flags.size:
            return [slice(None)]
        codes = 2 ** np.arange(self.flags.size) @ (states[self.flags] > 0.5)
        return [np.flatnonzero(codes == code) for code in range(2**self.flags.size)]

    def functions(self, states: Floats, claims: Floats) -> Floats:
        """As [function, path]. Beyond the first sample's range all are linear, so no far path gets a wild value."""
        z = self.directions @ (_with_logs(states, self.floors) - self.centre[:, None])
        count, inner = len(z) - 1, np.clip(z, self.knots[:, :1], self.knots[:, -1:])
        rows = [np.ones_like(z[:1]), (claims - self.claim_centre[:, None]) * self.claim_scale[:, None], z[1:]]
        for degree in range(2, 4 if count <= 4 else 3 if count <= 8 else 2):
            for first, *others in combinations_with_replacement(range(1, count + 1), degree):
                product = z[first] * inner[others[0]]
                rows.append((product if degree == 2 else product * inner[others[1]])[None])
        for n in range(count <= 1, min(count + 1, _MOST_SPLINES)):
            rows.append(np.maximum(z[n] - self.knots[n, 1 : -1 : 1 if n < 2 else 3, None], 0))
        return np.concatenate(rows)

    def holdings(self, states: Floats) -> Floats:
        """The functions [function, path] that make up a hedge ratio: a constant, and bounded ramps in the index."""
        index = self.directions[0] @ (_with_logs(states, self.floors) - self.centre[:, None])
        knots = self.knots[0, 1::2, None]
        return np.vstack([np.ones_like(index), np.clip(index, knots[:-1], knots[1:]) - knots[:-1]])


def _with_logs(states: Floats, floors: Floats) -> Floats:
    return np.vstack([states, np.log(np.maximum(states[floors > 0], floors[floors > 0, None]))])


def _index(z: Floats, values: Floats) -> Floats:
    """The weights w of the fit g(w'z) with a spline g: a linear regression, and then steps of Gauss and Newton."""

    def regressed(rows: Floats) -> Floats:
        gram = rows @ rows.T
        return np.asarray(
            np.linalg.solve(gram + np.diag(1e-4 * gram.diagonal() + 1e-9), rows @ values), float
        )

    values = (values - values.mean()) * inverse_spread(values[None])
    weights = regressed(z)
    for _ in range(_INDEX_STEPS):
        weights *= inverse_spread((weights @ z)[None])
        index = weights @ z
        ramps = np.maximum(index - np.quantile(index, _KNOTS[:-1:2])[:, None], 0)
        spline = np.vstack([np.ones_like(index), ramps])
        slopes = regressed(spline)[1:] @ (ramps > 0)
        weights += regressed(np.vstack([slopes * z, spline]))[: len(z)]
    weights *= inverse_spread((weights @ z)[None])
    return weights


def inverse_spread(rows: Floats) -> Floats:
    """Zero for a row that differs between paths only by rounding."""
    spread = rows.std(axis=1)
    varies = spread > 1e-11 * np.abs(rows).max(axis=1) + 1e-300
    inverse: Floats = np.divide(1.0, spread, out=np.zeros_like(spread), where=varies)
    return inverse


def solved(products: Floats, free: int, paths: float) -> Floats:
    """Ridge regression, from the `products` of the functions and, in the last row, the target.

    The first `free` functions bear no penalty. That of the others follows the generalised cross-validation
    error, so a value that is smooth or noisy gets a stiff fit, and one near a kink a supple one.
    """
    gram, moments = products[:-1, :-1], products[-1, :-1]
    # The free ones get just enough to settle those that repeat each other or that no path has.
    ridges = np.where(np.arange(len(gram)) < free, 1e-12 * (1 + gram.diagonal()), _RIDGES[:, None])
    damped = gram + ridges[:, None] * np.eye(len(gram))
    solutions = np.linalg.solve(damped, np.column_stack([moments, np.eye(len(gram))]))
    found, inverses = solutions[..., 0], solutions[..., 1:]
    squares = products[-1, -1] - found @ moments - (ridges * found**2).sum(axis=1)
    used = len(gram) - (ridges * inverses.diagonal(axis1=1, axis2=2)).sum(axis=1)
    left = np.maximum(1 - _CAUTION * used / max(paths, 1), 1e-3)
    errors = np.maximum(squares, 1e-12 * products[-1, -1] + 1e-300) / left**2
    # A blend by likelihood, since a choice would jump when the market is bumped, and spoil the deltas.
    shares = np.exp(-paths / 2 / _CAUTION * np.log(errors / errors.min()))
    blend: Floats = shares @ found / shares.sum()
    return blend
