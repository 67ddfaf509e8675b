"""Products of a user's own, and the market as their payoffs see it."""

import datetime as dt
import re
from collections.abc import Callable, Iterable
from functools import cache
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field, TypeAdapter, ValidationError

from xvagraph._errors import InputError
from xvagraph.inputs._fields import Currency, Date
from xvagraph.inputs._observables import Observable, Tape
from xvagraph.inputs._trades import Trade

MOST_GRID_STATES = 4


class Flow(NamedTuple):
    """A payment to the bank, or by it if negative. Its `currency` is by default the product's."""

    date: dt.date | str
    amount: Any
    currency: str | None = None


class Exercise(NamedTuple):
    """The right of one party to end the trade on a date, when the bank gets `amount` in place of all later flows."""

    date: dt.date | str
    amount: Any = 0.0
    by: Literal["bank", "counterparty"] = "bank"
    currency: str | None = None


class MarketView:
    """The market on any date, as a number on each path. Before today, it is read from the fixings."""

    def __init__(self, today: dt.date) -> None:
        self._today, self._tape = today, Tape()
        self._pricers: list[Callable[..., float]] = []

    def price(self, asset: str, date: dt.date | str) -> Any:
        """The spot price of an asset such as "equity/ACME" or "commodity/WTI", in the currency of its model."""
        family, _, name = asset.strip().partition("/")
        if family.lower() not in ("equity", "commodity") or not name:
            raise InputError(
                f'"{asset}" is no asset with a price. Name one like equity/ACME or commodity/WTI.'
            )
        return self._observed("price", date, f"{family.lower()}/{name}")

    def fx(self, pair: str, date: dt.date | str) -> Any:
        """For "EURUSD", the price of one euro in dollars."""
        if not (found := re.fullmatch("([A-Z]{3})/?([A-Z]{3})", pair.strip().upper())):
            raise InputError(f'"{pair}" is no pair of currencies. Name one like EURUSD.')
        return self._observed("fx", date, *found.groups())

    def rate(self, index: str, date: dt.date | str) -> Any:
        """The fixing of an index on a date, or for an overnight index that day's rate, as a decimal."""
        return self._observed("rate", date, index.strip().upper())

    def bond(self, currency: str, date: dt.date | str, maturity: dt.date | str) -> Any:
        """The price on a date of one unit paid at `maturity`, on the currency's discount curve."""
        if self._day(maturity) < self._day(date):
            raise InputError(
                f"it reads a bond on {date}, after its maturity, {maturity}. Swap the two dates."
            )
        return self._observed("bond", date, currency.strip().upper(), self._day(maturity))

    def interpolated(self, pricer: Callable[..., float], *arguments: Any) -> Any:
        """`pricer(*arguments)` on each path, interpolated from calls on a sparse grid. Only for `future_value`.

        The pricer is given floats in place of the arguments that come from the market, of which there can be four.
        """
        states = [self._tape.place(each) for each in arguments if isinstance(each, Observable)]
        if len(states) > MOST_GRID_STATES:
            raise InputError(f"it interpolates in {len(states)} states. Use at most {MOST_GRID_STATES}.")
        if pricer not in self._pricers:
            self._pricers.append(pricer)
        given = tuple((n, each) for n, each in enumerate(arguments) if not isinstance(each, Observable))
        if odd := [each for _, each in given if not isinstance(each, str | float | int | dt.date)]:
            raise InputError(
                f"it passes {odd[0]!r:.60} to a pricer. Pass numbers, text and dates, one at a time."
            )
        terms = self._pricers.index(pricer), given
        return Observable(self._tape, self._tape.add("interpolated", *states, terms=terms))

    def _observed(self, operation: str, date: dt.date | str, *terms: Any) -> Observable:
        day = self._day(date)
        return Observable(self._tape, self._tape.add(operation, terms=(day, *terms), day=day))

    def _day(self, date: dt.date | str) -> int:
        try:
            if isinstance(date, dt.date | str):
                return (_dates().validate_python(date) - self._today).days
        except ValidationError:
            pass
        raise InputError(f'{date!r:.60} is no date. Give a datetime.date, or a text like "2030-06-28".')


@cache
def _dates() -> TypeAdapter[dt.date]:
    return TypeAdapter(Date)


Valuation = Callable[[MarketView, dt.date], Any]


class Product(Trade):
    """The base of a product of your own. Subclass it with your terms as fields, and write `payoff`.

    It is valued by regression on `training_paths` paths of its own. To value it yourself instead, add a method
    `future_value(market, date)`: the value in `currency` on that date, after its flows, if not yet exercised.
    """

    currency: Currency
    training_paths: Annotated[int, Field(ge=2048, le=2**20)] = 8192

    def payoff(self, market: MarketView) -> Iterable[Flow | Exercise]:
        """The trade's flows and rights, seen from the bank. Those up to today are ignored."""
        raise InputError(f"{type(self).__name__} needs a `payoff` method.")

    def _valuation(self) -> Valuation | None:
        return getattr(self, "future_value", None)

    def _pricer(self) -> str:
        return "scripts"


class Payoff(Product):
    """A product that is given by a `function(market)`, and optionally by its `future_value(market, date)`."""

    function: Callable[[MarketView], Iterable[Flow | Exercise]]
    future_value: Valuation | None = None

    def payoff(self, market: MarketView) -> Iterable[Flow | Exercise]:
        return self.function(market)
