"""Dates as people and spreadsheets write them."""

import datetime as dt
import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress

from xvagraph._errors import InputError
from xvagraph.dates._tenors import FIRST_DATE, LAST_DATE, checked_date
from xvagraph.files._reading import setting
from xvagraph.files._text import quoted

ORDERS = frozenset({"day_first", "month_first", "year_first"})

_LONGEST = 48
_SERIAL_ZERO = dt.date(1899, 12, 30)
_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: i for i, name in enumerate(_NAMES.split(), 1) for size in (3, 4, 9)}
_CLOCK = re.compile(
    r"(?:t|,? +)(\d\d?:\d\d(?::\d\d(?:\.\d+)?)?) ?([ap]m)? ?(z|utc|[+-]\d\d:?\d\d)?$", re.ASCII
)
_WEEKDAY = re.compile(r"^(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?,? +")
_SERIAL = re.compile(r"(\d{5})(?:[.,]\d*)?", re.ASCII)
_PACKED = re.compile(r"(\d{4})(\d\d)(\d\d)(?:\.0+)?", re.ASCII)
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})", re.ASCII)
_GAP = "[-/., ]*"
_DAY, _MONTH = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", "(?P<month>[a-z]{3,9})"
_NAMED = [
    re.compile(rf"{_DAY}{_GAP}{_MONTH}{_GAP}(?P<year>\d\d|\d{{4}})", re.ASCII),
    re.compile(rf"{_MONTH}{_GAP}{_DAY}[-/., ]+(?P<year>\d\d|\d{{4}})", re.ASCII),
    re.compile(rf"(?P<year>\d{{4}}){_GAP}{_MONTH}{_GAP}{_DAY}", re.ASCII),
]


def date_readings(text: str) -> dict[str, dt.date]:
    """The date that a text is under each order of day, month and year that fits it."""
    text = unicodedata.normalize("NFKC", text[: _LONGEST + 1]).strip().lower()
    if len(text) > _LONGEST:
        return {}
    text = _WEEKDAY.sub("", text)
    if clock := _CLOCK.search(text):
        if clock[3] and clock[1].strip("0:."):
            return {}  # an instant is on different days in different places
        text = text[: clock.start()]
    if serial := _SERIAL.fullmatch(text):
        day = _SERIAL_ZERO + dt.timedelta(int(serial[1]))
        return dict.fromkeys(ORDERS, day) if FIRST_DATE <= day <= LAST_DATE else {}
    readings = {}
    for order, (year, month, day_of_month) in _fields(text).items():
        century = 0 if len(year) == 4 else 1900 if int(year) >= 90 else 2000
        if len(year) in (2, 4) and len(day_of_month) <= 2:
            with suppress(ValueError):
                readings[order] = dt.date(century + int(year), int(month), int(day_of_month))
    return readings


def _fields(text: str) -> dict[str, tuple[str, ...]]:
    """(year, month, day) by order."""
    if packed := _PACKED.fullmatch(text):
        return dict.fromkeys(ORDERS, packed.groups())
    if numeric := _NUMERIC.fullmatch(text):
        first, _, second, third = numeric.groups()
        if len(first) == 4:
            return dict.fromkeys(ORDERS, (first, second, third))
        return {
            "day_first": (third, second, first),
            "month_first": (third, first, second),
            "year_first": (first, second, third),
        }
    for pattern in _NAMED:
        if (named := pattern.fullmatch(text)) and named["month"] in _MONTHS:
            return dict.fromkeys(ORDERS, (named["year"], str(_MONTHS[named["month"]]), named["day"]))
    return {}


def date(text: str, orders: Callable[[], frozenset[str]], *, settable: bool = True) -> dt.date:
    """The date in a text. `orders` is asked which orders the table allows only when they differ here."""
    readings = date_readings(text)
    if not readings and (clock := _CLOCK.search(text[:_LONGEST].lower())) and clock[3]:
        raise InputError(
            f"{quoted(text)} is no date, but an instant whose day depends on the place. "
            "Write it like 2030-06-28, without a time zone."
        )
    if not readings:
        raise InputError(f"{quoted(text)} is no date. Write it like 2030-06-28, without a time zone.")
    dates = set(readings.values())
    if len(dates) > 1:
        dates = {readings[order] for order in orders() & set(readings)} or dates
    if len(dates) > 1:
        remedy = f", or {setting('date_order', *sorted(readings))}" if settable else ""
        raise InputError(
            f"{quoted(text)} may be {' or '.join(map(str, sorted(dates)))}, and no other date settles it. "
            f"Write dates like 2030-06-28{remedy}."
        )
    return checked_date(dates.pop())
