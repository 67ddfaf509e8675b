"""Optional factors that revert to today's market: the basis of an index, and a multiplier of volatilities."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from xvagraph._frozen import Frozen
from xvagraph.inputs._fields import RateVolatility
from xvagraph.inputs._models import Coefficient

_WIDEST = 0.5


class Basis(Frozen):
    """An index's instantaneous spread over its discount curve: today's forward spread plus u.

    du = -reversion u dt + sigma dW, where `sigma` is a normal volatility: 10 bp is 0.001. W has `correlation`
    with the rates of the index's currency, and is tied to other factors only through those.

    Among a simulation's `dividends`, u is instead added to an equity's dividend yield, and W is tied to that equity.
    """

    sigma: RateVolatility
    reversion: Annotated[float, Field(ge=0, le=20)]
    correlation: Coefficient = 0.0


class VolatilityMultiplier(Frozen):
    """On each path, options are valued at their volatilities times exp(u - Var u / 2).

    du = -reversion u dt + sigma dW, from u = 0 and independent of everything else. The market itself moves as it
    would without it, so this is a study of how much vega matters, and no arbitrage-free model.
    """

    sigma: Annotated[float, Field(ge=0)]
    reversion: Annotated[float, Field(gt=0, le=20)]

    @model_validator(mode="after")
    def _stays_in_range(self) -> Self:
        if (deviation := self.sigma / math.sqrt(2 * self.reversion)) > _WIDEST:
            raise ValueError(
                f"u would reach a standard deviation of {deviation:.2g}, and the limit is {_WIDEST:g}. "
                "Lower `sigma`, which is a decimal, or raise `reversion`."
            )
        return self
