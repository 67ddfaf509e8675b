"""Equity forwards, under any model of the equity."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import TypeAlias, cast

import numpy as np

from xvagraph._arrays import Bools, Floats, Ints
from xvagraph.dates._tenors import DAYS_A_YEAR
from xvagraph.graph._nodes import node
from xvagraph.inputs._asset_models import AssetModel
from xvagraph.inputs._book import TradeGroup
from xvagraph.inputs._spot_trades import EquityForward
from xvagraph.models._heston import HestonCIR
from xvagraph.nodes._tensors import Timeline
from xvagraph.nodes.market._curve import Curve
from xvagraph.nodes.market._forward_curve import ForwardCurve
from xvagraph.nodes.valuation._pricers import PathFlow, PathMarket, Pricer
from xvagraph.nodes.valuation._prices import PresentValues

#: The asset, if there is one, whose model brings a short rate for a currency.
ShortRates: TypeAlias = dict[str, HestonCIR]


@dataclass(frozen=True)
class EquityForwards(Pricer):
    """Each pays `shares` Y(T) - `cash` on its day T, where Y is the price over today's forward.

    `discount` is S(0) P(0, T) of its currency. `models` are only those that bring a short rate.
    """

    assets: tuple[str, ...]
    currencies: tuple[str, ...]
    days: Ints
    shares: Floats
    cash: Floats
    discount: Floats
    models: dict[str, AssetModel]

    def add_values(self, market: PathMarket, rows: Ints, totals: Floats) -> None:
        for k in np.flatnonzero((rows >= 0) & (self.days > 0)).tolist():
            live = slice(np.searchsorted(market.timeline.days, self.days[k]))
            shares = self.shares[k] * market.state(self.assets[k], "deflator")[live]
            cash = self.cash[k] * self._bond(market, k, live)
            totals[rows[k], live] += self.discount[k] * (shares - cash)

    def flows(self, market: PathMarket, wanted: Callable[[Ints], Bools]) -> Iterator[PathFlow]:
        days = market.timeline.days
        for k in np.flatnonzero(wanted(self.days) & (self.days > 0)).tolist():
            day, currency, asset = (
                int(self.days[k]),
                self.currencies[k],
                market.state(self.assets[k], "deflator"),
            )
            if day > days[-1]:
                price = asset[-1] / self._bond(market, k, slice(-1, None))[0]
            else:
                ends, share = around(days, day)
                price = np.array([1 - share, share]) @ (
                    asset[ends] / market.state(currency, "deflator")[ends]
                )
            yield PathFlow(k, 0, currency, day, self.shares[k] * price - self.cash[k])

    def _bond(self, market: PathMarket, k: int, dates: slice) -> Floats:
        return bond(market, self.currencies[k], self.days[k], dates, short_rate(self.assets[k], self.models))


def bond(
    market: PathMarket, currency: str, day: int, dates: slice, own: ShortRates, units: float = 1.0
) -> Floats:
    """The discounted value of so many `units` paid on `day`, over that of one today, as [date, path]."""
    terms = market.terms[currency]
    b = terms.bond_loadings(day - terms.days[dates])
    terms_by_state = zip(-b.T[:, :, None], market.rate_states(currency), strict=True)
    found: Floats = reduce(np.add, (loading * states[dates] for loading, states in terms_by_state))
    found += math.log(units) - np.einsum("di,dik,dk->d", b, terms.covariance[dates], b)[:, None] / 2
    np.exp(found, out=found)
    found *= market.state(currency, "deflator")[dates]
    for asset, model in own.items():
        found *= model._bonds(
            market.timeline.times[dates], day / DAYS_A_YEAR, market.state(asset, "rate")[dates]
        )
    return found


def short_rate(asset: str, models: Mapping[str, AssetModel]) -> ShortRates:
    return {asset: model} if isinstance(model := models.get(asset), HestonCIR) else {}


def around(days: Ints, day: int) -> tuple[slice, float]:
    """The two ends of the step that holds `day`, and the share of it that has passed by then."""
    after = int(np.searchsorted(days, day))
    return slice(after - 1, after + 1), float((day - days[after - 1]) / (days[after] - days[after - 1]))


def paid_once(trades: TradeGroup, values: Floats, days: Ints, timeline: Timeline) -> PresentValues:
    """For trades that each pay on one of `days`, and until then have the discounted mean `values`."""
    npv = np.where(days > 0, values, 0.0)
    forward = (timeline.days[timeline.exposure, None] < days).astype(float) @ npv
    return PresentValues(tuple(each.id for each in trades.trades), npv, forward, int(days.max(initial=0)))


@node(stage="valuation")
def equity_forwards(
    group: TradeGroup,
    forwards: Mapping[str, ForwardCurve],
    discount: Mapping[str, Curve],
    spots: Mapping[str, float],
    models: Mapping[str, AssetModel],
    timeline: Timeline,
) -> EquityForwards:
    """Today's value is quantity x (F(0, T) - strike) x S(0) P(0, T), for a long position."""
    trades, columns = cast(tuple[EquityForward, ...], group.trades), []
    days = np.array([(each.end - timeline.today).days for each in trades])
    for each, time in zip(trades, np.maximum(days, 0) / DAYS_A_YEAR, strict=True):
        size = each.quantity if each.position == "long" else -each.quantity
        unit = spots[each.currency] * discount[each.currency].discount(time)
        columns.append((size * forwards[each.underlying].forward(time), size * each.strike, unit))
    shares, cash, units = np.array(columns).T
    present = paid_once(group, units * (shares - cash), days, timeline)
    assets, currencies = zip(*((*each._asset_names(), each.currency) for each in trades), strict=True)
    return EquityForwards(present, assets, currencies, days, shares, cash, units, dict(models))
