"""The node that resolves trades into dated flows."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from xvagraph._errors import InputError, Problems
from xvagraph.dates._calendars import calendar
from xvagraph.dates._day_counts import year_fraction
from xvagraph.dates._months import add_months
from xvagraph.dates._tenors import LAST_DATE, date_of, day_number, tenor_length
from xvagraph.graph._nodes import node
from xvagraph.inputs._bonds import Bond
from xvagraph.inputs._book import TradeGroup
from xvagraph.inputs._conventions import Index
from xvagraph.inputs._fixings import Fixings
from xvagraph.inputs._grid import beyond_grid
from xvagraph.inputs._trades import FRA, FXForward, Swap, Trade
from xvagraph.nodes.valuation._flows import CashFlows, Kind
from xvagraph.nodes.valuation._resets import Context, fixing_date, past_fixings
from xvagraph.nodes.valuation._swap_flows import Columns, swap_flows
from xvagraph.nodes.valuation._swap_terms import known_index

_TRADES_AT_ONCE = 1000  # bounds the memory of the work arrays, however large the group

_DTYPES = {
    "trade": np.int32,
    "leg": np.int8,
    "currency": np.int16,
    "index": np.int16,
    "kind": np.int8,
    "pay": np.int32,
    "fixing": np.int32,
    "start": np.int32,
    "end": np.int32,
    "fixed": np.float64,
    "floating": np.float64,
}
#: The columns that few books need, each with the value of a flow that does not.
_RARE = {
    "power": np.float64(1),
    "convex": np.False_,
    "fx_currency": np.int16(-1),
    "fx_fixing": np.int32(0),
    "fx_value": np.int32(0),
}


@node(stage="valuation")
def cash_flows(
    trades: TradeGroup,
    today: dt.date,
    indices: Mapping[str, Index],
    fixings: Mapping[str, Fixings],
    last_day: int | None = None,
    exercise_breaks: bool = False,
) -> CashFlows:
    """The flows that the trades pay after today, ordered by trade, leg and payment date.

    Leg 0 is the one that the bank pays and leg 1 the one that it receives; a FRA has only leg 0. Fixings
    before today must be in `fixings`. Today's is used if it is there, and is projected otherwise.
    Everything that is wrong with the trades is raised in one `InputError`, and so is any payment more than
    `last_day` days from today, where the exposure grid ends. Optional breaks count if `exercise_breaks`.
    """
    index_names = tuple(sorted(name for name in trades._indices if name in indices))
    currencies = tuple(sorted(trades._named_currencies.union(indices[name].currency for name in index_names)))
    context = Context(trades.trades, day_number(today), currencies, index_names, indices, fixings, Problems())
    by_product: dict[type[Trade], list[int]] = defaultdict(list)
    breaks = _breaks(context, today, exercise_breaks) if trades._special else {}
    for position, trade in enumerate(trades.trades):
        if breaks.get(position, 1) > 0:
            by_product[type(trade)].append(position)

    parts = []
    for product, positions in by_product.items():
        # By exact type: a subclass may add terms, and pricing it as its parent would ignore them.
        if product not in _PRODUCTS:
            for position in positions:
                context.refuse(
                    position,
                    f"a {product.__name__} has no rule for its cash flows. "
                    "Book it as a Swap, FRA or FXForward, or value it with a node of your own.",
                )
            continue
        for at in range(0, len(positions), _TRADES_AT_ONCE):
            for part in _PRODUCTS[product](context, positions[at : at + _TRADES_AT_ONCE]):
                parts.append(_from_today(part, context.today))
    flows = CashFlows(tuple(trade.id for trade in trades.trades), currencies, index_names, **_merged(parts))
    if breaks:
        until = np.full(len(trades.trades), np.iinfo(np.int32).max, np.int32)
        until[list(breaks)] = list(breaks.values())
        flows = replace(flows, until=np.minimum(flows.pay, until[flows.trade]))
    if last_day is not None:
        _refuse_beyond(context, flows, last_day)
    context.problems.raise_any()
    return flows


def _breaks(context: Context, today: dt.date, optional: bool) -> dict[int, int]:
    """By the position of each trade that has one, the days until its break."""
    breaks = {}
    for position, trade in enumerate(context.trades):
        if trade.prepayment:
            context.refuse(
                position, "`prepayment` is not supported where only its flows are read. Remove it."
            )
        if date := trade._next_break(today, optional):
            breaks[position] = (date - today).days
    return breaks


def _refuse_beyond(context: Context, flows: CashFlows, last_day: int) -> None:
    late = flows.take(flows.due > last_day)
    for trade in np.unique(late.trade):
        last = date_of(context.today + late.due[late.trade == trade].max())
        context.refuse(trade, beyond_grid(last, date_of(context.today + last_day)))


def _from_today(part: Columns, today: int) -> Columns:
    """All columns in their final types, with dates counted from today."""
    columns = {name: np.zeros(len(part["pay"]), dtype) for name, dtype in _DTYPES.items()}
    columns |= {name: np.full(len(part["pay"]), _RARE[name]) for name in _RARE if name in part}
    for name, values in part.items():
        columns[name][:] = values
    floats = columns["kind"] != Kind.KNOWN
    columns["index"][~floats] = -1
    columns["pay"] -= today
    for name in "fixing", "start", "end":
        columns[name] = (columns[name] - today) * floats
    for name in ("fx_fixing", "fx_value") if "fx_currency" in columns else ():
        columns[name] = (columns[name] - today) * (columns["fx_currency"] >= 0)
    return columns


def _merged(parts: list[Columns]) -> dict[str, Any]:
    """The unpaid flows of all parts, in order."""
    rare = {
        name: np.concatenate([part.pop(name, np.full(len(part["pay"]), usual)) for part in parts])
        for name, usual in _RARE.items()
        if any(name in part for part in parts)
    }
    columns = rare | {
        name: np.concatenate([np.empty(0, dtype), *(part.pop(name) for part in parts)])
        for name, dtype in _DTYPES.items()
    }
    # The parts are ordered runs, which a stable sort of one key merges in about linear time.
    order = np.argsort(
        ((2 * columns["trade"].astype(np.int64) + columns["leg"]) << 32) + columns["pay"], kind="stable"
    )
    order = order[columns["pay"][order] > 0]
    return {name: columns.pop(name)[order] for name in [*columns]}


def _bond_flows(context: Context, positions: Sequence[int]) -> Iterator[Columns]:
    """One leg of the swap that pays and receives the bond."""
    bonds = [cast(Bond, context.trades[position]) for position in positions]
    swaps = replace(context, trades=[each._both_sides() for each in bonds], problems=Problems())
    is_long = np.array([each.position == "long" for each in bonds])
    for part in swap_flows(swaps, range(len(bonds))):
        own = part["leg"] == is_long[part["trade"]]
        part["trade"] = np.array(positions)[part["trade"]]
        yield {name: np.broadcast_to(values, own.shape)[own] for name, values in part.items()}
    reworded = (re.sub(r'": the (swap|\w+ leg) ', '": the bond ', each) for each in swaps.problems)
    context.problems.extend(dict.fromkeys(reworded))


def _fx_forward_flows(context: Context, positions: Sequence[int]) -> Iterator[Columns]:
    forwards = [cast(FXForward, context.trades[position]) for position in positions]
    code = context.currencies.index
    yield {
        "trade": np.repeat(positions, 2),
        "leg": [0, 1] * len(forwards),
        "currency": [code(name) for each in forwards for name in (each.pay_currency, each.receive_currency)],
        "pay": np.repeat([day_number(each.end) for each in forwards], 2),
        "fixed": [amount for each in forwards for amount in (-each.pay_notional, each.receive_notional)],
    }


def _fra_flows(context: Context, positions: Sequence[int]) -> Iterator[Columns]:
    by_terms: dict[tuple[str, str | None], list[int]] = defaultdict(list)
    for position in positions:
        fra = cast(FRA, context.trades[position])
        try:
            index = known_index(fra.index, context.indices)
        except InputError as error:
            context.refuse(position, str(error))
            continue
        if index.overnight:
            context.refuse(
                position, f"a FRA needs a term rate, but {fra.index} is overnight. Book it as a swap."
            )
        elif _ends_too_late(fra, index):
            context.refuse(
                position, f"the FRA ends after {LAST_DATE}, where the calendars stop. Correct its `end`."
            )
        else:
            by_terms[fra.index, None if isinstance(fra.end, dt.date) else fra.end or index.tenor].append(
                position
            )
    for (name, tenor), alike in by_terms.items():
        yield _fra_settlements(context, name, tenor, np.array(alike))


def _ends_too_late(fra: FRA, index: Index) -> bool:
    if isinstance(fra.end, dt.date):
        return False
    months, days = tenor_length(fra.end or index.tenor or "")
    start, limit = day_number(fra.start), day_number(LAST_DATE)
    return start + 31 * months + days > limit and int(add_months(start, months)) + days > limit


def _fra_settlements(context: Context, name: str, tenor: str | None, trade: Any) -> Columns:
    """At the start, the payer of K gets N (F - K) t / (1 + F t) = N - N (1 + K t) / (1 + F t)."""
    index = context.indices[name]
    holidays = calendar(index.swap_calendar)
    fras = [cast(FRA, context.trades[position]) for position in trade]
    start = holidays.adjust(np.array([day_number(each.start) for each in fras]), index.roll)
    if tenor is None:
        end = holidays.adjust(np.array([day_number(cast(dt.date, each.end)) for each in fras]), index.roll)
    else:
        end = holidays.add_tenor(start, tenor, index.roll, index.end_of_month)
    for row in (end <= start).nonzero()[0]:
        context.refuse(
            trade[row],
            f"the FRA ends on {date_of(end[row])}, which is not after its start on {date_of(start[row])}, "
            "once both are rolled. Correct `start` or `end`.",
        )
    notional = np.array([each.notional if each.side == "pay" else -each.notional for each in fras])
    strike = np.array([each.rate for each in fras])
    unpaid = (start > context.today) & (end > start)
    trade, start, end, notional, strike = (each[unpaid] for each in (trade, start, end, notional, strike))

    fixing = fixing_date(index, start, index.fixing_days)
    rate = past_fixings(context, name, trade, fixing)
    live = np.isnan(rate)
    accrual = year_fraction(start, end, index.day_count)
    return {
        "trade": trade,
        "currency": context.currencies.index(index.currency),
        "index": context.index_names.index(name),
        "kind": live * Kind.DISCOUNTED,
        "pay": start,
        "fixing": fixing,
        "start": start,
        "end": end,
        "fixed": notional * np.where(live, 1.0, (rate - strike) * accrual / (1 + rate * accrual)),
        "floating": np.where(live, -notional * (1 + strike * accrual), 0.0),
    }


_PRODUCTS: dict[type[Trade], Callable[[Context, Sequence[int]], Iterator[Columns]]] = {
    Swap: swap_flows,
    Bond: _bond_flows,
    FRA: _fra_flows,
    FXForward: _fx_forward_flows,
}
