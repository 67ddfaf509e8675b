import datetime as dt

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.dates.oracle import QL_CALENDARS, QL_ROLLS, calendars, days, from_ql, rolls, to_ql
from xvagraph._errors import InputError
from xvagraph.dates._schedules import Rule, schedule, schedules
from xvagraph.dates._tenors import date_of, day_number


@st.composite
def legs(draw, stubs=("short_first", "short_last"), dated_stubs=True):
    """(rule, start, end, first, last)."""
    frequency = draw(st.sampled_from(["1D", "1W", "4W", "1M", "3M", "6M", "1Y", "once"]))
    start = draw(days(1960, 2060))
    if frequency in ("1D", "1W"):
        end = start + draw(st.integers(20, 120))
    else:
        whole = from_ql(
            to_ql(start) + ql.Period(draw(st.integers(1, 24)) * draw(st.sampled_from([1, 3, 12])), ql.Months)
        )
        end = whole + draw(st.just(0) | st.integers(-4, 4))
    roll, end_of_month = draw(rolls), draw(st.booleans())
    first, last = start, end
    # QuantLib would move a stub's given date to the month's end, where we keep it.
    if dated_stubs and not end_of_month and frequency != "once" and end - start > 100:
        first += draw(st.just(0) | st.integers(1, 45))
        last -= draw(st.just(0) | st.integers(10, 45))
    end_roll = None if frequency == "1D" else draw(st.sampled_from([None, "unadjusted"]))
    rule = Rule(frequency, draw(calendars), roll, end_roll, end_of_month, draw(st.sampled_from(stubs)))
    return rule, start, end, first, last


def quantlib_schedule(rule, start, end, first, last):
    return ql.Schedule(
        to_ql(start),
        to_ql(end),
        ql.Period(ql.Once) if rule.frequency == "once" else ql.Period(rule.frequency),
        QL_CALENDARS[rule.calendar],
        QL_ROLLS[rule.roll],
        QL_ROLLS[rule.end_roll or rule.roll],
        ql.DateGeneration.Backward if rule.stub.endswith("first") else ql.DateGeneration.Forward,
        rule.end_of_month,
        ql.Date() if first == start else to_ql(first),
        ql.Date() if last == end else to_ql(last),
    )


def together(many):
    rules, *dates = zip(*many, strict=True)
    return schedules(rules, np.arange(len(many)), *map(np.array, dates))


def dates_of(periods, leg):
    mine = periods.leg == leg
    assert periods.start[mine][1:].tolist() == periods.end[mine][:-1].tolist()
    return [*periods.start[mine][:1].tolist(), *periods.end[mine].tolist()]


def iso(rule, start, end):
    bounds = (day_number(dt.date.fromisoformat(each)) for each in (start, end))
    return [str(date_of(day)) for day in schedule(rule, *bounds)]


@settings(max_examples=200)
@given(st.lists(legs(), min_size=1, max_size=6))
def test_legs_built_together_each_match_quantlib(many):
    periods = together(many)
    for number, leg in enumerate(many):
        assert dates_of(periods, number) == [from_ql(date) for date in quantlib_schedule(*leg)]


@settings(max_examples=150)
@given(st.lists(legs(stubs=("long_first", "long_last"), dated_stubs=False), min_size=1, max_size=4))
def test_a_long_stub_joins_quantlibs_odd_period_to_its_neighbour(many):
    many = [(rule._replace(end_roll=None, end_of_month=False), *dates) for rule, *dates in many]
    periods = together(many)
    for number, leg in enumerate(many):
        short = quantlib_schedule(*leg)
        expected = [from_ql(date) for date in short]
        is_first = leg[0].stub == "long_first"
        if len(expected) > 2 and not short.isRegular(1 if is_first else len(expected) - 1):
            # QuantLib calls a period odd even if rolling makes it regular, so check that it is.
            wider = (leg[1] - 400, leg[2]) if is_first else (leg[1], leg[2] + 400)
            regular = [from_ql(date) for date in quantlib_schedule(leg[0], *wider, *wider)]
            if expected[0 if is_first else -1] not in regular:
                del expected[1 if is_first else -2]
        assert dates_of(periods, number) == expected


@pytest.mark.parametrize(
    ("stub", "inner"),
    [
        ("short_first", ["2026-03-15", "2026-09-15"]),
        ("long_first", ["2026-09-15"]),
        ("short_last", ["2026-07-15", "2027-01-15"]),
        ("long_last", ["2026-07-15"]),
    ],
)
def test_the_odd_two_months_go_where_the_stub_says(stub, inner):
    assert iso(Rule("6M", "NONE", stub=stub), "2026-01-15", "2027-03-15")[1:-1] == inner


def test_whole_month_ends_have_no_stub_to_lengthen():
    rule = Rule("3M", "TARGET", end_of_month=True, stub="long_last")
    assert iso(rule, "2026-02-27", "2026-11-30") == ["2026-02-27", "2026-05-29", "2026-08-31", "2026-11-30"]


@pytest.mark.parametrize(
    ("frequency", "start", "end", "message"),
    [
        ("1D", "2026-01-01", "2126-01-01", "36,525 periods; the limit is 20,000"),
        ("0D", "2026-01-01", "2027-01-01", "`frequency` of zero"),
        ("3M", "2026-01-05", "2025-01-05", "not after its start"),
        ("3M", "2026-01-03", "2026-01-04", "no day once both are rolled"),
        ("3M", "2026-01-05", "2199-01-05", "ends after 2150-12-31"),
    ],
)
def test_an_impossible_schedule_is_refused(frequency, start, end, message):
    with pytest.raises(InputError, match=message):
        iso(Rule(frequency, "TARGET"), start, end)


def test_a_faulty_leg_leaves_the_others_whole():
    rule = Rule("1W", "NONE")
    periods = together([(rule, 0, 14, 20, 14), (rule, 0, 14, 0, 14), (rule, 5, 5, 5, 5)])
    assert sorted(periods.faults) == [0, 2]
    assert [dates_of(periods, leg) for leg in range(3)] == [[], [0, 7, 14], []]
