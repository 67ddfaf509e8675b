"""The node that resolves rate options into dated parts, free of conventions and of the market."""

import datetime as dt
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from xvagraph._arrays import Ints
from xvagraph._errors import InputError, Problems
from xvagraph.dates._tenors import date_of, day_number
from xvagraph.graph._nodes import node
from xvagraph.inputs._book import TradeGroup
from xvagraph.inputs._conventions import Index
from xvagraph.inputs._fixings import Fixings
from xvagraph.inputs._grid import beyond_grid
from xvagraph.inputs._rate_options import (
    CancellableSwap,
    CapFloor,
    OnSwap,
    RateOption,
    RiskParticipation,
    Swaption,
)
from xvagraph.inputs._trades import Leg, Swap, Trade
from xvagraph.nodes.valuation._cash_flows import cash_flows
from xvagraph.nodes.valuation._flows import CashFlows
from xvagraph.nodes.valuation._resets import Context
from xvagraph.nodes.valuation._swap_flows import swap_periods
from xvagraph.nodes.valuation._swap_terms import swap_terms

#: A roll can move the start of a period back by up to so many days.
_ROLL_DAYS = 4
_LONGEST_DEFAULT_PERIOD = 95


class Form:
    """What a part pays."""

    SWAP = "swap"  # its flows
    CAPLETS = "caplets"  # the positive part of each flow
    PHYSICAL = "physical"  # the flows that an exercise enters
    CASH = "cash"  # their value, on the day of exercise
    LOSSES = "losses"  # on each day, the positive part of the later flows' value, times an expected loss rate


def _none() -> Ints:
    return np.empty(0, np.int64)


@dataclass(frozen=True)
class Part:
    """`size` times a `form` of some flows in one currency. A trade is the sum of its parts.

    Exercise is possible on `days`, and enters a flow on the first `entry` of them. Losses have `edges`: the
    bounds of the period of default around each day. A part that is adjusted to the market has the `unit` swap
    on its schedules, which pays a rate of 1 and receives the index without a spread.
    """

    trade: int
    form: str
    size: float
    flows: CashFlows
    days: Ints = field(default_factory=_none)
    entry: Ints = field(default_factory=_none)
    edges: Ints = field(default_factory=_none)
    unit: CashFlows | None = None
    unit_entry: Ints = field(default_factory=_none)

    @property
    def currency(self) -> str:
        return self.flows.currencies[int(self.flows.currency[0])]

    @property
    def last_payment(self) -> int:
        return int(self.days[-1] if self.form in (Form.CASH, Form.LOSSES) else self.flows.pay.max())


class _Resolved(NamedTuple):
    """A swap's unpaid coupons, and the day on which each starts to accrue."""

    flows: CashFlows
    starts: Ints


@node(stage="valuation")
def option_parts(
    trades: TradeGroup,
    today: dt.date,
    indices: Mapping[str, Index],
    fixings: Mapping[str, Fixings],
    last_day: int | None,
) -> list[Part]:
    """The parts that can still pay. All that is wrong is raised at once, and so is a payment after `last_day`."""
    problems, swaps = Problems(), []
    for trade in trades.trades:
        with problems.gather(trade._where()):
            swaps.append(_swaps(trade, today, indices))
    with problems.gather():
        resolved = _resolved([swap for each in swaps for swap in each], today, indices, fixings)
    problems.raise_any()

    parts, stream = [], iter(resolved)
    for position, (trade, own) in enumerate(zip(trades.trades, swaps, strict=True)):
        found = list(islice(stream, len(own)))
        if not found or not (len(found[0].flows.pay) or exercise_days(trade, today)):
            continue
        with problems.gather(trade._where()):
            for part in _parts(position, trade, found, today):
                if last_day is not None and len(part.flows.pay) and part.last_payment > last_day:
                    last, end = (today + dt.timedelta(each) for each in (part.last_payment, last_day))
                    raise InputError(beyond_grid(last, end))
                parts += [part] if len(part.flows.pay) else []
    problems.raise_any()
    return parts


