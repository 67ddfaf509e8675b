"""Heston's model of stochastic volatility, alone, with jumps, or with a short rate of its own."""

from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from xvagraph._arrays import Floats
from xvagraph._errors import choices
from xvagraph.inputs._asset_models import AssetModel, Motion, from_zero
from xvagraph.inputs._models import Coefficient, OptionCalibration
from xvagraph.models._fourier import CallTable, exact_calls
from xvagraph.models._square_root import SquareRoot

_Reversion = Annotated[float, Field(ge=1e-3, le=50)]


class Heston(AssetModel):
    """dS / S = (r - q) dt + sqrt(v) dW, with dv = reversion (long_variance - v) dt + vol_of_vol sqrt(v) dZ.

    `variance` is v today: 0.04 is a volatility of 20%. `correlation` is that of W with Z. Give all five, or a
    `calibration`, which starts from those that you give. It fits all but its `fixed` ones, by least squares.
    """

    components: ClassVar[tuple[str, ...]] = ("variance",)
    #: What a calibration fits: where it starts by default, and its lower and upper bounds.
    _fitted: ClassVar[dict[str, tuple[float, float, float]]] = {
        "variance": (0.04, 1e-5, 3.0),
        "long_variance": (0.04, 1e-5, 3.0),
        "reversion": (1.0, 0.01, 20.0),
        "vol_of_vol": (0.4, 0.01, 4.0),
        "correlation": (-0.3, -0.98, 0.98),
    }

    variance: Annotated[float, Field(ge=0, le=4)]
    long_variance: Annotated[float, Field(ge=1e-6, le=4)]
    reversion: _Reversion
    vol_of_vol: Annotated[float, Field(ge=1e-3, le=5)]
    correlation: Coefficient
    calibration: OptionCalibration | None = None

    @model_validator(mode="before")
    @classmethod
    def _with_a_start(cls, fields: Any) -> Any:
        if not isinstance(fields, Mapping) or (settings := fields.get("calibration")) is None:
            return fields
        fixed = (OptionCalibration(**settings) if isinstance(settings, Mapping) else settings).fixed
        return {name: each[0] for name, each in cls._fitted.items() if name not in fixed} | dict(fields)

    @model_validator(mode="after")
    def _has_something_to_fit(self) -> Self:
        fixed = set(self.calibration.fixed if self.calibration else ())
        for name in sorted(fixed - self._fitted.keys()):
            raise ValueError(f'`fixed` names "{name}", which is not fitted. {choices(name, self._fitted)}')
        if fixed == self._fitted.keys():
            raise ValueError("every parameter is `fixed`. Remove the `calibration`.")
        return self

    def evolve(self, motion: Motion) -> dict[str, Floats]:
        """The level is an exact martingale: each step's drift offsets the scheme's own expectation."""
        spans, rho = np.diff(motion.times), self.correlation
        rest, roots = np.sqrt(1 - rho**2), np.sqrt(spans)[:, None]
        leading, own = motion.increments / roots, motion.components["variance"] / roots
        slopes = rho / self.vol_of_vol * (1 + self.reversion * spans / 2) - rho**2 * spans / 4
        v, cumulants = self._processes()["variance"].paths(spans, rho * leading + rest * own, slopes)
        apart = rest**2 * spans[:, None] * (v[:-1] + v[1:]) / 2
        moves = (
            slopes[:, None] * v[1:] - cumulants + np.sqrt(apart) * (rest * leading - rho * own) - apart / 2
        )
        return {"level": np.exp(from_zero(moves)), "variance": v}

    def call(
        self, strikes: Floats, start: float, expiry: float, states: Mapping[str, Floats], variance: float
    ) -> Floats:
        processes = self._processes()
        if start:
            return _table(self, start, expiry, variance).calls(strikes, [states[name] for name in processes])
        opening = [each.start for each in processes.values()]
        return exact_calls(partial(self._transform, expiry, variance), opening, self._tail(expiry), strikes)

    def _fitter(self) -> str | None:
        return "smile" if self.calibration else None

    def _processes(self) -> dict[str, SquareRoot]:
        return {"variance": SquareRoot(self.variance, self.long_variance, self.reversion, self.vol_of_vol)}

    def _transform(self, span: float, variance: float, z: Any) -> list[Any]:
        """A and each process's B in ln E[X^z], where X is the forward's growth over the `span`."""
        weight = z * (z - 1) / 2
        a, b = self._processes()["variance"].transform(weight, span, self.correlation * self.vol_of_vol * z)
        return [a + variance * weight, b]

    def _tail(self, span: float) -> float:
        return self.vol_of_vol * min(span, 1 / self.reversion)


@lru_cache(maxsize=96)
def _table(model: Heston, start: float, expiry: float, variance: float) -> CallTable:
    """Shared by the options of one expiry, and by the blocks of paths."""
    ceilings = [each.ceiling(start) for each in model._processes().values()]
    return CallTable.of(
        partial(model._transform, expiry - start, variance), ceilings, model._tail(expiry - start)
    )


