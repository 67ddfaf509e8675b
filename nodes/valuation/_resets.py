"""How floating periods get their rates: from past fixings, or from a growth factor that is yet to be set."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xvagraph._arrays import Bools, Floats, Ints
from xvagraph._errors import Problems, abridged
from xvagraph.dates._calendars import calendar
from xvagraph.dates._day_counts import year_fraction
from xvagraph.dates._months import Whole
from xvagraph.dates._schedules import Rule, schedules
from xvagraph.dates._tenors import date_of
from xvagraph.inputs._conventions import Index
from xvagraph.inputs._fixings import Fixings
from xvagraph.inputs._trades import Trade

_MOST_NAMED = 3


@dataclass(frozen=True)
class Context:
    """What the trades of a group are resolved against. Dates here are day numbers, not days after today."""

    trades: Sequence[Trade]
    today: int
    currencies: tuple[str, ...]
    index_names: tuple[str, ...]
    indices: Mapping[str, Index]
    fixings: Mapping[str, Fixings]
    problems: Problems

    def refuse(self, trade: int, problem: str) -> None:
        self.problems.append(f"{self.trades[trade]._where()}: {problem}")

    def fixed_on(self, index: str, days: Ints) -> Floats:
        return self.fixings[index]._on(days) if index in self.fixings else np.full(len(days), np.nan)

    def refuse_missing(self, index: str, days: Ints, trades: Ints) -> None:
        """Note one problem for a run of missing fixings, however many trades need them."""
        first, *others = (self.trades[each] for each in np.unique(trades))
        what = f"fixing of {date_of(days[0])}, which is missing. Add it"
        if len(days) > 1:
            what = f"fixings of {date_of(days[0])} to {date_of(days[-1])}, all {len(days)} missing. Add them"
        named = abridged([f'"{each.id}"' for each in others], _MOST_NAMED)
        also = f" Also needed by {named}." if others else ""
        self.problems.append(f"{first._where()} needs the {index} {what} to the fixings.{also}")


class Resets(NamedTuple):
    """Rates of periods as `level + slope * G ** power`, where G is the index's growth from `start` to `end`.

    Where a period is not `live`, its rate is known: `slope` is 0 and the dates mean nothing.
    """

    live: Bools
    level: Floats
    slope: Floats
    fixing: Ints
    start: Ints
    end: Ints
    power: Floats | float = 1.0


def fixing_date(index: Index, start: Ints, fixing_days: Whole) -> Ints:
    holidays = calendar(index.calendar)
    # Without a lag, a period that starts on a holiday takes the fixing before it.
    return holidays.advance(start, -(fixing_days + ((fixing_days == 0) & ~holidays.is_business_day(start))))


def past_fixings(context: Context, name: str, trade: Ints, fixing: Ints) -> Floats:
    """The rates that are set already, with NaN for the rest. Today's counts as set if the history has it."""
    rates = np.full(len(fixing), np.nan)
    due = (fixing <= context.today).nonzero()[0]
    rates[due] = context.fixed_on(name, fixing[due])
    missing = due[np.isnan(rates[due]) & (fixing[due] < context.today)]
    for day in sorted(set(fixing[missing].tolist())):
        context.refuse_missing(name, np.array([day]), trade[missing[fixing[missing] == day]])
    return rates


def term_resets(
    context: Context, name: str, trade: Ints, start: Ints, end: Ints, fixing_days: Ints
) -> Resets:
    """Periods on a term rate, projected as par coupons: from this fixing's value date to the next one's."""
    index = context.indices[name]
    holidays = calendar(index.calendar)
    fixing = fixing_date(index, start, fixing_days)
    first = holidays.advance(fixing, index.fixing_days)
    last = np.maximum(holidays.advance(holidays.advance(end, -fixing_days), index.fixing_days), first + 1)
    return _simple_rates(context, name, trade, fixing, first, last)


def own_period_resets(context: Context, name: str, trade: Ints, fixing: Ints) -> Resets:
    """A term rate on some fixing dates, projected over the index's own period from each."""
    index = context.indices[name]
    holidays = calendar(index.calendar)
    first = holidays.advance(fixing, index.fixing_days)
    last = holidays.add_tenor(first, index.tenor or "", index.roll, index.end_of_month)
    return _simple_rates(context, name, trade, fixing, first, np.maximum(last, first + 1))


def _simple_rates(context: Context, name: str, trade: Ints, fixing: Ints, first: Ints, last: Ints) -> Resets:
    rate = past_fixings(context, name, trade, fixing)
    live = np.isnan(rate)
    slope = live / year_fraction(first, last, context.indices[name].day_count)
    return Resets(live, np.where(live, -slope, rate), slope, fixing, first, last)


