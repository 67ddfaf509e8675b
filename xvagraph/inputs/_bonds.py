"""Bonds and floaters."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from xvagraph.inputs._fields import AnyCase, Currency, Date, DateOrTenor
from xvagraph.inputs._trades import AnyLeg, Notionals, Swap, Trade


class Bond(Trade):
    """Coupons and the repayment of `notional`, which the netting set's counterparty owes to a "long" position.

    `coupon` is a fixed rate, the name of an index, or a `Leg`. A notional that falls is repaid as it does. The
    value is the dirty price on the currency's discount curve, so the issuer's risk shows only in CVA.
    """

    position: Annotated[Literal["long", "short"], AnyCase] = "long"
    coupon: AnyLeg
    notional: Notionals
    start: Date
    end: DateOrTenor
    currency: Currency | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.currency is None and self.coupon.index is None:
            raise ValueError("the coupon is fixed, so no index tells its currency. Give a `currency`.")
        for name in "notional", "start", "end", "currency", "resetting":
            if getattr(self.coupon, name):
                raise ValueError(f"a bond's coupon has no `{name}` of its own. Remove it.")
        return self

    def _index_names(self) -> tuple[str | None, ...]:
        return (self.coupon.index,)

    def _currency_names(self) -> tuple[str | None, ...]:
        return (self.currency,)

    def _is_convex(self) -> bool:
        return self.coupon.averaging or self.coupon.in_arrears

    def _both_sides(self) -> Swap:
        """The swap that pays and receives this bond."""
        shared = {name: each for name, each in self._content().items() if name not in ("position", "coupon")}
        return Swap(**shared, pay=self.coupon, receive=self.coupon, exchange="final", source=self.source)
