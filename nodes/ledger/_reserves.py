"""What an adjustment will be on later dates of each path, by regression across the paths.

With Y the discounted costs that a path meets after t, and M the deflator, Y = M sum_j b_j f_j + noise is fitted
with the weights 1 / M, under which the fitted values keep the mean of Y. The fit needs only sums over paths, so
blocks add up, and any block can then apply it.

The dates are fitted from the last to the first, and the next date's fit stands in for the costs after it. The noise
of all the later years would otherwise swamp the small moves of the first weeks.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from math import isqrt

import numpy as np
import xarray as xr

from xvagraph._arrays import Floats
from xvagraph.graph._nodes import node, reduction
from xvagraph.nodes._tensors import Factors, Values, bare
from xvagraph.nodes.exposure._profiles import Profile
from xvagraph.nodes.ledger._states import names_of
from xvagraph.nodes.payoffs._basis import solved

#: In mean absolute values, from the mean. There is also a knot at a value of zero.
_KNOTS = np.array([-2.0, -1.0, -0.4, 0.4, 1.0, 2.0, 3.5])
#: Up to this many moves are also multiplied by each other.
_MOST_CROSSED = 4
#: Beyond so many deviations a product grows only linearly, so that no far path gets a wild value.
_REACH = 3.5
#: The constant and the value bear no penalty.
_FREE = 2


@node(stage="capital")
def regressors(
    value: Values,
    profile: Profile,
    moves: Factors,
    scales: Floats,
    owners: tuple[str, ...] | None,
    defaulted: Factors | None,
    dates: tuple[int, ...],
) -> Factors:
    """The deflator, and then the functions: a linear spline in the `value`, and a quadratic in the market's moves.

    `profile` is that of the value. Only the moves of `owners`, such as "rates/EUR", count, or else all.
    Each measure of who has `defaulted` brings a spline and slopes of its own.
    """
    rows, states = np.array(dates), bare(moves, "factor")
    chosen = [
        place
        for place, name in enumerate(names_of(moves))
        if place and (owners is None or name in owners or name.rpartition("/")[0] in owners)
    ]
    z = (states[chosen] - scales[0, chosen, :, None]) * scales[1, chosen, :, None]
    positive, negative = profile.mean()[:, rows, None]
    size = np.where(positive > negative, positive - negative, np.inf)
    own = bare(value)[rows] / states[0] / size
    x = own - (positive + negative) / size
    plain = [np.ones_like(x), x, np.maximum(own, 0), *(np.maximum(x - knot, 0) for knot in _KNOTS), *z]
    inner, is_crossed = np.clip(z, -_REACH, _REACH), len(z) <= _MOST_CROSSED
    pairs = combinations_with_replacement(range(len(z)), 2)
    found = [states[0], *plain, *(z[i] * inner[j] for i, j in pairs if is_crossed or i == j)]
    if defaulted is not None:
        found += [share * each for share in bare(defaulted, "factor") for each in plain]
    return _unlabelled(np.array(found))


def _coefficients(blocks: Sequence[Floats]) -> Floats:
    triangles = np.sum(blocks, axis=0)
    size = isqrt(2 * triangles.shape[1])
    count, (rows, columns) = size // 2, np.tril_indices(size)
    found = np.zeros((len(triangles) + 1, count))
    products, mix = np.empty((size, size)), np.eye(count + 1, size)
    for date in reversed(range(len(triangles))):
        products[rows, columns] = products[columns, rows] = triangles[date]
        mix[-1, count + 1 :] = found[date + 1]
        found[date] = solved(mix @ products @ mix.T, _FREE, products[0, 0])
    return found[:-1]


@reduction(_coefficients, stage="capital")
def reserve_fit(later: Values, regressors: Factors) -> Floats:
    """The coefficients [date, function] for the costs that come `later`.

    A block gives the products of each date's functions, the costs until the next date, and that date's functions.
    """
    given, costs = bare(regressors, "factor"), -np.diff(bare(later), axis=0, append=0.0)
    lower, triangles = np.tril_indices(2 * len(given) - 1), []
    for date, cost in enumerate(costs):
        now, after = given[:, date], given[:, min(date + 1, len(costs) - 1)]
        root = np.sqrt(now[0])
        rows = np.concatenate([now[1:] * root, [cost / root], after[1:] * (after[0] / root)])
        triangles.append((rows @ rows.T)[lower])
    return np.array(triangles)


@node(stage="capital")
def fitted_reserve(fit: Floats, regressors: Factors) -> Values:
    """The expectation of those costs on each date, discounted to today."""
    given = bare(regressors, "factor")
    return _unlabelled(np.einsum("df,fdp->dp", fit, given[1:]) * given[0])


def _unlabelled(values: Floats) -> Factors:
    return xr.DataArray(values.T, dims=("path", "time", "factor")[: values.ndim])
