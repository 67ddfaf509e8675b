"""Numbers as people write them: 1,234.5 or 1.234,5 or 1 234,5; 2.5%, 25bp and 10m."""

import math
import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

from xvagraph._errors import InputError
from xvagraph.files._reading import setting
from xvagraph.files._text import quoted

FRACTIONS = {"%": -2, "bp": -4, "bps": -4}
MULTIPLES = {"k": 3, "m": 6, "mm": 6, "mn": 6, "mio": 6, "b": 9, "bn": 9}

_LONGEST = 64
#: Most numbers in a large file are like this: no unit, and a point that cannot mark thousands.
_PLAIN = re.compile(r"-?(?:0\.[0-9]{1,20}|[0-9]{1,20}(?:\.(?:[0-9]{1,2}|[0-9]{4,20}))?)")
_PARTS = re.compile(r"([+-]?) ?([0-9.,' ]*[0-9][.,]?)(?:e([+-]?[0-9]{1,3}))? ?(%|[a-z]{1,3})?")
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})


def _digits(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?P<gap>[{other}' ])[0-9]{{3}}(?:(?P=gap)[0-9]{{3}})*"
    lakhs = r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if other == "," else ""
    return re.compile(rf"(?P<whole>[0-9]*|{grouped}{lakhs})(?:[{mark}](?P<fraction>[0-9]*))?")


_DIGITS = {"point": _digits(".", ","), "comma": _digits(",", ".")}


class Spelling(NamedTuple):
    """What a text can mean: its digits under each decimal mark that fits, its exponent and its unit."""

    digits: dict[str, str]
    exponent: int
    unit: str


def spelling(text: str) -> Spelling | None:
    """The readings of a number, or None if the text is no number."""
    if len(text) > _LONGEST:
        return None
    if not text.isascii():
        if any(unicodedata.category(letter) == "No" for letter in text):
            return None  # normalising would turn a footnote's raised 2 into a digit
        text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
    text = text.strip().lower()
    if text[:1] == "(" and text[-1:] == ")":
        text = "-" + text[1:-1]
    parts = _PARTS.fullmatch(text)
    if parts is None:
        return None
    sign, body, exponent, unit = parts.groups("")
    if unit and unit not in FRACTIONS and unit not in MULTIPLES:
        return None
    digits = {}
    for mark, pattern in _DIGITS.items():
        if match := pattern.fullmatch(body):
            digits[mark] = f"{sign}0{''.join(filter(str.isdigit, match['whole']))}.{match['fraction'] or ''}"
    if len(set(digits.values())) == 2 and (unit == "%" or exponent):
        # Nobody groups the thousands of a percentage or a mantissa.
        del digits["point" if "," in body else "comma"]
    return Spelling(digits, int(exponent or 0), unit) if digits else None


def number(text: str, units: dict[str, int], decimal: Callable[[], str | None], bare: int = 0) -> float:
    """The value of a text that may carry one of `units`, and is otherwise scaled by 10 ** `bare`.

    `decimal` is asked for the mark only when both fit, as in 1,234.
    """
    if _PLAIN.fullmatch(text):
        return float(f"{text}e{bare}")
    spelt = spelling(text)
    if spelt is None and any(unicodedata.category(letter) == "Sc" for letter in text[:_LONGEST]):
        raise InputError(
            f"{quoted(text)} has a currency sign, which may contradict the row's currency. "
            "Format the cells as plain numbers."
        )
    if spelt is None:
        raise InputError(f"{quoted(text)} is no number. Write it like 1250000, 1.25m, 0.025, 2.5% or 25bp.")
    if spelt.unit and spelt.unit not in units:
        raise InputError(f'{quoted(text)} cannot be in "{spelt.unit}" here. Write the plain number.')
    readings = set(spelt.digits.values())
    if len(readings) > 1:
        mark = decimal()
        if mark is None:
            small, large = sorted(abs(float(each)) for each in readings)
            raise InputError(
                f"{quoted(text)} may be {small:g} or {large:g}, and nothing else in the table settles it. "
                f"To say which is the decimal mark, {setting('decimal', 'point', 'comma')}."
            )
        readings = {spelt.digits[mark]}
    # Scaling the text, not the float, makes 2.55% the same bits as 0.0255.
    value = float(f"{readings.pop()}e{spelt.exponent + units.get(spelt.unit, bare)}")
    if not math.isfinite(value):
        raise InputError(f"{quoted(text)} is too large a number.")
    return value
