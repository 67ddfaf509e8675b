"""Calls on a price X of mean 1, from its transform ln E[X^z] = A(z) + sum over states of B(z) x state.

With z = 1/2 + iu, Lewis's formula is call(k) = 1 - sqrt(k) / pi int Re[k^(-iu) E[X^z]] / (u^2 + 1/4) du, from 0.
Black's price is taken out of it, at the variance -8 ln E[sqrt X]. That removes the poles and most of the value,
so the trapezoid rule converges exponentially, and what is left to interpolate is small and smooth.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from xvagraph._arrays import Floats
from xvagraph.models._black import black

#: For an array of z: A, and then each state's B.
Transform: TypeAlias = Callable[[Any], Sequence[Any]]

#: For each state: its number of nodes, and the c for which they are even in arcsinh(c sqrt(state / ceiling)).
_AXES = (21, 10.0), (6, 0.5)


def _exponent(terms: Sequence[Any], states: Sequence[Any]) -> Any:
    return terms[0] + sum(b * state for b, state in zip(terms[1:], states, strict=True))


def _variance(transform: Transform, states: Sequence[Any]) -> Any:
    return np.maximum(-8 * _exponent(transform(np.array(0.5)), states), 1e-20)


def _integrand(transform: Transform, states: Sequence[Any], reach: float, count: int) -> Any:
    """[..., frequency], times the rule's step over pi. The first is zero, by the choice of the variance.

    The step makes the result periodic in ln k, beyond `reach` each way.
    """
    u = np.pi / reach * np.arange(count)
    size = u * u + 0.25
    gap = np.exp(-_variance(transform, states) / 2 * size) - np.exp(
        _exponent(transform(0.5 + 1j * u), states)
    )
    return gap / (reach * size)


def _enough(transform: Transform, states: Sequence[float], reach: float, error: float, most: int) -> Any:
    """The integrand, on so many frequencies that the last quarter of them adds less than `error`."""
    terms = _integrand(transform, states, reach, 128)
    while np.abs(terms[-len(terms) // 4 :]).sum() > error and len(terms) < most:
        terms = _integrand(transform, states, reach, 2 * len(terms))
    return terms


def _calls(strikes: Floats, variance: Any, rest: Floats, reach: float) -> Floats:
    rest = np.where(np.abs(np.log(strikes)) < reach, rest, 0.0)
    calls = black(np.ones(1), strikes, np.sqrt(variance)) + np.sqrt(strikes) * rest
    return np.clip(calls, np.maximum(1 - strikes, 0.0), 1.0)


def exact_calls(transform: Transform, states: Sequence[float], tail: float, strikes: Floats) -> Floats:
    """For one set of states. `tail` is the scale of the tails of ln X, beyond those of a normal."""
    variance = _variance(transform, states)
    reach = min(25 * (np.sqrt(variance) + tail), 40.0)
    terms = _enough(transform, states, reach, 1e-11, 2**16)
    logs, where = np.unique(np.log(strikes), return_inverse=True)
    rest = np.array(
        [np.exp(-1j * np.pi / reach * each * np.arange(len(terms))) @ terms for each in logs]
    ).real
    return _calls(strikes, variance, rest[where], reach)


@dataclass(frozen=True)
class CallTable:
    """Cubic spline coefficients of what Black's formula leaves, by the roots of the states and by ln k."""

    transform: Transform
    ceilings: Sequence[float]
    reach: float
    coefficients: Floats

    @staticmethod
    def of(transform: Transform, ceilings: Sequence[float], tail: float) -> "CallTable":
        """No node depends on a path, so neither does any other path's price."""
        from scipy.ndimage import spline_filter

        reach = min(4 * (np.sqrt(_variance(transform, ceilings)) + tail), 14.0)
        # The density is sharpest where the states are zero.
        count = len(_enough(transform, [0.0] * len(ceilings), reach, 1e-5, 2048 // len(ceilings) ** 2))
        roots = (np.sinh(np.linspace(0, np.arcsinh(c), nodes)) / c for nodes, c in _AXES)
        axes = (top * each**2 for top, each in zip(ceilings, roots, strict=False))
        states = [each[..., None] for each in np.meshgrid(*axes, indexing="ij", sparse=True)]
        rest = (
            np.fft.fftshift(np.fft.hfft(_integrand(transform, states, reach, count), 2 * count), axes=-1) / 2
        )
        # A price is even in the root of a state, so a mirror is the exact condition at zero.
        return CallTable(transform, ceilings, reach, spline_filter(rest, mode="mirror"))

    def calls(self, strikes: Floats, states: Sequence[Floats]) -> Floats:
        from scipy.ndimage import map_coordinates

        places = [
            np.arcsinh(c * np.sqrt(np.minimum(state / top, 1.0))) / np.arcsinh(c) * (nodes - 1)
            for state, top, (nodes, c) in zip(states, self.ceilings, _AXES, strict=False)
        ]
        places.append((np.clip(np.log(strikes) / self.reach, -1, 1) + 1) * self.coefficients.shape[-1] / 2)
        rest = map_coordinates(self.coefficients, places, mode="mirror", prefilter=False)
        return _calls(strikes, _variance(self.transform, states), rest, self.reach)
