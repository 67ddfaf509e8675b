import datetime as dt

import numpy as np
import pytest

from tests.dates.oracle import QL_DAY_COUNTS, from_ql, ql_index, to_ql
from xvagraph._errors import InputError
from xvagraph.dates._calendars import calendar
from xvagraph.dates._tenors import day_number
from xvagraph.inputs._conventions import INDICES, Index

YEARS = np.arange(day_number(dt.date(2018, 6, 1)), day_number(dt.date(2020, 2, 1)))


@pytest.mark.parametrize("name", INDICES)
def test_indices_match_quantlibs(name):
    ours, theirs = INDICES[name], ql_index(name)
    assert (ours.name, ours.currency, ours.fixing_days) == (
        name,
        theirs.currency().code(),
        theirs.fixingDays(),
    )
    assert QL_DAY_COUNTS[ours.day_count] == theirs.dayCounter()
    is_open = calendar(ours.calendar).is_business_day(YEARS)
    assert is_open.tolist() == [theirs.isValidFixingDate(to_ql(day)) for day in YEARS]
    assert ours.overnight == (str(theirs.tenor()) == "1D")
    if not ours.overnight:
        starts = YEARS[calendar(ours.swap_calendar).is_business_day(YEARS)]
        ends = calendar(ours.swap_calendar).add_tenor(starts, ours.tenor, ours.roll, ours.end_of_month)
        assert ends.tolist() == [from_ql(theirs.maturityDate(to_ql(day))) for day in starts]


def test_swap_terms_that_are_left_out_follow_the_index_also_in_a_copy():
    index = Index(name="nok-nibor-6m", currency="nok", tenor="6m", day_count="A360", calendar="NOK")
    assert (index.swap_calendar, index.fixed_day_count, index.floating_frequency) == ("NO", "ACT/360", "6M")
    assert index.replace(tenor="3M").floating_frequency == "3M"
    assert index.replace(tenor="ON").floating_frequency == "1Y"
    assert INDICES["USD-LIBOR-3M"].replace(calendar="US").swap_calendar == "UK,US-LIBOR"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fixing_days": 1}, "Remove `fixing_days`"),
        ({"tenor": "0M"}, "zero"),
        ({"day_count": "30/360"}, "actual"),
    ],
)
def test_an_impossible_index_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        INDICES["EUR-ESTR"].replace(**change)
