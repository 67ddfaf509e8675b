"""The list of the trades that a book does not price or net in full, by which results are flagged."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from xvagraph.inputs._agreements import NettingSet
from xvagraph.inputs._trades import Trade


@dataclass(frozen=True, order=True)
class Fallback:
    trade: str
    netting_set: str
    counterparty: str
    method: str
    note: str


def fallback_of(trade: Trade, terms: NettingSet) -> Fallback:
    by = (
        "trade"
        if trade.conservative
        else ""
        if trade._is_apart()
        else "asset class" * terms.split_asset_classes
    )
    method = ", ".join(filter(None, [trade._fallback(), by and f"conservative by {by}"]))
    return Fallback(trade.id, terms.id, terms.counterparty, method, trade._fallback_note())


def counted(listed: Iterable[Any], owner: str, names: Iterable[str]) -> list[int]:
    """How many of some skipped trades or fallbacks each netting set or counterparty has."""
    counts = Counter(getattr(each, owner) for each in listed)
    return [counts[name] for name in names]


def methods_of(fallbacks: Sequence[Fallback], trades: Iterable[str]) -> list[str]:
    """Each trade's method, or an empty text."""
    methods = {each.trade: each.method for each in fallbacks}
    return [methods.get(name, "") for name in trades]
