"""The square-root process dx = reversion (mean - x) dt + sigma sqrt(x) dW: a variance, or a short rate."""

from typing import Any, NamedTuple

import numpy as np

from xvagraph._arrays import Floats

#: The ratio of variance to squared mean at which a step changes from one law to the other.
_SWITCH = 1.5


class SquareRoot(NamedTuple):
    start: float
    mean: float
    reversion: float
    sigma: float

    def transform(self, weight: Any, span: Any, tilt: Any = 0.0) -> tuple[Any, Any]:
        """A and B in E[exp(`weight` int x dt)] = exp(A + B x) over a `span`, with the reversion less `tilt`.

        The arguments may be complex. In this form the logarithm stays on its principal branch.
        """
        b = self.reversion - tilt
        d = np.sqrt(b * b - 2 * self.sigma**2 * weight)
        root, decay = 2 * weight / (b + d), np.exp(-d * span)
        g = root * self.sigma**2 / (b + d)
        a = root * span - 2 * np.log((1 - g * decay) / (1 - g)) / self.sigma**2
        return self.reversion * self.mean * a, root * (1 - decay) / (1 - g * decay)

    def ceiling(self, time: float) -> float:
        """A level that hardly a path exceeds at `time`."""
        tail = self.sigma**2 * -np.expm1(-self.reversion * time) / (2 * self.reversion)
        return float(np.sqrt(max(self.start, self.mean)) + 3 * np.sqrt(tail)) ** 2 + 1e-8

    def paths(self, spans: Floats, normals: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """x as [time, path], and ln E[exp(slope x)] at the end of each step given its start, as [step, path].

        The steps are Andersen's quadratic-exponential ones. They have the exact mean and variance, and stay
        positive also where the process reaches zero.
        """
        from scipy.special import ndtr

        x, cumulants = np.full((len(spans) + 1, normals.shape[1]), self.start), np.empty_like(normals)
        for j, (span, z, slope) in enumerate(zip(spans, normals, slopes, strict=True)):
            gone = -np.expm1(-self.reversion * span)
            kept = (1 - gone) * x[j]
            mean = kept + gone * self.mean
            ratio = self.sigma**2 * gone / self.reversion * (kept + gone * self.mean / 2) / mean**2
            inverse = 2 / np.minimum(ratio, _SWITCH)
            square = inverse - 1 + np.sqrt(inverse * (inverse - 1))
            scale = mean / (1 + square)
            x[j + 1] = scale * (np.sqrt(square) + z) ** 2
            room = 1 - 2 * slope * scale
            cumulants[j] = slope * scale * square / room - np.log(room) / 2
            if (low := np.flatnonzero(ratio > _SWITCH)).size:
                chance = 2 / (ratio[low] + 1)  # of staying above zero
                size = mean[low] / chance
                x[j + 1, low] = size * np.log(np.maximum(chance / ndtr(-z[low]), 1.0))
                cumulants[j, low] = np.log1p(chance * slope * size / (1 - slope * size))
        return x, cumulants
