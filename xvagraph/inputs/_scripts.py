"""A user's product as data: what one call of its payoff recorded, without the part that is past."""

import datetime as dt
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import InstanceOf

from xvagraph._errors import InputError, Problems
from xvagraph.inputs._book import Book
from xvagraph.inputs._observables import Step, needed
from xvagraph.inputs._products import Exercise, Flow, MarketView, Product
from xvagraph.inputs._simulation import Simulation
from xvagraph.inputs._trades import Trade

MOST_DAYS = 2_000
_LIBRARIES = ("xvagraph", "numpy", "scipy", "contextlib")
#: The sign of the amount that each party gains by exercising.
_PARTIES = {"bank": 1, "counterparty": -1}


@dataclass(frozen=True)
class Payment:
    """The step `amount`, paid on a `day`. `party` is 0 for a flow, and otherwise that of an exercise."""

    day: int
    amount: int
    currency: str
    party: int


@dataclass(frozen=True)
class Program:
    """`values` has the step of the user's own value, in `currency`, on each of some days."""

    steps: tuple[Step, ...]
    flows: tuple[Payment, ...]
    rights: tuple[Payment, ...]
    values: dict[int, int]
    currency: str

    @property
    def last_day(self) -> int:
        return max((each.day for each in (*self.flows, *self.rights)), default=0)

    @property
    def days(self) -> list[int]:
        """Those after today on which the payoff reads the market, or can be ended."""
        behind = needed(self.steps, [each.amount for each in (*self.flows, *self.rights)])
        return sorted({*(self.steps[each].day for each in behind), *(each.day for each in self.rights)} - {0})

    def names(self, operation: str) -> tuple[str, ...]:
        """What the observations of one kind are of."""
        terms = (term for step in self.steps if step.operation == operation for term in step.terms)
        return tuple(sorted({each for each in terms if isinstance(each, str)}))


class Script(Trade):
    """Stands for a `product` in a book that is being wired."""

    product: InstanceOf[Product]
    program: InstanceOf[Program]
    asset_currencies: tuple[str, ...]

    def _pricer(self) -> str:
        return "scripts"

    def _index_names(self) -> tuple[str | None, ...]:
        return self.program.names("rate")

    def _asset_names(self) -> tuple[str, ...]:
        return self.program.names("price")

    def _currency_names(self) -> tuple[str | None, ...]:
        program = self.program
        paid = (each.currency for each in (*program.flows, *program.rights))
        return program.currency, *paid, *program.names("fx"), *program.names("bond"), *self.asset_currencies


def scripted(book: Book, today: dt.date, simulation: Simulation) -> Book:
    """The book with each product's payoff as it is now. Nothing is remembered, since its code may be edited."""
    if not book._products:
        return book
    problems, scripts, known = Problems(), [], simulation._assets
    for product in book._products:
        with problems.gather():
            program = recorded(product, today, [0])[0]
            currencies = tuple(
                simulation._currency_of(each) for each in program.names("price") if each in known
            )
            own = {name: getattr(product, name) for name in Trade.model_fields}
            scripts.append(Script(**own, product=product, program=program, asset_currencies=currencies))
    problems.raise_any()
    return book.change(amend=scripts)


def recorded(
    product: Product, today: dt.date, days: Iterable[int]
) -> tuple[Program, list[Callable[..., float]]]:
    """The program, with any value of the user's own on `days`, and the pricers that its steps interpolate."""
    market = MarketView(today)
    with _blamed(product, "its payoff"):
        given = product.payoff(market)
        listed = [given] if given is None or isinstance(given, Flow | Exercise) else list(given)
        if not listed:
            raise InputError("it has no flows. Yield or return at least one `Flow` or `Exercise`.")
        payments = [_payment(each, market, product.currency) for each in listed]
        if market._pricers:
            raise InputError(
                "it calls `interpolated`, which serves only `future_value`. Move the call there."
            )
        live = sorted((each for each in payments if each.day > 0), key=lambda each: each.day)
        program = _pruned(market, live, {}, product.currency)
        if len(observed := set(program.days)) > MOST_DAYS:
            raise InputError(f"it reads the market on {len(observed):,} dates. Use at most {MOST_DAYS:,}.")
    if (valuation := product._valuation()) is None:
        return program, []
    values, steps = {}, market._tape.steps
    with _blamed(product, "its future value"):
        for day in sorted({*days, *(each.day for each in program.rights)}):
            if day < program.last_day:
                date = today + dt.timedelta(day)
                values[day] = _known_by(valuation(market, date), date, market)
                read = {steps[each].day for each in needed(steps, [values[day]])}
                if other := read - observed - {0, day}:
                    raise InputError(
                        f"on {date} it reads the market of {today + dt.timedelta(min(other))}. "
                        "Read only that of the date itself, and of the dates that the payoff reads."
                    )
    return _pruned(market, live, values, product.currency), market._pricers


def _payment(given: Any, market: MarketView, currency: str) -> Payment:
    if not isinstance(given, Flow | Exercise):
        raise InputError(
            f"it gives {given!r:.60}. Yield or return each payment as a `Flow` or an `Exercise`."
        )
    if isinstance(given, Exercise) and given.by not in _PARTIES:
        raise InputError(f'an exercise is `by` "bank" or "counterparty", not {given.by!r:.60}.')
    amount, party = _known_by(given.amount, given.date, market), _PARTIES.get(getattr(given, "by", ""), 0)
    return Payment(market._day(given.date), amount, (given.currency or currency).strip().upper(), party)


def _known_by(amount: Any, date: dt.date | str, market: MarketView) -> int:
    place = market._tape.place(amount)
    if (day := market._tape.steps[place].day) > max(market._day(date), 0):
        raise InputError(
            f"its amount for {date} depends on the market of {market._today + dt.timedelta(day)}, which is "
            "not known by then. Correct one of the dates."
        )
    return place


def _pruned(market: MarketView, live: list[Payment], values: dict[int, int], currency: str) -> Program:
    steps = market._tape.steps
    places = {
        old: new for new, old in enumerate(needed(steps, [*(e.amount for e in live), *values.values()]))
    }
    kept = tuple(replace(steps[old], inputs=tuple(places[e] for e in steps[old].inputs)) for old in places)
    moved = [replace(each, amount=places[each.amount]) for each in live]
    flows, rights = (
        tuple(each for each in moved if bool(each.party) == is_right) for is_right in (False, True)
    )
    return Program(kept, flows, rights, {day: places[old] for day, old in values.items()}, currency)


@contextmanager
def _blamed(product: Product, subject: str) -> Iterator[None]:
    """Any failure of the user's code is bad input."""
    try:
        yield
    except Exception as error:
        raise InputError(f"{product._where()}, in {subject}{failure(error)}") from error


def failure(error: Exception) -> str:
    """The last line of the user's own that an error passed, and its cause."""
    lines = [
        f" ({Path(frame.f_code.co_filename).name}, line {line})"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").partition(".")[0] not in _LIBRARIES
    ]
    cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return f"{''.join(lines[-1:])}: {cause}"
