"""A netting set as a function of one lognormal asset, under certain rates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xvagraph._arrays import Floats, Ints
from xvagraph.dates._tenors import DAYS_A_YEAR
from xvagraph.graph._nodes import node
from xvagraph.models._black import black
from xvagraph.nodes.valuation._equity_forwards import EquityForwards
from xvagraph.nodes.valuation._flows import CashFlows
from xvagraph.nodes.valuation._pricers import Pricer
from xvagraph.nodes.valuation._prices import FlowPrices
from xvagraph.nodes.valuation._spot_options import SpotOptions


@dataclass(frozen=True)
class Payoffs:
    """Discounted payments on `days`, in the level Y: the asset's price over today's forward.

    Each is `shares` Y + `cash` or, where `options` is not 0, that many times its positive part.
    """

    days: Ints
    shares: Floats
    cash: Floats
    options: Floats

    @property
    def times(self) -> Floats:
        return self.days / DAYS_A_YEAR

    def value(self, levels: Floats, since: float, variances: Floats) -> Floats:
        """Of the payments from the time `since` on, with the variance of ln Y that is left until each."""
        is_live = self.times >= since
        plain, rights = is_live & (self.options == 0), is_live & (self.options != 0)
        value: Floats = self.shares[plain].sum() * levels + self.cash[plain].sum()
        if rights.any():
            asset, cash = self.shares[rights, None] * levels, self.cash[rights, None]
            received, given = np.maximum(asset, cash), -np.minimum(asset, cash)
            value += self.options[rights] @ black(received, given, np.sqrt(variances[rights, None]))
        return value


@node(stage="valuation")
def payoffs(flows: CashFlows, prices: FlowPrices, pricers: Sequence[Pricer], currency: str) -> Payoffs:
    """Whatever is not an amount of the reporting `currency` moves with the asset."""
    values = np.add(*prices.amounts(flows)) * prices.discount
    is_cash = np.array([each == currency for each in flows.currencies], bool)[flows.currency]
    parts = [np.column_stack([flows.due, values * ~is_cash, values * is_cash, 0 * values])]
    for pricer in pricers:
        if isinstance(pricer, EquityForwards):
            shares, cash = pricer.shares * pricer.discount, -pricer.cash * pricer.discount
            parts.append(np.column_stack([pricer.days, shares, cash, 0 * cash])[pricer.days > 0])
            continue
        assert isinstance(pricer, SpotOptions), "the wiring refuses any other"
        for each in pricer.options.values():
            sign = each.discount if each.is_call else -each.discount
            legs = (sign * each.forward, -sign * each.strike)[:: 1 if each.currency == currency else -1]
            parts.append(np.array([[each.day, *legs, each.size]]))
    days, shares, cash, options = np.concatenate(parts).T.copy()
    return Payoffs(days.astype(np.int64), shares, cash, options)
