"""Accrual schedules, built for many legs at once."""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from xvagraph._arrays import Bools, Ints
from xvagraph._errors import InputError
from xvagraph.dates._calendars import calendar
from xvagraph.dates._months import add_months, month_end, month_of
from xvagraph.dates._tenors import FIRST_DATE, LAST_DATE, date_of, day_number, tenor_length

MOST_PERIODS = 20_000  # of one leg: daily for more than fifty years

_ONCE = day_number(LAST_DATE) - day_number(FIRST_DATE) + 100  # a step in days that overshoots any leg
_LONGEST_ROLL = 31

Label = TypeVar("Label", bound=Hashable)


class Rule(NamedTuple):
    """How a leg is cut into periods. `frequency` is a tenor or "once"; `end_roll` defaults to `roll`.

    With the `stub` first, regular dates count back from the end, and otherwise forward from the start.
    `end_of_month` moves them to month ends if they count from a month's last business day, or a later day.
    """

    frequency: str
    calendar: str
    roll: str = "modified_following"
    end_roll: str | None = None
    end_of_month: bool = False
    stub: str = "short_first"


class Periods(NamedTuple):
    """Rolled periods, by leg and then by date. A leg in `faults` has none, and the reason instead."""

    leg: Ints
    start: Ints
    end: Ints
    faults: dict[int, str]


def grouped(labels: Sequence[Label], codes: Ints) -> Iterator[tuple[Label, Ints | slice]]:
    """Each distinct label in use, with the rows whose code points at it."""
    distinct = {label: number for number, label in enumerate(dict.fromkeys(labels))}
    if len(distinct) == 1:
        yield labels[0], slice(None)
        return
    numbers = np.array([distinct[label] for label in labels], dtype=np.int32)[codes]
    for label, number in distinct.items():
        rows = (numbers == number).nonzero()[0]
        if rows.size:
            yield label, rows


def schedule(rule: Rule, start: int, end: int) -> Ints:
    """The rolled dates of one leg, from its start to its end."""
    starts, ends = np.array([start]), np.array([end])
    periods = schedules([rule], np.zeros(1, dtype=np.intp), starts, ends, starts, ends)
    if periods.faults:
        raise InputError(f"the schedule {periods.faults[0]}")
    return np.append(periods.start[:1], periods.end)


def schedules(rules: Sequence[Rule], rule: Ints, start: Ints, end: Ints, first: Ints, last: Ints) -> Periods:
    """The periods of legs that follow `rules[rule]` between the unrolled days `start` and `end`.

    Regular periods lie between `first` and `last`, which equal `start` and `end` unless a stub is given
    by its date. Dates that roll onto one another are merged.
    """
    steps = [(0, _ONCE) if each.frequency == "once" else tenor_length(each.frequency) for each in rules]
    months, length = np.array(steps, dtype=np.int64).reshape(-1, 2)[rule].T
    faults = _faults(start, end, first, last, months + length)
    legs = np.delete(np.arange(len(rule)), list(faults))
    months, length, first, last = months[legs], length[legs], first[legs], last[legs]
    # Enough steps to pass the far end of the regular periods.
    count = np.where(months, month_of(last) - month_of(first), last - first) // (months + length) + 1
    fits = count <= MOST_PERIODS
    for leg, many in zip(legs[~fits].tolist(), count[~fits].tolist(), strict=True):
        faults[leg] = f"has about {many:,} periods; the limit is {MOST_PERIODS:,}. Lengthen its `frequency`."
    legs, months, length, first, last, count = (a[fits] for a in (legs, months, length, first, last, count))

    owner, days = _dates(rules, rule[legs], start[legs], end[legs], first, last, months, length, count)
    opens = (owner[1:] == owner[:-1]).nonzero()[0]
    period_leg, period_start, period_end = legs[owner[opens]], days[opens], days[opens + 1]
    lasts = period_end > period_start
    if lasts.all():
        return Periods(period_leg, period_start, period_end, faults)
    for leg in period_leg[~lasts].tolist():
        span = f"{date_of(start[leg])} to {date_of(end[leg])}"
        faults[leg] = f"runs from {span}, which leaves no day once both are rolled. Correct `start` or `end`."
    return Periods(period_leg[lasts], period_start[lasts], period_end[lasts], faults)


