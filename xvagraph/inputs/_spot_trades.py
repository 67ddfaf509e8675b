"""Forwards and European options on the price of an equity or a currency."""

from typing import Annotated, Literal

from pydantic import Field

from xvagraph.inputs._fields import Amount, AnyCase, Currency, Date, Name
from xvagraph.inputs._trades import Trade


class EquityForward(Trade):
    """`quantity` shares of `underlying` for `strike` each, settled on the date `end`. The "long" side buys.

    `currency` is that of the strike, and must be that of the equity's model.
    """

    position: Annotated[Literal["long", "short"], AnyCase]
    underlying: Name
    quantity: Amount
    strike: Annotated[float, Field(ge=0, le=1e12)]
    currency: Currency
    end: Date

    def _pricer(self) -> str:
        return "equity_forwards"

    def _asset_names(self) -> tuple[str, ...]:
        return (f"equity/{self.underlying}",)

    def _currency_names(self) -> tuple[str | None, ...]:
        return (self.currency,)
