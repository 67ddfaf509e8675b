"""Forwards and European options on the price of an equity or a currency."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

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


class SpotOption(Trade):
    """What European options on a price share. They are exercised and settled on `expiry`."""

    position: Annotated[Literal["long", "short"], AnyCase]
    option: Annotated[Literal["call", "put"], AnyCase]
    underlying: Name
    strike: Annotated[float, Field(gt=0, le=1e12)]
    currency: Currency
    expiry: Date

    def _pricer(self) -> str:
        return "spot_options"

    @property
    def _units(self) -> float:
        raise NotImplementedError

    @property
    def _pair(self) -> str:
        """Options with the same one have the same forward."""
        return "/".join([*(self._asset_names() or ("fx", self.underlying)), self.currency])


class EquityOption(SpotOption):
    """The right to buy ("call") or sell ("put") `quantity` shares of `underlying` for `strike` each.

    It pays its intrinsic value on `expiry`, in `currency`, which must be that of the equity's model.
    """

    quantity: Amount

    @property
    def _units(self) -> float:
        return self.quantity

    def _asset_names(self) -> tuple[str, ...]:
        return (f"equity/{self.underlying}",)

    def _currency_names(self) -> tuple[str | None, ...]:
        return (self.currency,)


class FXOption(SpotOption):
    """The right to buy ("call") or sell ("put") `notional` of the currency `underlying`, at `strike` in `currency`.

    On `expiry`, "physical" `settlement` exchanges both amounts, and "cash" pays their difference in `currency`.
    """

    underlying: Currency
    notional: Amount
    settlement: Annotated[Literal["cash", "physical"], AnyCase] = "physical"

    @model_validator(mode="after")
    def _has_two_currencies(self) -> Self:
        if self.underlying == self.currency:
            raise ValueError(f"`underlying` and `currency` are both {self.currency}. Correct one of them.")
        return self

    @property
    def _units(self) -> float:
        return self.notional

    def _currency_names(self) -> tuple[str | None, ...]:
        return self.underlying, self.currency
