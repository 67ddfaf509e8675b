"""Optional factors that revert to today's market: the basis of an index, and a multiplier of volatilities."""

from typing import Annotated

from pydantic import Field

from xvagraph._frozen import Frozen
from xvagraph.inputs._fields import RateVolatility
from xvagraph.inputs._models import Coefficient


class Basis(Frozen):
    """An index's instantaneous spread over its discount curve: today's forward spread plus u.

    du = -reversion u dt + sigma dW, where `sigma` is a normal volatility: 10 bp is 0.001. W has `correlation`
    with the rates of the index's currency, and is tied to other factors only through those.
    """

    sigma: RateVolatility
    reversion: Annotated[float, Field(ge=0, le=20)]
    correlation: Coefficient = 0.0