def sub_periods(context: Context, rule: Rule, trade: Ints, start: Ints, end: Ints) -> tuple[Ints, Ints, Ints]:
    """The parts in which periods reset, counted back from their ends: each one's period, start and end."""
    parts = schedules([rule], np.zeros(len(start), np.intp), start, end, start, end)
    for period, fault in parts.faults.items():
        context.refuse(trade[period], f"a period that averages {fault}")
    return parts.leg, parts.start, parts.end


def overnight_resets(
    context: Context, name: str, trade: Ints, start: Ints, end: Ints, averaging: bool = False
) -> Resets:
    """Periods on an overnight rate. Compounded, rate = (growth so far x G - 1) / accrual.

    An average is (interest so far + (G^p - 1) / p) / accrual, with p the sum of the squares of the fixings'
    shares of the time that is left. That is the sum of the daily interest up to the square of the rate's
    variation within the period, and takes one flow in place of one a day.
    """
    index = context.indices[name]
    holidays = calendar(index.calendar)
    # A fixing holds until the next business day, so on a holiday the growth is known beyond today.
    is_fixed_today = not np.isnan(context.fixed_on(name, np.array([context.today]))[0])
    known_until = int(holidays.advance(context.today, int(is_fixed_today)))
    past = np.zeros(len(start))
    begun = (start < known_until).nonzero()[0]
    if begun.size:
        until = np.minimum(end[begun], known_until)
        past[begun] = _past_interest(context, name, trade[begun], start[begun], until, averaging)
    live = end > known_until
    accrual = year_fraction(start, end, index.day_count)
    rest = np.maximum(start, known_until)
    if not averaging:
        return Resets(
            live, np.where(live, -1.0, past) / accrual, live * (1 + past) / accrual, rest, rest, end
        )
    power = np.ones(len(start))
    if live.any():
        power[live] = _squared_days(index, rest[live], end[live]) / (end - rest)[live] ** 2
    return Resets(live, (past - live / power) / accrual, live / (power * accrual), rest, rest, end, power)


def _squared_days(index: Index, start: Ints, end: Ints) -> Floats:
    """The sum, over each period's fixings, of the square of the days for which one holds."""
    holidays = calendar(index.calendar)
    days = holidays.business_days(int(holidays.adjust(start.min(), "preceding")), int(end.max()))
    first, last = np.searchsorted(days, start, side="right") - 1, np.searchsorted(days, end) - 1
    following = holidays.advance(days, 1)
    total = np.cumsum((following - days) ** 2.0)
    rest = total[last - 1] - total[first] + (end - days[last]) ** 2
    found: Floats = np.where(last > first, rest, 0.0)
    found += (np.minimum(following[first], end) - start) ** 2
    return found


def _past_interest(context: Context, name: str, trade: Ints, start: Ints, end: Ints, simple: bool) -> Floats:
    """The interest on a unit over each period, `simple` or compounded. A holiday takes the rate before it."""
    index = context.indices[name]
    holidays = calendar(index.calendar)
    days = holidays.business_days(int(holidays.adjust(start.min(), "preceding")), int(end.max()))
    first, last = np.searchsorted(days, start, side="right") - 1, np.searchsorted(days, end) - 1
    rates = context.fixed_on(name, days)
    missing = np.isnan(rates)
    if missing.any():
        _refuse_gaps(context, name, days, missing, trade, first, last)
        rates[missing] = 0.0  # either refused, or between the periods and never read

    def interest(row: Ints | slice, since: Ints, until: Ints) -> Floats:
        earned: Floats = rates[row] * year_fraction(since, until, index.day_count)
        return earned if simple else np.log1p(earned)

    following = holidays.advance(days, 1)
    total = np.cumsum(interest(slice(None), days, following))
    rest = total[last - 1] - total[first] + interest(last, days[last], end)
    found = interest(first, start, np.minimum(following[first], end)) + np.where(last > first, rest, 0.0)
    return found if simple else np.expm1(found)


def _refuse_gaps(
    context: Context, name: str, days: Ints, missing: Bools, trade: Ints, first: Ints, last: Ints
) -> None:
    size = len(days) + 1
    needed = np.cumsum(np.bincount(first, minlength=size) - np.bincount(last + 1, minlength=size))[:-1] > 0
    edges = np.diff(missing & needed, prepend=False, append=False).nonzero()[0]
    for since, until in edges.reshape(-1, 2):
        context.refuse_missing(name, days[since:until], trade[(first < until) & (last >= since)])
