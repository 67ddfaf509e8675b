"""Values as ORE spells them."""

import datetime as dt
import math
import re
from collections.abc import Callable
from functools import lru_cache

from xvagraph._errors import InputError
from xvagraph.dates._calendars import calendar_name, roll_name
from xvagraph.dates._day_counts import day_count_name
from xvagraph.dates._tenors import checked_date, tenor_name
from xvagraph.files._dates import date_readings
from xvagraph.files._text import cleaned, quoted

_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_FLAGS = dict.fromkeys(("y", "yes", "true", "1"), True) | dict.fromkeys(("n", "no", "false", "0"), False)
_FREQUENCIES = {
    spelling: tenor
    for tenor, names in {
        "1Y": "a annual",
        "6M": "s semiannual",
        "3M": "q quarterly",
        "2M": "b bimonthly",
        "1M": "m monthly",
        "1W": "w weekly",
    }.items()
    for spelling in names.split()
}
_INDEX_NAMES = {"EUR-ESTER": "EUR-ESTR", "JPY-TONAR": "JPY-TONA"}


class Unsupported(InputError):
    """Valid for ORE, as far as we can tell, but beyond what we price."""


@lru_cache(maxsize=2**12)
def number(text: str) -> float:
    if len(text) > 64 or not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text)):
        raise InputError(f"{quoted(text)} is no number. Write it like 1250000 or 0.025.")
    return value


def whole(text: str) -> int:
    value = number(text)
    if not value.is_integer():
        raise InputError(f"{quoted(text)} is no whole number.")
    return int(text) if text.isdigit() else int(value)


def business_days(text: str) -> int:
    return whole(text.upper().removesuffix("D"))


def flag(text: str) -> bool:
    if (value := _FLAGS.get(text.lower())) is None:
        raise InputError(f"{quoted(text)} is neither true nor false.")
    return value


@lru_cache(maxsize=2**16)
def date(text: str) -> dt.date:
    """ORE puts the day first wherever the year does not come first."""
    found = date_readings(text).get("day_first")
    if found is None:
        raise InputError(f"{quoted(text)} is no date as ORE writes them. Write it like 2030-06-28.")
    return checked_date(found)


def date_or_tenor(text: str) -> dt.date | str:
    return tenor_name(text) if text[-1:].isalpha() else date(text)


def frequency(text: str) -> str:
    return _FREQUENCIES.get(text.lower()) or tenor_name(text)


@lru_cache(maxsize=2**12)
def plain_name(text: str) -> str:
    """An id, tidied as the native tables tidy theirs."""
    text = cleaned(text)
    return (
        text if text.isprintable() else " ".join("".join(c if c.isprintable() else " " for c in text).split())
    )


def listed(text: str) -> list[str]:
    return [part.strip() for part in text.split(",") if part.strip()]


def numbers(text: str) -> tuple[float, ...]:
    return tuple(map(number, listed(text)))


@lru_cache(maxsize=1024)
def index_name(text: str) -> str:
    """Our name for one of ORE's indices."""
    name = re.sub("-1Y$", "-12M", text.upper()).removesuffix("-1D").removesuffix("-ON")
    return _INDEX_NAMES.get(name, name)


def _convention(name_of: Callable[[str], str]) -> Callable[[str], str]:
    """ORE has more conventions than we do, so a name that we do not know counts as unsupported."""

    @lru_cache(maxsize=1024)
    def parse(text: str) -> str:
        try:
            return name_of(text)
        except InputError as error:
            raise Unsupported(*error.problems) from None

    return parse


def _day_count_name(text: str) -> str:
    """Plain 30/360 is the US variant for ORE, and the bond basis for us."""
    return day_count_name("30U/360" if text == "30/360" else text)


calendar, day_count, roll = _convention(calendar_name), _convention(_day_count_name), _convention(roll_name)
