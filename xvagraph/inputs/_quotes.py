"""The grammar of quote names, and the values that each kind of quote may take."""

import datetime as dt
import math
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from fnmatch import translate
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from xvagraph._errors import InputError, choices
from xvagraph.dates._months import add_months
from xvagraph.dates._tenors import (
    DAYS_A_YEAR,
    LAST_DATE,
    date_or_tenor,
    day_number,
    tenor_length,
    tenor_name,
)

CURVE_KINDS = ("discount", "zero", "swap")
_MOST_CHARACTERS = 300
_CACHED_NAMES = 2**17


class Quote(NamedTuple):
    """What a quote's name says. Two spellings of one quote give equal values.

    `owner` is the curve, currency pair, credit name or currency that the quote belongs to.
    """

    family: str
    owner: str
    kind: str
    pillar: dt.date | str = ""
    tenor: str = ""

    def __str__(self) -> str:
        kind = self.kind if self.pillar else ""
        return "/".join(
            str(part) for part in (self.family, self.owner, kind, self.pillar, self.tenor) if part
        )


class _Range(NamedTuple):
    low: float
    high: float
    rule: str


_RATE = _Range(-1.0, 1.0, "Rates are decimals from -1 to 1: 2.5% is 0.025.")
_RANGES = {
    "zero": _RATE,
    "swap": _RATE,
    "discount": _Range(1e-30, 10.0, "A discount factor is positive, and 1 today: 97% is 0.97."),
    "spot": _Range(1e-12, 1e12, "A spot is a positive price."),
    "spread": _Range(0.0, 1.0, "CDS spreads are decimals from 0 to 1: 150 bp is 0.015."),
    "hazard": _Range(0.0, 5.0, "Hazard rates are decimals from 0 to 5: 2% is 0.02."),
    "recovery": _Range(0.0, 1.0, "Recoveries are decimals from 0 to 1: 40% is 0.4."),
    "normal": _Range(1e-8, 0.1, "Normal volatilities are positive decimals up to 0.1: 80 bp is 0.008."),
    "lognormal": _Range(1e-8, 5.0, "Lognormal volatilities are positive decimals up to 5: 25% is 0.25."),
}


def _curve(rest: str) -> Quote | None:
    parts = [part.strip() for part in rest.rsplit("/", 2)]
    if len(parts) != 3 or not parts[0]:
        return None
    if parts[1].lower() not in CURVE_KINDS:
        raise InputError(f'"{parts[1]}" is no kind of curve quote. {choices(parts[1], CURVE_KINDS)}')
    return Quote("curve", parts[0].upper(), parts[1].lower(), date_or_tenor(parts[2]))


def _fx(rest: str) -> Quote | None:
    match = re.fullmatch(r"([A-Z]{3})[/ -]?([A-Z]{3})", rest.upper())
    return Quote("fx", match[1] + match[2], "spot") if match and match[1] != match[2] else None


def _credit(rest: str) -> Quote | None:
    # Read from the right, since a name may hold slashes.
    name, _, pillar = rest.rpartition("/")
    head, _, kind = name.rpartition("/")
    kind = kind.strip().lower()
    name, kind = (head, kind) if head and kind in ("hazard", "spread") else (name, "spread")
    return Quote("credit", name.strip(), kind, date_or_tenor(pillar)) if name.strip() else None


def _recovery(rest: str) -> Quote | None:
    return Quote("recovery", rest, "recovery") if rest else None


def _swaption(rest: str) -> Quote | None:
    match = re.fullmatch(r"([A-Z]{3}) */ *(NORMAL|LOGNORMAL) */([^/]+)/([^/]+)", rest.upper())
    if match is None:
        return None
    if tenor_length(match[4])[0] == 0:
        raise InputError(f'give the tenor of the swap in months or years, not as "{match[4]}".')
    return Quote("swaption", match[1], match[2].lower(), date_or_tenor(match[3]), tenor_name(match[4]))


_FAMILIES: dict[str, tuple[Callable[[str], Quote | None], str]] = {
    "curve": (_curve, "curve/EUR-ESTR/zero/5Y"),
    "fx": (_fx, "fx/EURUSD"),
    "credit": (_credit, "credit/ACME/5Y or credit/ACME/hazard/5Y"),
    "recovery": (_recovery, "recovery/ACME"),
    "swaption": (_swaption, "swaption/EUR/normal/5Y/10Y or swaption/EUR/lognormal/5Y/10Y"),
}