def _faults(start: Ints, end: Ints, first: Ints, last: Ints, step: Ints) -> dict[int, str]:
    in_order = (start <= first) & (first <= last) & (last <= end) & (start < end)
    faults = {}
    for leg in (~in_order | (end > day_number(LAST_DATE)) | (step == 0)).nonzero()[0].tolist():
        if end[leg] > day_number(LAST_DATE):
            faults[leg] = f"ends after {LAST_DATE}, where the calendars stop. Correct its `end`."
        elif step[leg] == 0:
            faults[leg] = 'has a `frequency` of zero. Give a tenor such as 6M, or "once".'
        elif end[leg] <= start[leg]:
            faults[leg] = (
                f"ends on {date_of(end[leg])}, which is not after its start on {date_of(start[leg])}. "
                "Correct `start` or `end`."
            )
        else:
            faults[leg] = (
                f"has regular periods from {date_of(first[leg])} to {date_of(last[leg])}, but runs from "
                f"{date_of(start[leg])} to {date_of(end[leg])}. Correct `first_date` or `last_date`."
            )
    return faults


def _dates(
    rules: Sequence[Rule],
    rule: Ints,
    start: Ints,
    end: Ints,
    first: Ints,
    last: Ints,
    months: Ints,
    length: Ints,
    count: Ints,
) -> tuple[Ints, Ints]:
    """(leg, rolled day) of each date. Each leg is laid out as: start, `count` + 1 regular dates, end."""
    flags = [(each.stub.endswith("first"), each.stub.startswith("long"), each.end_of_month) for each in rules]
    backward, long, to_month_end = np.array(flags, dtype=bool).reshape(-1, 3)[rule].T
    size = count + 3
    tail = np.cumsum(size) - 1
    head = tail - size + 1
    leg = np.repeat(np.arange(len(rule)), size)

    seed = np.where(backward, last, first)
    to_month_end = to_month_end & (months > 0)
    number = np.arange(len(leg)) - np.where(backward, tail - 1, head + 1)[leg]
    number[head] = number[tail] = 0
    regular = add_months(seed[leg], number * months[leg], to_month_end[leg]) + number * length[leg]

    days = np.minimum(np.maximum(regular, first[leg]), last[leg])
    days[head], days[tail] = start, end
    inner = (days > start[leg]) & (days < end[leg])
    if to_month_end.any():
        for name, rows in grouped([each.calendar for each in rules], rule):
            to_month_end[rows] &= calendar(name).is_month_end(seed[rows])
        moved = to_month_end[leg] & inner & (days == regular)
        days[moved] = month_end(days[moved])

    rolls = [(each.calendar, each.roll) for each in rules]
    days = _rolled(days, rolls, rule[leg])
    if long.any():
        # A stub that is given by its date stays as it is.
        long = long & np.where(backward, first == start, last == end)
        regular = np.clip(regular, (start - _LONGEST_ROLL)[leg], (end + _LONGEST_ROLL)[leg])
        regular = np.where(to_month_end[leg] & ~inner, month_end(regular), regular)
        regular = np.where(inner, days, _rolled(regular, rolls, rule[leg]))
        edge = days[np.where(backward, head, tail)]
        is_odd = np.bincount(leg, regular == edge[leg], len(rule)) == 0
        _lengthen_stubs(inner, leg, number, backward, long & is_odd)
    if any(each.end_roll not in (None, each.roll) for each in rules):
        days[tail] = _rolled(end, [(each.calendar, each.end_roll or each.roll) for each in rules], rule)

    kept = inner & (days > days[head][leg]) & (days < days[tail][leg])
    kept[1:] &= days[1:] != days[:-1]
    kept[head] = kept[tail] = True
    return leg[kept], days[kept]


def _lengthen_stubs(inner: Bools, leg: Ints, number: Ints, backward: Bools, wanted: Bools) -> None:
    """Strike from `inner` the regular date that is next to each wanted leg's stub."""
    outermost = inner & ~np.where(backward[leg], np.roll(inner, 1), np.roll(inner, -1))
    inner[outermost & wanted[leg] & (number != 0)] = False


def _rolled(days: Ints, rolls: Sequence[tuple[str, str]], codes: Ints) -> Ints:
    rolled = np.empty_like(days)
    for (name, roll), rows in grouped(rolls, codes):
        rolled[rows] = calendar(name).adjust(days[rows], roll)
    return rolled
