"""The portfolio file, read one trade at a time."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from xvagraph._errors import InputError, Problems
from xvagraph.files._reading import MOST_ROWS
from xvagraph.files._text import quoted
from xvagraph.files.ore._fields import Fields
from xvagraph.files.ore._legs import KnownIndices, Terms, read_leg
from xvagraph.files.ore._values import Unsupported, date, number, plain_name
from xvagraph.files.ore._xml import MOST_PORTFOLIO_BYTES, XmlFile, check_depth
from xvagraph.inputs._trades import FRA, FXForward, Leg, Swap, Trade

MOST_TRADES = MOST_ROWS

#: Free-form fields of the envelope that ORE's swap pricing reads.
_PRICING_FIELDS = ("discount_curve", "security_spread")


class Skipped(NamedTuple):
    """A trade that was left out of every figure, and why."""

    trade: str
    netting_set: str
    counterparty: str
    reason: str


@dataclass
class Portfolio:
    """`counterparties` is by netting set, and includes the sets of trades that were skipped or are faulty."""

    trades: list[Trade] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    counterparties: dict[str, str] = field(default_factory=dict)
    #: The last date of each of `trades`, unrolled.
    ends: list[dt.date] = field(default_factory=list)
    with_actions: int = 0
    count: int = 0

    def read(self, file: XmlFile, indices: KnownIndices, skip: bool, problems: Problems) -> None:
        name = file.path.name
        for position, element in enumerate(file.children(MOST_PORTFOLIO_BYTES), 1):
            self.count += 1
            if self.count > MOST_TRADES:
                raise InputError(f"{name} has more than the limit of {MOST_TRADES:,} trades. Split the book.")
            trade = plain_name(element.get("id", ""))
            if element.tag != "Trade" or not trade:
                problems.append(f'{name}: element {position} is not a <Trade id="...">. Correct it.')
                continue
            parties: list[str] = []
            try:
                with Fields(element) as fields:
                    self._envelope(fields, parties)
                    cls, terms = fields.choice("TradeType", _PRODUCTS)(fields, indices)
            except InputError as error:
                skippable = isinstance(error, Unsupported) and parties
                if skippable and skip:
                    with problems.gather(name):
                        check_depth(element)
                    self.skipped.append(Skipped(trade, parties[0], parties[1], " ".join(error.problems)))
                else:
                    remedy = " Remove the trade, or give --skip-unsupported." if skippable else ""
                    problems += (f"{name}: trade {quoted(trade)}: {each}{remedy}" for each in error.problems)
                continue
            try:
                self.trades.append(cls(id=trade, netting_set=parties[0], source=name, **terms))
                self.ends.append(max(terms["end"], getattr(terms.get("receive"), "end", None) or dt.date.min))
            except InputError as error:
                problems += error.problems
        _leg.cache_clear()

    def _envelope(self, trade: Fields, parties: list[str]) -> None:
        """Puts the netting set and the counterparty in `parties`."""
        envelope = trade.part("Envelope")
        holder = envelope.part("NettingSetDetails") if envelope.has("NettingSetDetails") else envelope
        netting_set, counterparty = (
            holder.need("NettingSetId", plain_name),
            envelope.need("CounterParty", plain_name),
        )
        if (other := self.counterparties.setdefault(netting_set, counterparty)) != counterparty:
            raise InputError(
                f"its counterparty is {quoted(counterparty)}, but netting set {quoted(netting_set)} is with "
                f"{quoted(other)}. Correct one of them."
            )
        parties += netting_set, counterparty
        if not envelope.is_read:
            for free in envelope.elements("AdditionalFields"):
                check_depth(free)
                for tag in _PRICING_FIELDS:
                    if (free.findtext(tag) or "").strip():
                        envelope.refuse(f"<{tag}> in <AdditionalFields>")
            envelope.ignore(["PortfolioIds"])
        if trade.has("TradeActions"):
            self.with_actions += 1
            trade.ignore(["TradeActions"])


def _swap(trade: Fields, indices: KnownIndices) -> tuple[type[Trade], Terms]:
    data = trade.part("CrossCurrencySwapData" if trade.has("CrossCurrencySwapData") else "SwapData")
    legs = [read_leg(each, indices) for each in data.parts("LegData")]
    if len(legs) != 2 or legs[0].pays == legs[1].pays:
        raise Unsupported("a swap is supported only with two legs, one paid and one received.")
    pay, receive = legs if legs[0].pays else legs[::-1]
    if pay.exchange != receive.exchange:
        data.refuse("an exchange of notionals on one leg alone")
    one_currency = pay.terms["currency"] == receive.terms["currency"]
    data.only("Settlement", str.lower, "physical", "cash" if one_currency else "")
    # What the legs share goes to the swap, so that most legs of a book are the same few objects.
    terms: Terms = {"exchange": pay.exchange}
    for name in ("start", "end", "currency", "notional") if one_currency else ("start", "end"):
        terms[name] = pay.terms.pop(name)
        if receive.terms[name] == terms[name]:
            del receive.terms[name]
    return Swap, terms | {"pay": _leg(*pay.terms.items()), "receive": _leg(*receive.terms.items())}


@lru_cache(maxsize=2**14)
def _leg(*terms: tuple[str, Any]) -> Leg:
    return Leg(**dict(terms))


def _fra(trade: Fields, indices: KnownIndices) -> tuple[type[Trade], Terms]:
    data = trade.part("ForwardRateAgreementData")
    index = data.need("Index", indices.checked)
    if index in indices.overnight:
        data.refuse("a FRA on an overnight index")
    data.only("Currency", str.upper, index[:3])
    return FRA, {
        "index": index,
        "side": data.choice("LongShort", {"Long": "pay", "L": "pay", "Short": "receive", "S": "receive"}),
        "rate": data.need("Strike", number),
        "notional": data.need("Notional", number),
        "start": data.need("StartDate", date),
        "end": data.need("EndDate", date),
    }


def _fx_forward(trade: Fields, indices: KnownIndices) -> tuple[type[Trade], Terms]:
    data = trade.part("FxForwardData")
    data.only("Settlement", str.lower, "physical")
    return FXForward, {
        "end": data.need("ValueDate", date),
        "receive_currency": data.need("BoughtCurrency", str),
        "receive_notional": data.need("BoughtAmount", number),
        "pay_currency": data.need("SoldCurrency", str),
        "pay_notional": data.need("SoldAmount", number),
    }


_PRODUCTS: dict[str, Callable[[Fields, KnownIndices], tuple[type[Trade], Terms]]] = {
    "Swap": _swap,
    "CrossCurrencySwap": _swap,
    "ForwardRateAgreement": _fra,
    "FxForward": _fx_forward,
}