@lru_cache(maxsize=_CACHED_NAMES)
def parse_quote(name: str) -> Quote:
    if len(name) > _MOST_CHARACTERS:
        raise InputError(f'quote "{name:.40}..." is longer than {_MOST_CHARACTERS} characters. Shorten it.')
    family, _, rest = (part.strip() for part in name.partition("/"))
    if family.lower() not in _FAMILIES:
        offer = choices(family, _FAMILIES, "Names begin with one of")
        raise InputError(f'quote "{name}": "{family}" is no kind of quote. {offer}')
    parse, example = _FAMILIES[family.lower()]
    try:
        quote = parse(rest)
    except InputError as error:
        raise InputError(f'quote "{name}": {error}') from None
    if quote is None:
        raise InputError(f'quote "{name}" cannot be read. Write it like {example}.')
    return quote


@lru_cache(maxsize=_CACHED_NAMES)
def pillar_days(pillar: dt.date | str, today: dt.date) -> int:
    """Days from today to a date, or to the end of a tenor without rolling."""
    if isinstance(pillar, dt.date):
        return (pillar - today).days
    months, days = tenor_length(pillar)
    return int(add_months(day_number(today), months)) - day_number(today) + days


def checked_quote(name: str, value: Any, today: dt.date | None = None) -> float:
    """The value of one quote as a number, or an `InputError` that says what is wrong with name or value."""
    quote = parse_quote(name)
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if math.isnan(number):
        raise InputError(
            f'quote "{name}" is {value!r:.40}, which is no number. Give its value, or remove it.'
        )
    low, high, rule = _RANGES[quote.kind]
    if not low <= number <= high:
        raise InputError(f'quote "{name}" is {number:g}. {rule}')
    if today is not None and quote.pillar:
        _check_pillar(name, quote, number, today)
    return number


def _check_pillar(name: str, quote: Quote, value: float, today: dt.date) -> None:
    days = pillar_days(quote.pillar, today)
    if days == 0 and quote.kind == "discount" and value == 1:
        return
    if days <= 0:
        raise InputError(f'quote "{name}" does not end after the market date, {today}. Remove it.')
    if days + 31 * tenor_length(quote.tenor or "0M")[0] > (LAST_DATE - today).days - 31:
        raise InputError(f'quote "{name}" runs to the end of the calendars, {LAST_DATE}. Remove it.')
    if quote.kind == "discount" and abs(zero := -math.log(value) * DAYS_A_YEAR / days) > 1:
        raise InputError(
            f'quote "{name}" is {value:g}, which implies a zero rate of {zero:.0%}. '
            "Correct the discount factor, or name the quote `zero` if it is a rate."
        )


def shifted_value(name: str, value: float, today: dt.date, bp: float, percent: float) -> float:
    """A quote scaled by `percent`, plus `bp` basis points. A discount factor moves through its zero rate."""
    quote = parse_quote(name)
    if quote.kind == "spot" and bp:
        raise InputError(f'quote "{name}" is a price. Shift it by `percent`, not by `bp`.')
    if quote.kind == "discount":
        years = pillar_days(quote.pillar, today) / DAYS_A_YEAR
        value *= math.exp(min(math.log(value) * percent / 100 - years * bp / 1e4, 100.0))
    else:
        value = value * (1 + percent / 100) + bp / 1e4
    return checked_quote(name, value, today)


class QuoteNames:
    """The names of a market's quotes, arranged for look-up. They must be valid and distinct."""

    def __init__(self, names: Iterable[str]) -> None:
        self._by_quote = {parse_quote(name): name for name in names}
        #: Names as written, by family and then by owner.
        self.owners: dict[str, dict[str, list[str]]] = {family: {} for family in _FAMILIES}
        for quote, name in self._by_quote.items():
            self.owners[quote.family].setdefault(quote.owner, []).append(name)

    @cached_property
    def _spellings(self) -> list[tuple[str, str]]:
        """(a standard spelling in lower case, the name as written)"""
        full = [(str(quote), name) for quote, name in self._by_quote.items()]
        short = [(str(q._replace(kind="")), name) for q, name in self._by_quote.items() if q.kind == "spread"]
        return [(spelling.lower(), name) for spelling, name in full + short]

    def matching(self, pattern: str) -> set[str]:
        """The quotes that a pattern stands for: `*` is any text, and `?` any one character."""
        with suppress(InputError, KeyError):
            return {self._by_quote[parse_quote(pattern)]}
        family, *parts = pattern.strip().split("/")
        for position in range(1, len(parts))[-2 if family.lower() == "swaption" else -1 :]:
            with suppress(InputError):
                parts[position] = tenor_name(parts[position])
        # Brackets are plain text in a name.
        match = re.compile(translate("/".join([family, *parts]).lower().replace("[", "[[]"))).match
        found = {name for spelling, name in self._spellings if match(spelling)}
        if family.lower() == "credit":
            # A pattern that spells out the name "A" means neither "a" nor "A/B Holdings".
            for owner in ("/".join(parts[:-1]), "/".join(parts[:-2])):
                if own := found.intersection(self.owners["credit"].get(owner, ())):
                    return own
        return found
