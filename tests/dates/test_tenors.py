import datetime as dt

import pytest

from xvagraph._errors import InputError
from xvagraph.dates._tenors import date_or_tenor, tenor_length, tenor_name


@pytest.mark.parametrize(("text", "name"), [("12m", "1Y"), ("1y 6m", "18M"), ("14d", "2W"), ("1W3D", "10D")])
def test_spellings_of_a_tenor_have_one_name(text, name):
    assert tenor_name(text) == name


@pytest.mark.parametrize("text", ["", "M", "3", "-1Y", "1.5Y", "1M2D"])
def test_what_is_no_tenor_is_refused(text):
    with pytest.raises(InputError, match="is no tenor"):
        tenor_length(text)


def test_dates_and_tenors_are_told_apart():
    assert date_or_tenor(" 2030-06-28") == date_or_tenor(dt.datetime(2030, 6, 28)) == dt.date(2030, 6, 28)
    assert date_or_tenor("120m") == "10Y"
    with pytest.raises(InputError, match="outside the calendars"):
        date_or_tenor("2200-01-01")