def exercise_days(trade: Trade, today: dt.date) -> list[int]:
    """The expiries that are still open. Today's is, unless it would be paid today or has been declined."""
    if not isinstance(trade, Swaption | CancellableSwap):
        return []
    first = 0
    if isinstance(trade, Swaption):
        if isinstance(trade.exercised, dt.date):
            return []
        first = int(trade.settlement == "cash" or trade.exercised == "no")
    return [days for each in trade.expiry if (days := (each - today).days) >= first]


def _swaps(trade: Trade, today: dt.date, indices: Mapping[str, Index]) -> list[Swap]:
    """The swaps behind a trade. One that is adjusted has its unit swap last."""
    if type(trade) is CapFloor:
        floating = trade.index
        terms, _ = swap_terms(trade._swap_of(floating, floating), indices)
        schedule = {"frequency": terms.rule.frequency, "day_count": terms.day_count}
        fixed = floating.replace(rate=1.0, index=None, spread=None, fixing_days=None, **schedule)
        swaps = [
            trade._swap_of(fixed.replace(rate=each), floating) for each in (trade.cap, trade.floor) if each
        ]
        return [*swaps, _unit_swap(trade, fixed, floating)] if trade.adjust else swaps
    # By exact type: a subclass may add terms, and pricing it as its parent would ignore them.
    if not isinstance(trade, OnSwap) or type(trade) not in (Swaption, CancellableSwap, RiskParticipation):
        raise InputError(f"a {type(trade).__name__} has no rule for its payoff. Book it as a stock product.")
    if isinstance(trade, Swaption):
        if isinstance(trade.exercised, dt.date) and trade.exercised > today:
            raise InputError(
                f"it is `exercised` on {trade.exercised}, which is after today. Remove that date."
            )
        if not exercise_days(trade, today) and (trade.settlement == "cash" or trade.exercised == "no"):
            return []
    swap = trade._swap_of(trade.pay, trade.receive)
    paid, received = (each.currency for each in swap_terms(swap, indices))
    if paid != received:
        raise InputError(f"its legs are in {paid} and {received}, but must be in one currency.")
    if isinstance(trade, Swaption | CancellableSwap) and trade.adjust:
        return [swap, _unit_swap(trade, trade.pay, trade.receive)]
    return [swap]


def _unit_swap(trade: RateOption, one: Leg, other: Leg) -> Swap:
    fixed, floating = (other, one) if one.index else (one, other)
    return trade._swap_of(fixed.replace(rate=1.0), floating.replace(spread=None))


def _resolved(
    swaps: list[Swap], today: dt.date, indices: Mapping[str, Index], fixings: Mapping[str, Fixings]
) -> list[_Resolved]:
    if not swaps:
        return []
    flows = cash_flows.function(TradeGroup(trades=tuple(swaps)), today, indices, fixings)
    context = Context(swaps, day_number(today), flows.currencies, flows.indices, indices, fixings, Problems())
    periods, leg = swap_periods(context), 2 * flows.trade + flows.leg
    # A leg's unpaid coupons are its last periods.
    from_the_end = np.searchsorted(leg, leg, side="right") - np.arange(len(leg))
    starts = periods.start[np.searchsorted(periods.leg, leg, side="right") - from_the_end] - context.today
    flows, bounds = replace(flows, trades=()), np.searchsorted(flows.trade, np.arange(len(swaps) + 1))
    return [_Resolved(flows.take(slice(*each)), starts[slice(*each)]) for each in pairwise(bounds)]


