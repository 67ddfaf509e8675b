"""What pricers need to know of one currency's Hull-White model, on one timeline.

Write H_i(u) = B(u - t_i) and dz = sigma(u)^2 exp(-2 a (t_i - u)) du inside the step that ends at t_i. The rate's
innovation in that step, d_i = x_i - exp(-a h) (x_{i-1} + B(h) y_{i-1}), has variance v_i = int dz.

A growth factor from S to E loads on the rate with l_i = H_i(E) - H_i(S) until it starts to fix. After that its
loading is less: by all of l_i once a term rate is set, and by H_i(u) - H_i(S) while an overnight rate accrues.
Within a step, this shortfall is split into its mean, which acts on d_i, and the rest, which acts on the step's
bridge factor. So a fixing between two dates has its exact joint law with the rates on those dates.
"""

from dataclasses import dataclass

import numpy as np

from xvagraph._arrays import Floats, Ints
from xvagraph.dates._tenors import DAYS_A_YEAR
from xvagraph.graph._nodes import node
from xvagraph.inputs._models import HullWhite
from xvagraph.nodes._tensors import Timeline
from xvagraph.nodes.model._options import decay_integral, state_variance
from xvagraph.nodes.model._steps import quadrature
from xvagraph.nodes.valuation._flows import Kind
from xvagraph.nodes.valuation._interpolation import Interpolation, interpolation
from xvagraph.nodes.valuation._prices import Claims


@dataclass(frozen=True)
class RateTerms:
    """`variance` is y at each date. `moments[n, day]` is int H^n dz from the start of that day's step.

    `passed[day]` counts the dates up to that day, which is quicker than searching `days` for each flow.
    """

    reversion: float
    days: Ints
    variance: Floats
    moments: Floats
    passed: Ints
    interpolation: Interpolation

    def after(self, days: Ints) -> Ints:
        """The position of the first date after each of `days`, which are not before today."""
        return self.passed.take(days, mode="clip")

    def loading(self, days: Ints) -> Floats:
        """B for a bond that matures after so many days."""
        return decay_integral(self.reversion, days / DAYS_A_YEAR)

    def growth_loading(self, flows: Claims, day: Ints | int) -> Floats:
        """l on `day`, as if nothing had been fixed. It is negative for a FRA, which divides by its growth."""
        decay = np.exp(-self.reversion / DAYS_A_YEAR * (flows.start - day))
        loading: Floats = decay * self.loading(flows.end - flows.start)
        loading[flows.kind == Kind.DISCOUNTED] *= -1
        return loading if flows.power is None else loading * flows.power

    def step_variance(self, step: Ints | int) -> Floats:
        variance: Floats = self.moments[0][self.days[step]]
        return variance

    def innovations(self, rate: Floats) -> Floats:
        """d as [time, path], with zeros for today."""
        spans = np.diff(self.days)
        decay = np.exp(-self.reversion / DAYS_A_YEAR * spans)[:, None]
        innovations = np.zeros_like(rate)
        innovations[1:] = rate[1:] - decay * (rate[:-1] + (self.loading(spans) * self.variance[:-1])[:, None])
        return innovations

    def shortfall(self, flows: Claims, step: Ints | int) -> tuple[Floats, Floats, Floats]:
        """For floating flows, each in its step: l_i, what to add to it for d_i, and the loading on the bridge."""
        opens, closes = self.days[step - 1], self.days[step]

        def accumulated(day: Ints, moments: Floats = self.moments) -> Floats:
            found: Floats = moments.take(np.minimum(day, closes), axis=-1) * (day > opens)
            return found

        whole, full = self.step_variance(step), self.growth_loading(flows, closes)
        overnight = flows.kind == Kind.OVERNIGHT
        settled = np.where(overnight, flows.end, flows.fixing)
        first = full * (whole - accumulated(settled, self.moments[0]))
        second = full * first
        if overnight.any():
            z0, z1, z2 = accumulated(settled) - accumulated(flows.fixing)
            start = self.loading(flows.start - closes)
            power = 1.0 if flows.power is None else flows.power
            first = first + power * (z1 - start * z0)
            second = second + power**2 * (z2 - 2 * start * z1 + start**2 * z0)
        mean = first / np.where(whole > 0, whole, 1.0)
        rest = second - mean * first
        # Where the shortfall is constant through the step, only rounding is left, and its root would not be small.
        return full, -mean, np.sign(full) * np.sqrt(rest * (rest > 1e-12 * second))


@node(stage="model")
def rate_terms(model: HullWhite, timeline: Timeline, horizon: int) -> RateTerms:
    """`horizon` is the last day, counted from today, up to which the fast pricer interpolates bonds."""
    days, a = timeline.days, model.reversion
    at, weights, day = quadrature(days, model.times)
    before_end = at - timeline.times[np.searchsorted(days, day)]
    density = weights * (model._sigma_at(at) * np.exp(a * before_end)) ** 2
    loading = decay_integral(a, before_end)
    moments = np.array([np.bincount(day, density * loading**power) for power in range(3)], dtype=float)
    for step in np.split(moments, days + 1, axis=1):
        step.cumsum(axis=1, out=step)
    variance = state_variance(model, timeline.times)
    passed = np.searchsorted(days, np.arange(days[-1] + 1), side="right")
    return RateTerms(a, days, variance, moments, passed, interpolation(a, days, variance, horizon))
