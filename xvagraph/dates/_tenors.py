"""Tenors such as 3M, and the day numbers that stand for dates inside kernels."""

import datetime as dt
import re
from functools import lru_cache
from typing import Any

from xvagraph._errors import InputError

FIRST_DATE = dt.date(1950, 1, 1)
LAST_DATE = dt.date(2150, 12, 31)
DAYS_A_YEAR = 365.0  # curves, models and hazard rates all measure time Act/365F

_EPOCH = dt.date(1970, 1, 1).toordinal()
_TENOR = re.compile(r"(?:(\d{1,3})Y)?(?:(\d{1,4})M)?|(?:(\d{1,4})W)?(?:(\d{1,5})D)?", re.ASCII)


def day_number(date: dt.date) -> int:
    """Days since 1970-01-01, which is how `datetime64[D]` counts."""
    return date.toordinal() - _EPOCH


def date_of(day: int) -> dt.date:
    return dt.date.fromordinal(int(day) + _EPOCH)


@lru_cache(maxsize=4096)
def tenor_length(tenor: str) -> tuple[int, int]:
    """(months, days) of a tenor. One of the two is zero."""
    text = tenor.replace(" ", "").upper()
    match = _TENOR.fullmatch(text)
    if not text or match is None:
        raise InputError(f'"{tenor}" is no tenor. Write it like 14D, 2W, 6M, 10Y or 1Y6M.')
    years, months, weeks, days = (int(part or 0) for part in match.groups())
    return 12 * years + months, 7 * weeks + days


def tenor_name(tenor: str) -> str:
    """The one spelling of a tenor: 12m is 1Y, and 14d is 2W."""
    months, days = tenor_length(tenor)
    if months:
        return f"{months}M" if months % 12 else f"{months // 12}Y"
    return f"{days // 7}W" if days and days % 7 == 0 else f"{days}D"


def days_in(tenor: str) -> int:
    """The length of a tenor in calendar days, at 30 to a month."""
    months, days = tenor_length(tenor)
    return 30 * months + days


def checked_date(date: dt.date) -> dt.date:
    if not FIRST_DATE <= date <= LAST_DATE:
        raise InputError(f"{date} is outside the calendars, which run from {FIRST_DATE} to {LAST_DATE}.")
    return date


def date_or_tenor(value: Any) -> dt.date | str:
    """A date from a date or its ISO spelling, and otherwise a tenor's name."""
    if isinstance(value, dt.date):
        return checked_date(value.date() if isinstance(value, dt.datetime) else value)
    try:
        text = str(value).strip()
        parsed = tenor_name(text) if text[-1:].isalpha() else dt.date.fromisoformat(text)
    except ValueError:
        raise InputError(f'"{value}" is neither a date like 2030-06-28 nor a tenor like 10Y.') from None
    return parsed if isinstance(parsed, str) else checked_date(parsed)