class Bates(Heston):
    """`Heston`, with `jump_rate` jumps a year that each multiply the price by a lognormal 1 + J.

    `jump_mean` is the mean of J, and `jump_sigma` the standard deviation of ln(1 + J).
    """

    _fitted: ClassVar[dict[str, tuple[float, float, float]]] = Heston._fitted | {
        "jump_rate": (0.3, 1e-4, 10.0),
        "jump_mean": (-0.05, -0.8, 0.8),
        "jump_sigma": (0.1, 1e-3, 0.9),
    }

    jump_rate: Annotated[float, Field(ge=0, le=50)]
    jump_mean: Annotated[float, Field(ge=-0.9, le=1)]
    jump_sigma: Annotated[float, Field(ge=0, le=1)]

    def evolve(self, motion: Motion) -> dict[str, Floats]:
        from scipy.special import ndtr, pdtrc

        states, expected = super().evolve(motion), self.jump_rate * np.diff(motion.times)[:, None]
        chances = ndtr(-motion.normals("jumps", len(expected)))
        counts, count = np.zeros_like(chances), 0
        while (more := chances < pdtrc(count, expected)).any():
            counts, count = counts + more, count + 1
        noise = self.jump_sigma * np.sqrt(counts) * motion.normals("jump_sizes", len(expected))
        moves = counts * self._log_jump + noise - expected * self.jump_mean
        return states | {"level": states["level"] * np.exp(from_zero(moves))}

    @property
    def _log_jump(self) -> float:
        return float(np.log1p(self.jump_mean)) - self.jump_sigma**2 / 2

    def _transform(self, span: float, variance: float, z: Any) -> list[Any]:
        a, b = super()._transform(span, variance, z)
        jump = np.expm1(z * self._log_jump + (z * self.jump_sigma) ** 2 / 2) - z * self.jump_mean
        return [a + self.jump_rate * span * jump, b]

    def _tail(self, span: float) -> float:
        return super()._tail(span) + (abs(self._log_jump) + 2 * self.jump_sigma) / 2


class HestonCIR(Heston):
    """`Heston` for an equity, with an independent short rate for its currency, which is never fitted.

        dr = rate_reversion (long_rate - r) dt + rate_sigma sqrt(r) dW,    from `rate` today

    A shift fits r to today's curve. It adds to the currency's rates model, so for a pure CIR rate give that a
    `sigma` of 0. The currency's discounting then carries r, in collateral and PFE too. No other pricer knows its
    bonds, so the only trades in that currency can be the forwards and options on this equity.
    """

    components: ClassVar[tuple[str, ...]] = ("variance", "rate")

    rate: Annotated[float, Field(ge=0, le=1)]
    long_rate: Annotated[float, Field(ge=1e-6, le=1)]
    rate_reversion: _Reversion
    rate_sigma: Annotated[float, Field(ge=1e-3, le=1)]

    def evolve(self, motion: Motion) -> dict[str, Floats]:
        """The state "discount" is exp(-int r dt) over its mean."""
        spans = np.diff(motion.times)
        normals = motion.components["rate"] / np.sqrt(spans)[:, None]
        r = self._processes()["rate"].paths(spans, normals, 0 * spans)[0]
        logs = -from_zero(spans[:, None] * (r[:-1] + r[1:]) / 2) - self._log_bond(
            motion.times[:, None], self.rate
        )
        return super().evolve(motion) | {"rate": r, "discount": np.exp(logs)}

    def _processes(self) -> dict[str, SquareRoot]:
        rate = SquareRoot(self.rate, self.long_rate, self.rate_reversion, self.rate_sigma)
        return super()._processes() | {"rate": rate}

    def _log_bond(self, span: Any, rate: Any) -> Any:
        a, b = self._processes()["rate"].transform(-1.0, span)
        return a + b * rate

    def _bonds(self, times: Floats, maturity: float, rates: Floats) -> Floats:
        """P(t, T) over its forward P(0, T) / P(0, t), as [time, path]."""
        forward = self._log_bond(maturity, self.rate) - self._log_bond(times[:, None], self.rate)
        bonds: Floats = np.exp(self._log_bond(maturity - times[:, None], rates) - forward)
        return bonds

    def _transform(self, span: float, variance: float, z: Any) -> list[Any]:
        """Under the measure of the bond P, the forward grows by a further P / D: E[(D / P)^(1 - z)]."""
        a, b = super()._transform(span, variance, z)
        (own, slope), (unit, loading) = (self._processes()["rate"].transform(w, span) for w in (z - 1, -1.0))
        return [a + own - (1 - z) * unit, b, slope - (1 - z) * loading]

    def _tail(self, span: float) -> float:
        return super()._tail(span) + (self.rate_sigma * min(span, 1 / self.rate_reversion)) ** 2
