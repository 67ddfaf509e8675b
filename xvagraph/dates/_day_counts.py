"""Day counts: the length in years of periods between day numbers."""

from functools import lru_cache

import numpy as np

from xvagraph._arrays import Floats
from xvagraph._errors import InputError, choices
from xvagraph.dates._calendars import squeezed
from xvagraph.dates._months import Whole, month_of, month_start

#: Name: other spellings, in which "act" also stands for "actual".
DAY_COUNTS = {
    "ACT/360": "a360",
    "ACT/365F": "a365 a365f act365 act365fixed a365fixed",
    "ACT/ACT": "act actactisda aa",
    "30/360": "30360bondbasis bondbasis 360360",
    "30U/360": "30360us 30us360 30360usa t360",
    "30E/360": "30e360eurobondbasis 30360eurobondbasis eurobondbasis 30360e 30360icma",
}

_NAMES = {squeezed(each): name for name, others in DAY_COUNTS.items() for each in (name, *others.split())}


@lru_cache(maxsize=256)
def day_count_name(text: str) -> str:
    """The one spelling of a day count."""
    name = _NAMES.get(squeezed(text).replace("actual", "act"))
    if name is None:
        raise InputError(f'"{text}" is no supported day count. {choices(text, DAY_COUNTS)}')
    return name


def year_fraction(start: Whole, end: Whole, day_count: str) -> Floats:
    """Years from `start` to `end`. ACT/ACT is ISDA's, and 30/360 the bond basis."""
    name = day_count_name(day_count)
    if name == "ACT/360":
        return np.subtract(end, start) / 360.0
    if name == "ACT/365F":
        return np.subtract(end, start) / 365.0
    if name == "ACT/ACT":
        (start_year, start_share), (end_year, end_share) = _year_and_share(start), _year_and_share(end)
        return (end_year - start_year) + (end_share - start_share)
    return _thirty_360(start, end, name)


def _year_and_share(days: Whole) -> tuple[Floats, Floats]:
    year = month_of(days) // 12
    first = month_start(12 * year)
    return year.astype(np.float64), (days - first) / (month_start(12 * year + 12) - first)


def _thirty_360(start: Whole, end: Whole, name: str) -> Floats:
    start_month, end_month = month_of(start), month_of(end)
    start_day = np.minimum(start - month_start(start_month) + 1, 30)
    end_day = end - month_start(end_month) + 1
    if name == "30U/360":
        from_february_end = (start_month % 12 == 1) & (start + 1 == month_start(start_month + 1))
        to_february_end = (end_month % 12 == 1) & (end + 1 == month_start(end_month + 1))
        start_day = np.where(from_february_end, 30, start_day)
        end_day = np.where(from_february_end & to_february_end, 30, end_day)
    end_day = np.where((start_day == 30) | (name == "30E/360"), np.minimum(end_day, 30), end_day)
    years: Floats = (30 * (end_month - start_month) + end_day - start_day) / 360.0
    return years
