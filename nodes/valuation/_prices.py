"""Flows at today's market: the only place where curves and spots meet trades."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from xvagraph._arrays import Bools, Floats, Ints
from xvagraph._errors import InputError
from xvagraph.dates._tenors import DAYS_A_YEAR
from xvagraph.graph._nodes import node
from xvagraph.nodes._tensors import Timeline
from xvagraph.nodes.market._curve import Curve
from xvagraph.nodes.valuation._flows import CashFlows, Kind


@dataclass(frozen=True)
class FlowPrices:
    """For each flow, today's forward value of its growth factor, and S(0) P(0, pay)."""

    growth: Floats
    discount: Floats

    def take(self, rows: Ints | Bools) -> "FlowPrices":
        return FlowPrices(self.growth[rows], self.discount[rows])


@dataclass(frozen=True)
class PresentValues:
    """In the reporting currency: each trade's value, and the value of the flows after each exposure date."""

    trades: tuple[str, ...]
    npv: Floats
    forward: Floats
    last_payment: int
    #: The standard error of each `npv`, if any comes from Monte Carlo.
    error: Floats | None = None

    def errors(self) -> Floats:
        return np.zeros(len(self.npv)) if self.error is None else self.error


@dataclass(frozen=True)
class Claims:
    """One currency's flows as the pricers take them. Each adds to one `row` of the result.

    The amount is `known + floating * g`, where g is the growth factor over its forward value today.
    `flow` is its position in the `CashFlows`, which explains `power` and `until`.
    """

    flow: Ints
    row: Ints
    kind: Ints
    pay: Ints
    fixing: Ints
    start: Ints
    end: Ints
    known: Floats
    floating: Floats
    discount: Floats
    power: Floats | None = None
    until: Ints | None = None

    @property
    def due(self) -> Ints:
        return self.pay if self.until is None else self.until

    def take(self, rows: Ints | Bools | slice) -> Self:
        columns: list[Any] = [None if each is None else each[rows] for each in vars(self).values()]
        return type(self)(*columns)


@node(stage="valuation")
def flow_prices(
    flows: CashFlows,
    discount: Mapping[str, Curve],
    projection: Mapping[str, Curve],
    spots: Mapping[str, float],
    convexity: Floats | None = None,
) -> FlowPrices:
    """Growth is P(start) / P(end) on the index's projection curve, or its inverse for a FRA.

    It is raised to the flow's power, and multiplied by its `convexity`.
    """
    if flows.convex is not None and convexity is None:
        raise InputError(
            f'The trade "{flows.trades[flows.trade[flows.convex.argmax()]]}" has a leg that averages or fixes in '
            "arrears, which is supported only in a swap or a bond of its own. Use a plain leg."
        )
    growth, factors = np.zeros(len(flows.pay)), np.zeros(len(flows.pay))
    for code, name in enumerate(flows.currencies):
        rows = np.flatnonzero(flows.currency == code)
        factors[rows] = spots[name] * discount[name].discount(flows.pay[rows] / DAYS_A_YEAR)
    for code, name in enumerate(flows.indices):
        rows = np.flatnonzero(flows.index == code)
        start, end = (
            projection[name].discount(days[rows] / DAYS_A_YEAR) for days in (flows.start, flows.end)
        )
        growth[rows] = np.where(flows.kind[rows] == Kind.DISCOUNTED, end / start, start / end)
    if flows.power is not None:
        growth **= flows.power
    return FlowPrices(growth if convexity is None else growth * convexity, factors)


@node(stage="valuation")
def present_values(flows: CashFlows, prices: FlowPrices, timeline: Timeline) -> PresentValues:
    """Discounted cash flows. These do not pass through the simulation, so they can test it."""
    values = (flows.fixed + flows.floating * prices.growth) * prices.discount
    npv = np.bincount(flows.trade, values, len(flows.trades)).astype(float)
    forward = value_after(flows.due, values, timeline)
    return PresentValues(flows.trades, npv, forward, int(flows.due.max(initial=0)))


def value_after(pay: Ints, values: Floats, timeline: Timeline) -> Floats:
    """For each exposure date, the sum of the `values` that are paid after it. None is paid today."""
    days = timeline.days[timeline.exposure]
    by_period = np.bincount(np.searchsorted(days, pay) - 1, values, len(days))
    return by_period[::-1].cumsum(dtype=float)[::-1].copy()


def set_today(flows: CashFlows) -> Bools:
    """A term rate that fixes today is as good as known."""
    found: Bools = (flows.fixing == 0) & (flows.kind != Kind.OVERNIGHT)
    return found


def claims(flows: CashFlows, prices: FlowPrices, rows: Ints) -> Iterator[tuple[str, Claims]]:
    """The flows by currency."""
    floating = flows.floating * prices.growth
    is_set = set_today(flows)
    everything = Claims(
        np.arange(len(rows)),
        rows,
        np.where(is_set, np.int8(Kind.KNOWN), flows.kind),
        flows.pay,
        flows.fixing,
        flows.start,
        flows.end,
        flows.fixed + floating * is_set,
        floating * ~is_set,
        prices.discount,
        flows.power,
        flows.until,
    )
    for code, name in enumerate(flows.currencies):
        if (found := np.flatnonzero(flows.currency == code)).size:
            yield name, everything.take(found)
