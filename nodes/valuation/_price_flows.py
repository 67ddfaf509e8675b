"""Commodity and inflation trades, resolved into payments on averages of an asset's prices."""

import datetime as dt
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from xvagraph._arrays import Floats, Ints
from xvagraph._errors import InputError, Problems
from xvagraph.dates._calendars import calendar, currency_calendar
from xvagraph.dates._day_counts import year_fraction
from xvagraph.dates._months import add_tenor, month_end
from xvagraph.dates._schedules import Rule, schedule
from xvagraph.dates._tenors import LAST_DATE, date_of, day_number
from xvagraph.graph._nodes import node
from xvagraph.inputs._book import TradeGroup
from xvagraph.inputs._curve_trades import CommodityForward, CommoditySwap, InflationSwap
from xvagraph.inputs._fixings import Fixings
from xvagraph.inputs._grid import beyond_grid
from xvagraph.inputs._inflation import InflationSpec
from xvagraph.nodes.market._price_curve import PUBLICATION_DAYS, PriceCurve, index_months
from xvagraph.nodes.valuation._resets import Context


@dataclass(frozen=True)
class PriceFlows:
    """The payments after today. Each is `cash` + `units` x the value of its `average`, towards the bank.

    Flows that read the same prices and pay on the same day share an average, which has the `pay` day. Each price
    that is still to be set belongs to an `owner` average, is set on `day`, and adds `forward` to it if it turns
    out as today's curve says. `known` is the rest of each average. Days count from today.
    """

    trades: tuple[str, ...]
    trade: Ints
    average: Ints
    cash: Floats
    units: Floats
    pay: Ints
    known: Floats
    owner: Ints
    day: Ints
    forward: Floats


@node(stage="valuation")
def price_flows(
    trades: TradeGroup,
    today: dt.date,
    curve: PriceCurve,
    fixings: Fixings | None,
    spec: InflationSpec | None,
    last_day: int | None,
) -> PriceFlows:
    """For trades on one asset. A fixing counts if it is there, and is needed before the `curve` starts."""
    asset = trades.trades[0]._asset_names()[0]
    history = {} if fixings is None else {asset: fixings}
    context = Context(trades.trades, day_number(today), (), (), {}, history, Problems())
    flows = _Flows(context, asset, curve, spec, last_day)
    for position, trade in enumerate(trades.trades):
        try:
            # By exact type: a subclass may add terms, and pricing it as its parent would ignore them.
            if type(trade) not in _PRODUCTS:
                raise InputError(
                    f"a {type(trade).__name__} has no rule for its flows. Book it as its parent."
                )
            _PRODUCTS[type(trade)](flows, position, trade)
        except InputError as error:
            context.refuse(position, str(error))
    context.problems.raise_any()
    return flows.gathered()


class _Flows:
    """Gathers flows. Dates here are day numbers."""

    def __init__(
        self,
        context: Context,
        asset: str,
        curve: PriceCurve,
        spec: InflationSpec | None,
        last_day: int | None,
    ) -> None:
        self.context, self.asset, self.spec = context, asset, spec
        self._curve, self._last_day = curve, last_day
        self._flows: list[tuple[int, int, float, float]] = []
        self._codes: dict[Hashable, int] = {}
        self._averages: list[tuple[int, float, Ints, Floats]] = []

    def is_unpaid(self, last_payment: int) -> bool:
        today = self.context.today
        if self._last_day is not None and last_payment > today + self._last_day:
            raise InputError(beyond_grid(date_of(last_payment), date_of(today + self._last_day)))
        return last_payment > today

    def add(
        self,
        trade: int,
        pay: int,
        cash: float,
        units: float,
        read: Callable[..., tuple[Ints, Floats]],
        *terms: Any,
    ) -> None:
        """`read(*terms)` gives the dates of the average's prices, and their shares."""
        key = pay, read, *terms
        if key not in self._codes:
            self._averages.append(self._average(trade, pay, *read(*terms)))
            self._codes[key] = len(self._averages) - 1
        self._flows.append((trade, self._codes[key], cash, units))

    def fixed(self, trade: int, dates: Ints) -> Floats:
        """The fixings, with NaN for those to come. A missing one is refused."""
        prices = self.context.fixed_on(self.asset, dates)
        if (missing := np.isnan(prices) & (dates < self._curve.days[0])).any():
            self.context.refuse_missing(self.asset, dates[missing], np.array([trade]))
            prices[missing] = 1.0
        return prices

    def _average(self, trade: int, pay: int, dates: Ints, shares: Floats) -> tuple[int, float, Ints, Floats]:
        if dates[-1] > self._curve.days[-1]:
            raise InputError(
                f"it reads {self.asset} for {date_of(dates[-1])}, but the quotes reach only to "
                f"{date_of(self._curve.days[-1])}. Add a later quote."
            )
        today, fixed = self.context.today, self.fixed(trade, dates)
        days = (dates if self.spec is None else np.minimum(month_end(dates) + PUBLICATION_DAYS, pay)) - today
        parts = shares * np.where(np.isnan(fixed), self._curve.on(dates), fixed)
        live = np.isnan(fixed) & (days > 0)
        return pay - today, parts[~live].sum(), days[live], parts[live]

    def gathered(self) -> PriceFlows:
        trade, average, cash, units = np.array(self._flows).reshape(-1, 4).T
        pay, known, days, forwards = ([each[k] for each in self._averages] for k in range(4))
        return PriceFlows(
            tuple(each.id for each in self.context.trades),
            trade.astype(np.int64),
            average.astype(np.int64),
            cash,
            units,
            np.array(pay, np.int64),
            np.array(known, float),
            np.repeat(np.arange(len(pay)), [np.size(each) for each in days]).astype(np.int64),
            np.hstack([np.empty(0, np.int64), *days]),
            np.hstack([np.empty(0), *forwards]),
        )


