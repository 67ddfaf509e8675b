"""A curve of discount factors."""

from dataclasses import dataclass

import numpy as np

from xvagraph._arrays import Floats, Ints
from xvagraph.inputs._curves import Interpolation


@dataclass(frozen=True)
class Curve:
    """Discount factors P(t) through pillars at `times`, which are positive, rise, and are in years Act/365F.

    - "log_linear": ln P is linear between pillars, from P(0) = 1. The last forward rate continues.
    - "linear_zero": the zero rate -ln P / t is linear between pillars, and flat outside them.
    - "stepwise_zero": each zero rate holds back to the pillar before, so P jumps. The last continues.

    With a `base`, the pillars describe a spread, and their P multiplies that of the base.
    """

    times: Floats
    log_discounts: Floats
    interpolation: Interpolation = "log_linear"
    base: "Curve | None" = None

    def discount(self, times: Floats) -> Floats:
        """Today's value of one unit paid at each of `times`."""
        return np.exp(self._log_discount(np.asarray(times, dtype=float)))

    def _log_discount(self, times: Floats) -> Floats:
        """ln P, which every interpolation makes linear in the parameters."""
        if self.interpolation == "log_linear":
            own = piecewise_linear(times, self.times, self.log_discounts)
        elif self.interpolation == "linear_zero":
            own = times * np.interp(times, self.times, self.log_discounts / self.times)
        else:
            own = times * (self.log_discounts / self.times)[np.searchsorted(self.times[:-1], times)]
        return own if self.base is None else own + self.base._log_discount(times)

    @property
    def _node_times(self) -> Floats:
        """The times of the parameters, which are `log_discounts` and then the parameters of the base."""
        return self.times if self.base is None else np.append(self.times, self.base._node_times)

    def _gradient(self, times: Floats, weights: Floats) -> Floats:
        """The derivative of sum(`weights` * ln P(`times`)) by each parameter."""
        times, weights = (each.ravel() for each in np.broadcast_arrays(times, weights))
        parameters, slopes = self._stencil(times)
        summed = np.bincount(parameters.ravel(), (slopes * weights).ravel(), self._node_times.size)
        return summed.astype(float, copy=False)

    def _stencil(self, times: Floats) -> tuple[Ints, Floats]:
        """The few parameters that each time reads, and the slope of ln P in each, as [few, time]."""
        high = np.searchsorted(self.times[:-1], times)
        low = np.maximum(high - 1, 0)
        before, after = np.where(high > 0, self.times[low], 0.0), self.times[high]
        share = np.maximum((times - before) / (after - before), 0.0)
        if self.interpolation == "log_linear":
            slopes = np.array([(1 - share) * (high > 0), share])
        else:
            share = np.where((high > 0) & (self.interpolation == "linear_zero"), np.minimum(share, 1.0), 1.0)
            slopes = times * np.array([(1 - share) / self.times[low], share / after])
        if self.base is None:
            return np.array([low, high]), slopes
        parameters, more = self.base._stencil(times)
        return np.vstack([low, high, parameters + self.times.size]), np.vstack([slopes, more])


def piecewise_linear(times: Floats, knots: Floats, values: Floats) -> Floats:
    """The broken line from the origin through `values` at `knots`. Its last segment continues."""
    knots, values = np.concatenate(([0.0], knots)), np.concatenate(([0.0], values))
    slope = (values[-1] - values[-2]) / (knots[-1] - knots[-2])
    line: Floats = np.interp(times, knots, values) + slope * np.maximum(times - knots[-1], 0.0)
    return line