def _parts(position: int, trade: Trade, swaps: list[_Resolved], today: dt.date) -> Iterator[Part]:
    if isinstance(trade, CapFloor):
        yield from _caplets(position, trade, [each.flows for each in swaps])
        return
    flows, starts = swaps[0]
    if isinstance(trade, RiskParticipation):
        yield _losses(position, trade, flows)
        return
    assert isinstance(trade, Swaption | CancellableSwap)
    form, days = Form.PHYSICAL, np.array(exercise_days(trade, today), np.int64)
    if isinstance(trade, CancellableSwap):
        yield Part(position, Form.SWAP, 1.0, flows)
        # To cancel is to enter the opposite of one's own side.
        flows = _scaled(flows, -trade._sign)
    elif isinstance(trade.exercised, dt.date):
        yield Part(position, Form.SWAP, trade._sign, flows.take(starts >= (trade.exercised - today).days))
    elif not days.size:
        raise InputError(
            f"its last expiry, {trade.expiry[-1]}, has passed, and its swap has not ended. "
            'Set `exercised` to the date of exercise, or to "no".'
        )
    elif trade.settlement == "cash":
        form = Form.CASH
    if days.size:
        days = _useful_days(days, starts, day_number(today))
        entry = np.searchsorted(days, starts, side="right")
        part = Part(position, form, trade._sign, flows.take(entry > 0), days, entry[entry > 0])
        if trade.adjust:
            part = replace(
                part, unit=swaps[1].flows, unit_entry=np.searchsorted(days, swaps[1].starts, side="right")
            )
        yield part


def _useful_days(days: Ints, starts: Ints, today: int) -> Ints:
    """Without those that enter the same periods as the next one, since waiting for that costs nothing."""
    starts = np.unique(starts)
    entered = np.searchsorted(starts, days)
    if entered[-1] == len(starts):
        raise InputError(
            f"no period of its swap starts on or after its expiry on {date_of(today + days[-1])}. "
            "Remove that `expiry`, or correct the swap's `start` and `end`."
        )
    missed = starts[np.maximum(entered - 1, 0)]
    earlier = np.append(-np.inf, days[:-1])
    if (near := np.flatnonzero((entered > 0) & (days - missed <= _ROLL_DAYS) & (earlier < missed - 7))).size:
        expiry, start = (date_of(today + each[near[0]]) for each in (days, missed))
        raise InputError(
            f"its expiry on {expiry} just misses the period that starts on {start}, which an exercise would "
            "therefore not enter. Move the `expiry` to that day or before it."
        )
    useful: Ints = days[np.diff(entered, append=len(starts)) > 0]
    return useful


def _caplets(position: int, trade: CapFloor, swaps: list[CashFlows]) -> Iterator[Part]:
    """Each swap pays a strike on the schedule of the floating leg that it receives. The cap is leg 0."""
    unit = swaps[-1] if trade.adjust else None
    sides = [1.0] * bool(trade.cap) + [-1.0] * bool(trade.floor)
    for leg, (side, flows) in enumerate(zip(sides, swaps, strict=False)):
        strike, coupons = flows.take(flows.leg == 0), flows.take(flows.leg == 1)
        assert np.array_equal(strike.pay, coupons.pay)
        net = replace(coupons, fixed=coupons.fixed + strike.fixed, leg=strike.leg + leg)
        if np.any((net.floating > 0) & (net.fixed >= 0)):
            raise InputError("a strike is so low that no rate can fall to it. Correct it, or book a swap.")
        yield Part(position, Form.CAPLETS, trade._sign * (-1) ** leg, _scaled(net, side), unit=unit)


def _losses(position: int, trade: RiskParticipation, flows: CashFlows) -> Part:
    """A default meets the exposure in the middle of its period. Periods end at payments, where that jumps."""
    cuts = [
        np.linspace(since, until, -(-(until - since) // _LONGEST_DEFAULT_PERIOD) + 1).round()
        for since, until in pairwise(np.union1d(0, flows.pay))
    ]
    edges = np.unique(np.concatenate(cuts)).astype(np.int64)
    # A loss cannot be paid today, so the first period must have a day inside it.
    edges = edges[edges != 1]
    days = (edges[:-1] + edges[1:]) // 2
    entry = np.searchsorted(days, flows.pay)
    size = trade._sign * trade.share
    return Part(position, Form.LOSSES, size, flows.take(entry > 0), days, entry[entry > 0], edges)


def _scaled(flows: CashFlows, factor: float) -> CashFlows:
    return replace(flows, fixed=factor * flows.fixed, floating=factor * flows.floating)
