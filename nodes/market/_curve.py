"""A curve of discount factors."""

from dataclasses import dataclass

import numpy as np

from xvagraph._arrays import Floats
from xvagraph.inputs._curves import Interpolation


@dataclass(frozen=True)
class Curve:
    """Discount factors P(t) through pillars at `times`, which are positive, rise, and are in years Act/365F.

    - "log_linear": ln P is linear between pillars, from P(0) = 1. The last forward rate continues.
    - "linear_zero": the zero rate -ln P / t is linear between pillars, and flat outside them.
    - "stepwise_zero": each zero rate holds back to the pillar before, so P jumps. The last continues.
    """

    times: Floats
    log_discounts: Floats
    interpolation: Interpolation = "log_linear"

    def discount(self, times: Floats) -> Floats:
        """Today's value of one unit paid at each of `times`."""
        return np.exp(self._log_discount(np.asarray(times, dtype=float)))

    def _log_discount(self, times: Floats) -> Floats:
        """ln P, which every interpolation makes linear in `log_discounts`."""
        if self.interpolation == "log_linear":
            return piecewise_linear(times, self.times, self.log_discounts)
        slopes = self.log_discounts / self.times
        if self.interpolation == "linear_zero":
            return times * np.interp(times, self.times, slopes)
        return times * slopes[np.searchsorted(self.times[:-1], times)]


def piecewise_linear(times: Floats, knots: Floats, values: Floats) -> Floats:
    """The broken line from the origin through `values` at `knots`. Its last segment continues."""
    knots, values = np.concatenate(([0.0], knots)), np.concatenate(([0.0], values))
    slope = (values[-1] - values[-2]) / (knots[-1] - knots[-2])
    line: Floats = np.interp(times, knots, values) + slope * np.maximum(times - knots[-1], 0.0)
    return line
