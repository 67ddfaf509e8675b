"""Market states on paths. They hold no curve and no spot, so a move in either leaves them clean."""

from typing import NamedTuple

import numpy as np

from xvagraph._arrays import Floats
from xvagraph.graph._nodes import node
from xvagraph.nodes._tensors import Factors, factor
from xvagraph.nodes.model._steps import Steps
from xvagraph.nodes.scenarios._shocks import ordered


class State(NamedTuple):
    """One currency's factors, each as [time, path]."""

    rate: Floats
    deflator: Floats
    bridge: Floats


def state(scenarios: Factors, currency: str) -> State:
    return State(*(factor(scenarios, f"{currency}/{name}") for name in State._fields))


@node(stage="scenarios", keep=True)
def scenarios(shocks: Factors, model: Steps) -> Factors:
    """Three factors for each currency, in exact steps under the reporting currency's bank-account measure.

    - "EUR/rate": x = r(t) - f(0, t), the short rate less today's forward rate.
    - "EUR/deflator": M = D(t) S(t) / (S(0) P(0, t)), a martingale with mean 1. D discounts along the path,
      and S is the price of the currency in the reporting currency.
    - "EUR/bridge": a standard normal for the rate's excursion inside the step, which sets its fixings.

    With y(t) the variance of x(t), a unit paid at T has the discounted value
    S(0) P(0, T) M exp(-B x - B^2 y / 2), where B = (1 - exp(-a (T - t))) / a.
    """
    count = len(model.currencies)
    rate, area = model.loadings[:, :count], model.loadings[:, -count:]
    deflator = -area
    deflator[:, 1:] += model.loadings[:, count : 2 * count - 1]
    variance = _covariance(rate, rate)
    # The part of the area that the rate's own move does not explain.
    excursion = area - _ratio(_covariance(area, rate), variance)[..., None] * rate
    bridge = _ratio(excursion, np.sqrt(_covariance(excursion, excursion))[..., None])
    # Each drift makes its factor fair under the currency's own forward measure: this is the quanto term.
    drifts = np.concatenate([_covariance(each, deflator) for each in (rate, deflator / 2, bridge)], axis=1)
    loadings = np.concatenate([rate, deflator, bridge], axis=1) @ np.linalg.inv(model.mixing)

    normals = ordered(shocks, model)
    states = np.zeros((3 * count, len(normals) + 1, normals.shape[2]))
    np.matmul(loadings, normals, out=states[:, 1:].transpose(1, 0, 2))
    states[:, 1:] -= drifts.T[:, :, None]
    x, log_m = states[:count], states[count : 2 * count]
    y = np.zeros((count, 1))
    decays, integrals = model.decays(np.diff(model.timeline.times))
    for j, (decay, b) in enumerate(zip(decays[:, :, None], integrals[:, :, None], strict=True)):
        log_m[:, j + 1] += log_m[:, j] - b * (x[:, j] + b * y / 2)
        x[:, j + 1] += decay * (x[:, j] + b * y)
        y = decay**2 * y + variance[j][:, None]
    np.exp(log_m, out=log_m)
    names = tuple(f"{currency}/{name}" for name in State._fields for currency in model.currencies)
    return model.timeline.tensor(states, factor=names)


@node(stage="scenarios")
def refined_scenarios(shocks: Factors, model: Steps) -> Factors:
    """The same on one netting set's own dates, which are not worth storing."""
    return scenarios.function(shocks, model)


def _covariance(first: Floats, second: Floats) -> Floats:
    covariance: Floats = (first * second).sum(axis=-1)
    return covariance


def _ratio(top: Floats, bottom: Floats) -> Floats:
    """Zero where a currency has no volatility."""
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)
