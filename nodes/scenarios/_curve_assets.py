"""The factors of forward curves on paths, and their exact covariance with rates and FX.

Under every rates model the log of a discounted bond is linear in the normal shocks. Its covariance with any
sum of shocks is therefore how far it moves when each shock is shifted by its own covariance with that sum.
So a few made-up paths, the probes, give each covariance with no formula for a particular model.
"""

import numpy as np

from xvagraph._arrays import Floats
from xvagraph.graph._nodes import node
from xvagraph.nodes._tensors import Factors, factor
from xvagraph.nodes.model._curve_law import CurveLaw
from xvagraph.nodes.model._steps import Steps
from xvagraph.nodes.scenarios._scenarios import scenarios
from xvagraph.nodes.scenarios._shocks import ordered

_PROBES_AT_ONCE = 512


def probes(steps: Steps, law: CurveLaw, weights: Floats) -> Factors:
    """The market on a path without shocks, and then on one for each sum of the factors' innovations.

    `weights` [step, factor, sum] makes those sums.
    """
    rows = [steps.shocks.index(name) for name in law.motions]
    shifts = steps.mixing @ steps.loadings[:, rows].transpose(0, 2, 1) @ weights
    shifts = np.concatenate([np.zeros_like(shifts[..., :1]), shifts], axis=2)
    shocks = steps.timeline.tensor(shifts.transpose(1, 0, 2), slice(1, None), factor=steps.shocks)
    return scenarios.function(shocks, steps)


@node(stage="model")
def delivery_drift(steps: Steps, law: CurveLaw, currency: str) -> Floats:
    """Var Z(t, t) / 2 + Cov(Z(t, t), ln M(t)) on each date, with M the currency's deflator."""
    times = steps.timeline.times
    drift: Floats = law.covariance(times) @ np.array(law.sigma) @ np.array(law.sigma) / 2
    for start in range(0, len(times), _PROBES_AT_ONCE):
        dates = np.arange(len(times))[start : start + _PROBES_AT_ONCE]
        ahead = times[dates] - times[1:, None]
        weights = law.sigma * law.decays(np.abs(ahead).ravel()).reshape(*ahead.shape, -1)
        weights[ahead < 0] = 0.0
        moved = factor(probes(steps, law, weights.transpose(0, 2, 1)), f"{currency}/deflator")
        drift[dates] += np.log(moved[dates, 1 + dates - start] / moved[dates, 0])
    return drift


@node(stage="scenarios")
def curve_factors(shocks: Factors, steps: Steps, law: CurveLaw) -> Factors:
    """Each X, under the simulation's measure, where it has no drift but its reversion."""
    normals = ordered(shocks, steps)
    states = np.zeros((len(law.states), len(normals) + 1, normals.shape[2]))
    states[:, 1:] = [steps.moves(name, normals) for name in law.motions]
    for j, decay in enumerate(law.decays(np.diff(steps.timeline.times))):
        states[:, j + 1] += decay[:, None] * states[:, j]
    return steps.timeline.tensor(states, factor=tuple(f"{law.owner}/{each}" for each in law.states))


@node(stage="scenarios", keep=True)
def secondary_factors(shocks: Factors, steps: Steps, law: CurveLaw) -> Factors:
    """The same for a basis or the like, whose factors are all that is stored of it."""
    return curve_factors.function(shocks, steps, law)


@node(stage="scenarios", keep=True)
def curve_scenarios(
    factors: Factors, market: Factors, steps: Steps, law: CurveLaw, currency: str, drift: Floats
) -> Factors:
    """The factors, and the asset's "deflator": M(t) times the price for delivery at t over today's forward."""
    names = tuple(f"{law.owner}/{each}" for each in law.states)
    states = np.array([factor(factors, name) for name in names])
    deflator = factor(market, f"{currency}/deflator") * np.exp(
        np.tensordot(law.sigma, states, 1) - drift[:, None]
    )
    return steps.timeline.tensor(np.array([*states, deflator]), factor=(*names, f"{law.owner}/deflator"))


@node(stage="scenarios")
def refined_curve_scenarios(
    factors: Factors, market: Factors, steps: Steps, law: CurveLaw, currency: str, drift: Floats
) -> Factors:
    """The same on one netting set's own dates, which are not worth storing."""
    return curve_scenarios.function(factors, market, steps, law, currency, drift)
