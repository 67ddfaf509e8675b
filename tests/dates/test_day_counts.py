import datetime as dt
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given

from tests.dates.oracle import QL_DAY_COUNTS, day_counts, days, to_ql
from xvagraph._errors import InputError
from xvagraph.dates._day_counts import DAY_COUNTS, day_count_name, year_fraction
from xvagraph.dates._tenors import day_number


@given(day_counts, days(), days())
def test_year_fractions_match_quantlib(name, one, other):
    start, end = sorted([one, other])
    expected = QL_DAY_COUNTS[name].yearFraction(to_ql(start), to_ql(end))
    assert year_fraction(start, end, name) == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("name", DAY_COUNTS)
def test_every_pair_of_month_ends_matches_quantlib(name):
    turns = [day_number(dt.date(year, month, 1)) for year in (2023, 2024) for month in (1, 3, 5, 9)]
    pairs = list(combinations([turn + shift for turn in turns for shift in (-3, -2, -1, 0)], 2))
    expected = [QL_DAY_COUNTS[name].yearFraction(to_ql(start), to_ql(end)) for start, end in pairs]
    np.testing.assert_allclose(year_fraction(*np.array(pairs).T, name), expected, rtol=0, atol=1e-14)


def test_spellings_of_a_day_count_have_one_name():
    texts = ["a360", "Actual/365 (Fixed)", "Act/Act ISDA", "30/360 (Bond Basis)", "30/360 US", "30e/360"]
    assert [day_count_name(text) for text in texts] == list(QL_DAY_COUNTS)


@pytest.mark.parametrize("text", ["ACT/ACT ICMA", "30E/360 ISDA", "BUS/252", ""])
def test_a_similar_day_count_is_not_taken_for_a_supported_one(text):
    with pytest.raises(InputError, match="no supported day count"):
        day_count_name(text)
