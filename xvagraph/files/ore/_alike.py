"""Most swaps of a book differ from an earlier one only in names, dates and amounts. Only those are read again."""

from collections.abc import Callable, Hashable
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from xvagraph._errors import InputError
from xvagraph.files.ore._legs import OreLeg
from xvagraph.files.ore._values import date, number, plain_name

#: Free-form fields of the envelope that ORE's swap pricing reads.
PRICING_FIELDS = ("discount_curve", "security_spread")

_MOST_KEPT = 4096
_TAG, _TEXT = attrgetter("tag"), attrgetter("text")


def _one(text: str) -> tuple[float]:
    return (number(text),)


#: The terms of a leg on which no other term depends.
_FREE: dict[str, tuple[str, Callable[[str], Any]]] = {
    "start": ("ScheduleData/Rules/StartDate", date),
    "end": ("ScheduleData/Rules/EndDate", date),
    "notional": ("Notionals/Notional", _one),
    "rate": ("FixedLegData/Rates/Rate", _one),
    "spread": ("FloatingLegData/Spreads/Spread", lambda text: spread if any(spread := _one(text)) else None),
}


class _Places(NamedTuple):
    """Where the free values stand among a trade's elements. `rest` picks the texts of all the others."""

    parties: list[int]
    legs: list[list[tuple[str, int, Callable[[str], Any]]]]
    rest: Callable[[list[Any]], Any]
    seen: dict[Hashable, list[OreLeg]]


class Alike:
    """Call `recall` for each trade, and `remember` after one that had to be read in full and was sound."""

    def __init__(self) -> None:
        self._shapes: dict[Hashable, _Places | None] = {}
        self._waiting: tuple[_Places, Hashable] | None = None
        self._kept = 0

    def recall(self, trade: Element) -> tuple[list[str], list[OreLeg]] | None:
        """The netting set and counterparty, and the legs, if an earlier swap matches in all else."""
        self._waiting = None
        elements = list(trade.iter())[1:]
        if any(map(Element.keys, elements)):
            return None
        shape = *map(_TAG, elements), *map(len, elements)
        if shape not in self._shapes:
            if len(self._shapes) == _MOST_KEPT or len(elements) > _MOST_KEPT // 16:
                return None
            self._shapes[shape] = _places(trade, elements)
        if (places := self._shapes[shape]) is None:
            return None
        texts = list(map(_TEXT, elements))
        if (models := places.seen.get(rest := places.rest(texts))) is None:
            self._waiting = places, rest
            return None
        try:
            parties = [plain_name(texts[at] or "") for at in places.parties]
            legs = [
                OreLeg(pays, exchange, terms | {k: parse((texts[at] or "").strip()) for k, at, parse in free})
                for (pays, exchange, terms, _), free in zip(models, places.legs, strict=True)
            ]
        except InputError:
            return None  # the full reading words the fault
        return (
            (parties, legs) if all(parties) and all(leg.terms["notional"][0] >= 0 for leg in legs) else None
        )

    def remember(self, legs: list[OreLeg]) -> None:
        if self._waiting and self._kept < _MOST_KEPT:
            places, rest = self._waiting
            places.seen[rest] = legs
            self._kept += 1


def _places(trade: Element, elements: list[Element]) -> _Places | None:
    """None unless the trade has two legs with schedules by rule, and one notional and rate each."""
    legs = trade.findall("*/LegData")
    parties = [trade.findall(f"Envelope/{tag}") for tag in ("NettingSetId", "CounterParty")]
    found = [{term: leg.findall(path) for term, (path, _) in _FREE.items()} for leg in legs]
    if (
        len(legs) != 2
        or any(len(each) != 1 for each in parties)
        or any(len(each) > 1 for leg in found for each in leg.values())
        or not all(leg["start"] and leg["notional"] for leg in found)
        or any(
            trade.findall(path)
            for path in ("TradeActions/*", "*/LegData/Amortizations/*", "*/LegData/Notionals/FXReset/*")
        )
    ):
        return None
    at = {element: position for position, element in enumerate(elements)}
    free = [[(term, at[each[0]], _FREE[term][1]) for term, each in leg.items() if each] for leg in found]
    labels = [*trade.iterfind("Envelope/AdditionalFields/*"), *trade.iterfind("Envelope/PortfolioIds/*")]
    named = [at[each[0]] for each in parties]
    skipped = {*named, *(place for leg in free for _, place, _ in leg)}
    skipped |= {at[each] for each in labels if each.tag not in PRICING_FIELDS}
    return _Places(named, free, itemgetter(*(i for i in range(len(elements)) if i not in skipped)), {})
