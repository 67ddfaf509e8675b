import datetime as dt

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from tests.dates.oracle import QL_CALENDARS, QL_ROLLS, calendars, days, from_ql, rolls, to_ql
from xvagraph._errors import InputError
from xvagraph.dates._calendars import CALENDARS, _open_days, calendar, calendar_name, roll_name
from xvagraph.dates._tenors import FIRST_DATE, LAST_DATE, day_number

many_days = st.lists(days(), min_size=1, max_size=20)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("eur", "TARGET"),
        (" Usd ", "US"),
        ("us_sofr", "US-SOFR"),
        ("United Kingdom", "UK"),
        ("ZUB,UK", "CH,UK"),
        ("TARGET,US, UK", "TARGET,UK,US"),
        ("GBP+usd+UK", "UK,US"),
        ("weekends-only", "WEEKENDS"),
        ("NullCalendar", "NONE"),
        ("null,WeekendsOnly", "WEEKENDS"),
        ("none+JPY", "JP"),
    ],
)
def test_spellings_of_a_calendar_have_one_name(text, name):
    assert calendar_name(text) == calendar_name(name) == name


def test_unknown_names_are_refused_with_a_suggestion():
    with pytest.raises(InputError, match=r'"TARGT" is no calendar\. Did you mean "TARGET"'):
        calendar_name("US,TARGT")
    with pytest.raises(InputError, match="is no calendar"):
        calendar_name("")
    with pytest.raises(InputError, match='Did you mean "following"'):
        roll_name("folowing")


def test_spellings_of_a_roll_have_one_name():
    assert [roll_name(text) for text in ("F", "ModifiedFollowing", "p", "MP", "U")] == list(QL_ROLLS)


@pytest.mark.parametrize("name", CALENDARS)
def test_each_table_has_as_many_business_days_as_quantlib_counts(name):
    country, _, market = CALENDARS[name][0].partition(".")
    kind = getattr(ql, country)
    theirs = kind(getattr(kind, market)) if market else kind()
    ours = calendar(name).business_days(day_number(FIRST_DATE), day_number(LAST_DATE))
    assert len(ours) == theirs.businessDaysBetween(to_ql(FIRST_DATE), to_ql(LAST_DATE))


@given(calendars, rolls, many_days)
def test_rolls_match_quantlib(name, roll, dates):
    expected = [from_ql(QL_CALENDARS[name].adjust(to_ql(day), QL_ROLLS[roll])) for day in dates]
    assert calendar(name).adjust(np.array(dates), roll).tolist() == expected
    assert calendar(name).adjust(dates[0], roll) == expected[0]


@pytest.mark.parametrize("count", range(-2, 3))
def test_short_steps_from_every_day_around_easter_match_quantlib(count):
    dates = day_number(dt.date(2026, 3, 28)) + np.arange(14)
    expected = [from_ql(ql.TARGET().advance(to_ql(day), count, ql.Days)) for day in dates]
    assert calendar("TARGET").advance(dates, count).tolist() == expected


@given(calendars, st.integers(-30, 30), many_days)
def test_business_day_steps_match_quantlib(name, count, dates):
    expected = [from_ql(QL_CALENDARS[name].advance(to_ql(day), count, ql.Days)) for day in dates]
    assert calendar(name).advance(np.array(dates), count).tolist() == expected
    assert calendar(name).advance(dates[0], count) == expected[0]


@given(calendars, rolls, st.sampled_from(["1W", "1M", "3M", "18M", "1Y", "30Y"]), st.booleans(), many_days)
def test_tenors_match_quantlib(name, roll, tenor, end_of_month, dates):
    theirs = QL_CALENDARS[name]
    expected = [
        from_ql(theirs.advance(to_ql(d), ql.Period(tenor), QL_ROLLS[roll], end_of_month)) for d in dates
    ]
    assert calendar(name).add_tenor(np.array(dates), tenor, roll, end_of_month).tolist() == expected
    assert calendar(name).add_tenor(dates[0], tenor, roll, end_of_month) == expected[0]


@pytest.mark.parametrize("year", [1900, 2190])
def test_a_date_outside_the_tables_is_refused_rather_than_wrapped(year):
    with pytest.raises(InputError, match="outside the calendars"):
        calendar("TARGET").adjust(day_number(dt.date(year, 6, 1)))


def test_holidays_that_other_code_edits_in_quantlib_do_not_reach_the_tables():
    before = _open_days("Sweden")
    try:
        ql.Sweden().addHoliday(ql.Date(4, 3, 2026))
        ql.Sweden().removeHoliday(ql.Date(1, 1, 2026))
        np.testing.assert_array_equal(_open_days("Sweden"), before)
    finally:
        ql.Sweden().resetAddedAndRemovedHolidays()
