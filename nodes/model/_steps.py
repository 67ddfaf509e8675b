"""The exact law of one step of the multi-currency Hull-White model.

For each currency with reversion a, B(u) = (1 - exp(-a u)) / a and a step that ends at t, three Gaussian
integrals over the step say all that happens in it:

    rate = int sigma(u) exp(-a (t - u)) dW,    area = int sigma(u) B(t - u) dW,    spot = int eta(u) dW_fx

`area` is the noise in the integral of the short rate. The reporting currency has no `spot`. The model of
an asset gets the plain moves of its own Brownian motions, whatever its parameters. A motion of a forward
curve has a reversion of its own, and its move is int exp(-a (t - u)) dW.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from xvagraph._arrays import Floats, Ints
from xvagraph.dates._tenors import DAYS_A_YEAR
from xvagraph.graph._nodes import node
from xvagraph.inputs._models import HullWhite, factor_names
from xvagraph.models._lognormal import Lognormal
from xvagraph.nodes._tensors import Timeline
from xvagraph.nodes.model._correlation import CorrelationMatrix
from xvagraph.nodes.model._options import decay_integral


@dataclass(frozen=True)
class Reverting:
    """A motion with a `reversion`. With a `primary` motion, it is correlated with others only through that."""

    reversion: float
    primary: str
    correlation: float


@dataclass(frozen=True)
class Steps:
    """`loadings[step] @ loadings[step].T` is the covariance of (each rate, each spot, each of `motions`, each area).

    `loadings` is lower triangular. Its columns stand for the independent normals behind the `shocks`, whose
    own Cholesky factor is `mixing`. The last n are the areas' own noise.
    """

    timeline: Timeline
    currencies: tuple[str, ...]
    reversions: Floats
    loadings: Floats
    mixing: Floats
    motions: tuple[str, ...]
    motion_reversions: Floats

    @property
    def shocks(self) -> tuple[str, ...]:
        areas = (f"rates/{name}/area" for name in self.currencies)
        return *factor_names(self.currencies), *self.motions, *areas

    def moves(self, name: str, normals: Floats) -> Floats:
        """The integral that belongs to a shock, as [step, path], from all shocks [step, shock, path]."""
        weights = self.loadings[:, self.shocks.index(name)] @ np.linalg.inv(self.mixing)
        found: Floats = (weights[:, None] @ normals)[:, 0]
        return found

    def covariance(self, first: str, second: str) -> Floats:
        """Of two such integrals, in each step."""
        found: Floats = np.vecdot(*(self.loadings[:, self.shocks.index(each)] for each in (first, second)))
        return found

    def decays(self, spans: Floats) -> tuple[Floats, Floats]:
        """exp(-a u) and B(u) for each span u and currency, as [span, currency]."""
        integrals = np.stack([decay_integral(a, spans) for a in self.reversions], axis=1)
        return np.exp(-np.outer(spans, self.reversions)), integrals


@node(stage="model")
def steps(
    rates: Mapping[str, HullWhite],
    fx: Mapping[str, Lognormal],
    correlation: CorrelationMatrix,
    timeline: Timeline,
    components: tuple[str, ...] = (),
    reverting: Mapping[str, Reverting] | None = None,
) -> Steps:
    """The covariance of each step. `rates` lists the reporting currency first.

    The further factors of `correlation` are assets. Their models' `components` are independent of all else,
    unless `reverting` ties them to a primary motion.
    """
    currencies, count = tuple(rates), len(rates)
    leading = tuple(correlation["factor"].values)
    assert leading[: 2 * count - 1] == factor_names(currencies)
    names = *leading, *components
    rho = np.eye(len(names))
    rho[: len(leading), : len(leading)] = correlation.transpose("factor", "other").values
    models: list[HullWhite | Lognormal] = [*rates.values(), *(fx[name] for name in currencies[1:])]
    tied, speeds = _tied(rho, names, reverting or {})
    at, weights, day = quadrature(timeline.days, [time for model in models for time in model.times])
    step = np.searchsorted(timeline.days, day)
    remaining = timeline.times[step] - at

    sigmas = [model._sigma_at(at) for model in models]
    pairs = list(zip(sigmas, rates.values(), strict=False))
    integrands = np.sqrt(weights) * np.array(
        [sigma * np.exp(-model.reversion * remaining) for sigma, model in pairs]
        + sigmas[count:]
        + [np.exp(-a * remaining) for a in speeds[len(models) :]]
        + [sigma * decay_integral(model.reversion, remaining) for sigma, model in pairs]
    )
    driver = np.r_[: len(names), :count]
    pieces = np.split(integrands, np.flatnonzero(np.diff(step)) + 1, axis=1)
    covariance = np.array([piece @ piece.T for piece in pieces]) * tied[np.ix_(driver, driver)]
    mixing = np.eye(len(driver))
    mixing[: len(names), : len(names)] = np.linalg.cholesky(rho)
    reversions = np.array([model.reversion for model in rates.values()])
    further = slice(len(models), None)
    return Steps(
        timeline, currencies, reversions, _cholesky(covariance), mixing, names[further], speeds[further]
    )


def _tied(rho: Floats, names: tuple[str, ...], reverting: Mapping[str, Reverting]) -> tuple[Floats, Floats]:
    """The motions' correlations, of which `rho` has those that the shocks carry, and their own reversions."""
    tied, speeds = rho.copy(), np.zeros(len(names))
    for name, each in reverting.items():
        row = names.index(name)
        speeds[row] = each.reversion
        if each.primary:
            tied[row] = tied[:, row] = each.correlation * tied[names.index(each.primary)]
            tied[row, row] = 1.0
    return tied, speeds


def quadrature(days: Ints, breaks: Iterable[float]) -> tuple[Floats, Floats, Ints]:
    """Points and weights for integrals up to the last of `days`, and the day that ends after each point.

    Two Gauss points a day, and on each side of a volatility step, integrate these exponentials to rounding.
    """
    whole_days = np.arange(days[-1] + 1) / DAYS_A_YEAR
    edges = np.union1d(whole_days, [time for time in breaks if time < whole_days[-1]])
    centres, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    points = centres[:, None] + halves[:, None] * np.array([-1, 1]) / np.sqrt(3)
    return points.ravel(), np.repeat(halves, 2), np.repeat(np.searchsorted(whole_days, edges[1:]), 2)


def _cholesky(matrices: Floats) -> Floats:
    """Lower factors of a stack of matrices that may be singular, as they are where a volatility is zero."""
    lower = np.zeros_like(matrices)
    for k in range(matrices.shape[1]):
        column = matrices[:, k:, k] - np.einsum("sij,sj->si", lower[:, k:, :k], lower[:, k, :k])
        is_new = column[:, 0] > 1e-13 * matrices[:, k, k]
        lower[is_new, k:, k] = column[is_new] / np.sqrt(column[is_new, :1])
    return lower