def _on(day: int) -> tuple[Ints, Floats]:
    return np.array([day]), np.ones(1)


def _pricing_days(first: int, last: int, holidays: str, pricing: str) -> tuple[Ints, Floats]:
    days = calendar(holidays).business_days(first, last + 1)
    if not days.size:
        raise InputError(
            f"the period from {date_of(first)} to {date_of(last)} has no pricing day. Correct its dates."
        )
    days = days if pricing == "average" else days[-1:]
    return days, np.full(len(days), 1 / len(days))


def _end(start: dt.date, end: dt.date | str) -> int:
    day = int(add_tenor(day_number(start), end)) if isinstance(end, str) else day_number(end)
    if not day_number(start) < day <= day_number(LAST_DATE):
        raise InputError(f"its `end` must be after its `start`, {start}, and by {LAST_DATE}. Correct it.")
    return day


def _forward(flows: _Flows, position: int, trade: CommodityForward) -> None:
    units = trade.quantity if trade.position == "long" else -trade.quantity
    if flows.is_unpaid(pay := day_number(trade.end)):
        flows.add(position, pay, -units * trade.strike, units, _on, day_number(trade.expiry or trade.end))


def _swap(flows: _Flows, position: int, trade: CommoditySwap) -> None:
    holidays = trade.calendar or currency_calendar(trade.currency)
    rule = Rule(trade.frequency, holidays, trade.roll, None, trade.end_of_month, trade.stub)
    dates = schedule(rule, day_number(trade.start), _end(trade.start, trade.end))
    if trade.payment_lag:
        payments = calendar(holidays).advance(dates[1:], trade.payment_lag)
    else:
        payments = calendar(holidays).adjust(dates[1:], trade.payment_roll)
    units = trade.quantity if trade.side == "pay" else -trade.quantity
    firsts, terms = np.append(dates[0], dates[1:-1] + 1), (trade.pricing_calendar or holidays, trade.pricing)
    if flows.is_unpaid(payments[-1]):
        for first, last, pay in zip(firsts.tolist(), dates[1:].tolist(), payments.tolist(), strict=True):
            if pay > flows.context.today:
                flows.add(position, pay, -units * trade.strike, units, _pricing_days, first, last, *terms)


def _inflation_swap(flows: _Flows, position: int, trade: InflationSwap) -> None:
    spec, start, end = cast(InflationSpec, flows.spec), day_number(trade.start), _end(trade.start, trade.end)
    pay = int(calendar(trade.calendar or currency_calendar(trade.currency)).adjust(end, trade.payment_roll))
    if not flows.is_unpaid(pay):
        return
    terms, base = (trade.lag or spec.lag, trade.interpolation or spec.interpolation), trade.base_level
    if base is None:
        months, shares = index_months(start, *terms)
        if np.isnan(base := float(flows.fixed(position, months) @ shares)):
            raise InputError(
                f"it starts from the index of {date_of(months[-1]):%B %Y}, which has no fixing yet. A swap on a "
                "base that is still unknown is not supported. Add the fixing, or give its `base_level`."
            )
    notional = trade.notional if trade.side == "pay" else -trade.notional
    growth = (1 + trade.rate) ** float(year_fraction(start, end, trade.day_count or spec.day_count))
    flows.add(position, pay, -notional * growth, notional / base, index_months, end, *terms)


_PRODUCTS: dict[type, Callable[[_Flows, int, Any], None]] = {
    CommodityForward: _forward,
    CommoditySwap: _swap,
    InflationSwap: _inflation_swap,
}
