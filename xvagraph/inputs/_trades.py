"""Trades as their confirmations state them. Terms left out follow the conventions of the index."""

from numbers import Real
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from xvagraph._frozen import Frozen
from xvagraph.dates._schedules import MOST_PERIODS
from xvagraph.inputs._fields import (
    Amount,
    AnyCase,
    CalendarName,
    Currency,
    Date,
    DateOrTenor,
    DayCount,
    Days,
    IndexName,
    Name,
    OneOrMany,
    Rate,
    Roll,
    Tenor,
)

Notionals = Annotated[tuple[Amount, ...], OneOrMany, Field(min_length=1)]
Rates = Annotated[tuple[Rate, ...], OneOrMany, Field(min_length=1)]


LINEAR = "linear"


class Trade(Frozen):
    """What every product has.

    `collateral_group` names one of the netting set's `collateral_groups`, or is "none" for a trade that
    no CSA covers. Left empty, the trade falls under the set's own `csa`. A `conservative` trade closes out
    alone, and has no negative exposure.
    """

    id: Name
    netting_set: Name
    collateral_group: str = ""
    conservative: bool = False

    def _where(self) -> str:
        return f'{self.source}: trade "{self.id}"' if self.source else f'trade "{self.id}"'

    def _pricer(self) -> str:
        """`LINEAR` for a trade that is nothing but fixed and floating flows, or else the name of its pricer."""
        return LINEAR

    def _fallback(self) -> str:
        """The name of the method, if the trade only stands in for one that is not priced."""
        return ""

    def _fallback_note(self) -> str:
        return ""

    def _is_apart(self) -> bool:
        """Whether it is kept from offsetting the rest of its netting set."""
        return self.conservative

    def _index_names(self) -> tuple[str | None, ...]:
        return ()

    def _asset_names(self) -> tuple[str, ...]:
        """Such as "equity/ACME"."""
        return ()

    def _credit_names(self) -> tuple[str, ...]:
        return ()

    def _currency_names(self) -> tuple[str | None, ...]:
        return ()


class Leg(Frozen):
    """One side of a swap: a fixed `rate`, or an `index` plus a `spread`.

    `notional`, `rate` and `spread` take one value, or one for each period from the first; the last value
    continues. An overnight index compounds daily in arrears, with the spread added afterwards.
    `stub` places the odd period, unless `first_date` or `last_date` bound the regular ones.
    `dates` takes the place of a `frequency`: it lists where periods meet, between the start and the end.
    """

    rate: Rates | None = None
    index: IndexName | None = None
    spread: Rates | None = None
    currency: Currency | None = None
    notional: Notionals | None = None
    start: Date | None = None
    end: DateOrTenor | None = None
    frequency: Annotated[Literal["once"], AnyCase] | Tenor | None = None
    day_count: DayCount | None = None
    calendar: CalendarName | None = None
    roll: Roll | None = None
    end_roll: Roll | None = None
    payment_roll: Roll | None = None
    end_of_month: bool = False
    stub: Annotated[Literal["short_first", "long_first", "short_last", "long_last"], AnyCase] = "short_first"
    first_date: Date | None = None
    last_date: Date | None = None
    dates: Annotated[tuple[Date, ...], OneOrMany, Field(min_length=1, max_length=MOST_PERIODS)] | None = None
    fixing_days: Days | None = None
    payment_lag: Days | None = None

    @model_validator(mode="after")
    def _is_fixed_or_floating(self) -> Self:
        if (self.rate is None) == (self.index is None):
            raise ValueError("give either a fixed `rate` or an `index`.")
        if self.rate is not None and (self.spread is not None or self.fixing_days is not None):
            raise ValueError(
                "a fixed leg takes no `spread` or `fixing_days`. Remove them, or give an `index`."
            )
        if self.dates is not None:
            if self.frequency not in (None, "once") or list(self.dates) != sorted(set(self.dates)):
                raise ValueError("`dates` must rise, and take the place of a `frequency`. Correct them.")
            self.__dict__["frequency"] = "once"
        if self.frequency == "once" and (self.first_date or self.last_date):
            raise ValueError('a leg that pays "once" has no `first_date` or `last_date`. Remove them.')
        return self


def _as_leg(value: Any) -> Any:
    if isinstance(value, str):
        return Leg(index=value)
    return Leg(rate=(float(value),)) if isinstance(value, Real) else value


class Swap(Trade):
    """A fixed/float, basis, overnight or cross-currency swap, seen from the bank.

    `pay` and `receive` are each a fixed rate, the name of an index, or a `Leg`. A leg takes `start`, `end`,
    `currency` and `notional` from the swap unless it has its own. `end` may be a tenor from `start`.
    Notionals are exchanged at the start, as they change, and at the end if the legs' currencies differ;
    `exchange` overrides that, and its "final" includes the changes.
    """

    pay: Annotated[Leg, BeforeValidator(_as_leg)]
    receive: Annotated[Leg, BeforeValidator(_as_leg)]
    start: Date
    end: DateOrTenor
    notional: Notionals | None = None
    currency: Currency | None = None
    exchange: Annotated[Literal["none", "initial", "final", "both"], AnyCase] | None = None

    @model_validator(mode="after")
    def _has_notionals(self) -> Self:
        if self.notional is None and None in (self.pay.notional, self.receive.notional):
            raise ValueError("give a `notional`, for the swap or for both legs.")
        return self

    def _index_names(self) -> tuple[str | None, ...]:
        return self.pay.index, self.receive.index

    def _currency_names(self) -> tuple[str | None, ...]:
        return self.currency, self.pay.currency, self.receive.currency


class FRA(Trade):
    """A forward rate agreement, settled at `start`. The `side` "pay" pays the fixed `rate`.

    `end` defaults to the end of the index's own period.
    """

    index: IndexName
    side: Annotated[Literal["pay", "receive"], AnyCase]
    rate: Rate
    notional: Amount
    start: Date
    end: DateOrTenor | None = None

    def _index_names(self) -> tuple[str | None, ...]:
        return (self.index,)


class FXForward(Trade):
    """An exchange of two amounts on the date `end`."""

    pay_currency: Currency
    pay_notional: Amount
    receive_currency: Currency
    receive_notional: Amount
    end: Date

    @model_validator(mode="after")
    def _has_two_currencies(self) -> Self:
        if self.pay_currency == self.receive_currency:
            raise ValueError(f"both sides are in {self.pay_currency}. Correct one of the currencies.")
        return self

    def _currency_names(self) -> tuple[str | None, ...]:
        return self.pay_currency, self.receive_currency
