"""The local volatility model of an equity or of FX.

Options are priced on a Markov chain that stands for the level: it jumps between neighbouring nodes at the rates
that give the diffusion's mean and variance. Its generator is constant on each step of time, and has an exact
exponential there, so the only error is that of the spacing of the nodes.
"""

from collections.abc import Mapping
from functools import lru_cache
from itertools import pairwise
from typing import Annotated, Any, Self, TypeAlias

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from xvagraph._arrays import Floats
from xvagraph.inputs._asset_models import AssetModel, Motion
from xvagraph.inputs._models import OptionCalibration, StepTimes, step_overlaps
from xvagraph.models._black import black

#: The nodes are ln level = _CORE sinh(_STEP i), for i up to _SIDE each way: they are closest where paths start.
_CORE, _STEP, _SIDE = 0.04, 0.05, 120
_LEVELS = np.exp(_CORE * np.sinh(_STEP * np.arange(-_SIDE, _SIDE + 1)))
#: A chain cannot resolve a move of fewer nodes than this.
_FEWEST_NODES = 2.0

_Row: TypeAlias = tuple[float, ...]


def _as_rows(value: Any) -> Any:
    is_row = isinstance(value, list | tuple) and value and isinstance(value[0], int | float)
    return (value,) if is_row else value


_Sigmas: TypeAlias = tuple[tuple[Annotated[float, Field(ge=1e-3, le=5)], ...], ...]
_Levels: TypeAlias = tuple[tuple[Annotated[float, Field(ge=1e-3, le=1e3)], ...], ...]


class LocalVolatility(AssetModel):
    """dS / S = (r - q) dt + sigma(t, level) dW. Where rates are certain, the level is S over today's forward.

    `sigma` has a row for each step of time, which change at `times`. A row holds the volatilities at the rising
    `levels`, of which there is one row for all steps, or one for each. Between them sigma is linear in the log of
    the level, and beyond them flat. A `calibration` takes the place of all three, and fits a value to each quote.
    """

    sigma: Annotated[_Sigmas, BeforeValidator(_as_rows), Field(max_length=200)] = ()
    levels: Annotated[_Levels, BeforeValidator(_as_rows)] = ()
    times: StepTimes = ()
    calibration: OptionCalibration | None = None

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        if self.calibration is not None:
            if self.sigma or self.levels or self.times or self.calibration.fixed:
                raise ValueError("a calibration sets `sigma`, `levels` and `times`, and holds none `fixed`.")
        elif not (self.sigma and self.levels and all(self.sigma)):
            raise ValueError("give `sigma` and `levels`, or a `calibration`.")
        elif len(self.sigma) != len(self.times) + 1 or len(self.levels) not in (1, len(self.sigma)):
            raise ValueError(
                f"{len(self.times)} `times` need {len(self.times) + 1} rows of `sigma`, and one row of `levels` "
                "or as many."
            )
        elif len({len(row) for row in (*self.sigma, *self.levels)}) > 1:
            raise ValueError("all rows of `sigma` and `levels` must be equally long.")
        elif any(low >= high for row in self.levels for low, high in pairwise(row)):
            raise ValueError("each row of `levels` must rise.")
        return self

    def evolve(self, motion: Motion) -> dict[str, Floats]:
        """Euler steps in the log, which keep the level an exact martingale."""
        logs = np.zeros((len(motion.times), motion.increments.shape[1]))
        for j, (start, end) in enumerate(pairwise(motion.times)):
            variance = self._variance(logs[j], start, end)
            logs[j + 1] = logs[j] + np.sqrt(variance / (end - start)) * motion.increments[j] - variance / 2
        return {"level": np.exp(logs)}

    def call(
        self, strikes: Floats, start: float, expiry: float, states: Mapping[str, Floats], variance: float
    ) -> Floats:
        from scipy.ndimage import map_coordinates

        here, there = np.log(states["level"]), np.log(strikes * states["level"])
        places = [np.arcsinh(each / _CORE) / _STEP + _SIDE for each in (here, there)]
        table = _puts(self, start, expiry, variance)
        puts = map_coordinates(table, places[-table.ndim :], mode="mirror", prefilter=False)
        calls = np.clip(1 - strikes * (1 - puts), np.maximum(1 - strikes, 0.0), 1.0)
        # Over so short a time, the paths that matter run straight to the strike, and see the volatility on the way.
        own, middle = self._variance(here, start, expiry), (here + there) / 2
        is_short = own < _FEWEST_NODES**2 * _STEP**2 * (_CORE**2 + here**2)
        is_short |= np.maximum(np.abs(here), np.abs(there)) > 0.8 * np.log(_LEVELS[-1])
        spread = np.sqrt(own / 6 + (there - here) ** 2 / 12)
        local = sum(self._variance(middle + side * spread, start, expiry) for side in (-1, 1)) / 2
        return np.where(is_short, black(np.ones(1), strikes, np.sqrt(local + variance)), calls)

    def _fitter(self) -> str | None:
        return "smile" if self.calibration else None

    def _steps(self, start: float, end: float) -> list[tuple[float, _Row, _Row]]:
        """The length, levels and sigma of each step of time between those two."""
        spans = np.diff(step_overlaps(self.times, np.array([start, end])), axis=0)[0]
        return [(spans[k], self.levels[k % len(self.levels)], self.sigma[k]) for k in np.flatnonzero(spans)]

    def _variance(self, logs: Floats, start: float, end: float) -> Floats:
        """int sigma^2 dt, with the log of the level held at `logs`."""
        parts = (span * np.interp(logs, np.log(at), row) ** 2 for span, at, row in self._steps(start, end))
        return sum(parts, np.zeros_like(logs))


@lru_cache(maxsize=32)
def _generator(levels: _Row, sigma: _Row) -> tuple[Floats, Floats, Floats]:
    """Eigenvalues, and right and left eigenvectors. The chain is reflected at its ends, which no put notices."""
    from scipy.linalg import eigh_tridiagonal

    gaps = np.diff(_LEVELS)
    rates = (np.interp(np.log(_LEVELS), np.log(levels), sigma) * _LEVELS) ** 2
    rates /= np.append(gaps, 0.0) + np.append(0.0, gaps)
    up, down = rates[:-1] / gaps, rates[1:] / gaps
    values, vectors = eigh_tridiagonal(-np.append(up, 0.0) - np.append(0.0, down), np.sqrt(up * down))
    scale = np.sqrt(rates)[:, None]
    return values.astype(float), scale * vectors, (vectors / scale).T


@lru_cache(maxsize=4)
def _payoffs(variance: float) -> Floats:
    """Puts over their strikes, as [level at expiry, strike], with the rates' Gaussian factor.

    Spreading each node over its cell cancels the leading error of the chain near the strike.
    """
    cells = np.gradient(np.log(_LEVELS))[:, None]
    return black(np.ones(1), _LEVELS[:, None] / _LEVELS, np.sqrt(variance + cells**2 / 10))


@lru_cache(maxsize=96)
def _puts(model: LocalVolatility, start: float, expiry: float, variance: float) -> Floats:
    """Cubic spline coefficients of the same by the level at `start`. From today there is only one such level."""
    from scipy.ndimage import spline_filter

    chances = np.eye(len(_LEVELS))[slice(None) if start else _SIDE]
    for span, *row in model._steps(start, expiry):
        values, right, left = _generator(*row)
        # Modes that have died out need not be carried.
        live = values * span > -36
        chances = (chances @ right[:, live] * np.exp(values[live] * span)) @ left[live]
    return spline_filter(chances @ _payoffs(variance), mode="mirror")
