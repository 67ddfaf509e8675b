"""The terms of a swap's legs, with everything that the trade leaves out filled in from its indices."""

from collections.abc import Mapping
from dataclasses import dataclass
from operator import attrgetter

from xvagraph._errors import InputError, Problems, choices
from xvagraph.dates._calendars import calendar_name, currency_calendar
from xvagraph.dates._schedules import Rule
from xvagraph.inputs._conventions import Index
from xvagraph.inputs._trades import Leg, Swap
from xvagraph.nodes.valuation._fx_resets import FxTerms

SIDES = ("pay", "receive")

_LEG_FIELDS = (
    *("index", "currency", "frequency", "day_count", "calendar", "roll", "end_roll", "payment_roll"),
    *("end_of_month", "stub", "fixing_days", "payment_lag", "averaging", "reset_frequency"),
    *("in_arrears", "resetting", "fx_fixing_days", "fx_calendar", "fx_source"),
)

#: Everything that `swap_terms` reads. Few swaps of a book differ in it, so most share their terms.
terms_key = attrgetter("currency", "exchange", *(f"{side}.{name}" for side in SIDES for name in _LEG_FIELDS))


@dataclass(frozen=True)
class Terms:
    """A leg without its dates and amounts. `index` is "" for a fixed leg."""

    currency: str
    index: str
    rule: Rule
    day_count: str
    payment_roll: str
    payment_lag: int
    fixing_days: int
    initial_exchange: bool
    final_exchange: bool
    averaging: bool
    reset_frequency: str | None
    in_arrears: bool
    fx: FxTerms | None


def known_index(name: str, indices: Mapping[str, Index]) -> Index:
    if name not in indices:
        raise InputError(
            f'the index "{name}" is unknown. Define it, or correct the name. {choices(name, indices)}'
        )
    return indices[name]


def swap_terms(swap: Swap, indices: Mapping[str, Index]) -> tuple[Terms, Terms]:
    """The terms of the paid and of the received leg."""
    problems = Problems()
    legs = swap.pay, swap.receive
    found: list[Index | None] = [None, None]
    stated = [leg.currency or swap.currency for leg in legs]
    for side, leg in enumerate(legs):
        if leg.index is None:
            continue
        with problems.gather():
            index = found[side] = known_index(leg.index, indices)
            if stated[side] not in (None, index.currency):
                problems.append(
                    f"the {SIDES[side]} leg is in {stated[side]}, but its index {leg.index} is in "
                    f"{index.currency}. Correct the index, or give each leg its own `currency`."
                )
            if index.overnight and leg.fixing_days:
                problems.append(
                    f"the {SIDES[side]} leg has `fixing_days`, but a lookback on the overnight index "
                    f"{leg.index} is not supported. Remove them."
                )
            if index.overnight and (leg.in_arrears or leg.reset_frequency):
                problems.append(
                    f"the {SIDES[side]} leg is on the overnight index {leg.index}, which fixes daily and in "
                    "arrears as it is. Remove `in_arrears` and `reset_frequency`."
                )
            stated[side] = index.currency
    problems.raise_any()
    paid, received = stated[0] or stated[1], stated[1] or stated[0]
    if paid is None or received is None:
        raise InputError("both legs are fixed, so no index tells their currency. Give a `currency`.")
    if paid == received and swap._resetting_leg():
        raise InputError(f"both legs are in {paid}, so neither can be `resetting`. Give each its `currency`.")
    exchange = swap.exchange or ("none" if paid == received else "both")
    return (
        _leg_terms(swap.pay, paid, received, found[0], found[1], exchange),
        _leg_terms(swap.receive, received, paid, found[1], found[0], exchange),
    )


def _leg_terms(
    leg: Leg, currency: str, opposite: str, own: Index | None, other: Index | None, exchange: str
) -> Terms:
    index = own or (other if other and other.currency == currency else None)
    if index is None:
        frequency, day_count, calendar, lag = "1Y", "30/360", currency_calendar(currency), 0
    else:
        frequency = index.floating_frequency if own else index.fixed_frequency
        day_count = index.day_count if own else index.fixed_day_count
        calendar, lag = index.swap_calendar, index.payment_lag
    roll = leg.roll or (index.roll if index else "modified_following")
    rule = Rule(
        leg.frequency or frequency, leg.calendar or calendar, roll, leg.end_roll, leg.end_of_month, leg.stub
    )
    return Terms(
        currency=currency,
        index=leg.index or "",
        rule=rule,
        day_count=leg.day_count or day_count,
        payment_roll=leg.payment_roll or ("following" if roll == "unadjusted" else roll),
        payment_lag=lag if leg.payment_lag is None else leg.payment_lag,
        fixing_days=own.fixing_days if own and leg.fixing_days is None else leg.fixing_days or 0,
        initial_exchange=exchange in ("initial", "both"),
        final_exchange=exchange in ("final", "both"),
        averaging=leg.averaging,
        reset_frequency=leg.reset_frequency,
        in_arrears=leg.in_arrears,
        fx=_fx_terms(leg, currency, opposite) if leg.resetting else None,
    )


def _fx_terms(leg: Leg, currency: str, constant: str) -> FxTerms:
    holidays = leg.fx_calendar or calendar_name(",".join(map(currency_calendar, (currency, constant))))
    days = 2 if leg.fx_fixing_days is None else leg.fx_fixing_days
    return FxTerms(constant, currency, leg.fx_source, holidays, days)
