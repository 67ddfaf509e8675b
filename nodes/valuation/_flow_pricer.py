"""Linear trades behind the `Pricer` interface, for the pricers whose trades hold some: the swap of a swaption."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from xvagraph._arrays import Bools, Floats, Ints
from xvagraph.graph._nodes import node
from xvagraph.nodes._tensors import Timeline
from xvagraph.nodes.valuation._coefficients import Coefficients, coefficients
from xvagraph.nodes.valuation._fast import path_values
from xvagraph.nodes.valuation._flows import CashFlows
from xvagraph.nodes.valuation._pricers import PathFlow, PathMarket, Pricer
from xvagraph.nodes.valuation._prices import FlowPrices, present_values
from xvagraph.nodes.valuation._rate_terms import RateTerms
from xvagraph.nodes.valuation._values import path_amounts


@dataclass(frozen=True)
class FlowPricer(Pricer):
    """`coefficients` has a row for each trade."""

    cash_flows: CashFlows
    prices: FlowPrices
    coefficients: Coefficients

    def add_values(self, market: PathMarket, rows: Ints, totals: Floats) -> None:
        given, merging = self.coefficients, rows == np.arange(len(totals))[:, None]
        plain = {name: each.take(rows[each.row] >= 0) for name, each in given.plain.items()}
        merged = replace(
            given,
            weights={name: merging.astype(float) @ each for name, each in given.weights.items()},
            plain={name: replace(each, row=rows[each.row]) for name, each in plain.items()},
        )
        totals += path_values([(merged, range(len(totals)))], market.scenarios, market.terms)

    def flows(self, market: PathMarket, wanted: Callable[[Ints], Bools]) -> Iterator[PathFlow]:
        due = wanted(self.cash_flows.pay)
        flows, prices = self.cash_flows.take(due), self.prices.take(due)
        amounts = path_amounts(flows, prices, market.scenarios, market.terms)
        for trade, leg, currency, day, each in zip(
            flows.trade, flows.leg, flows.currency, flows.pay, amounts, strict=True
        ):
            yield PathFlow(int(trade), int(leg), flows.currencies[currency], int(day), each)


@node(stage="valuation")
def flow_pricer(
    flows: CashFlows, prices: FlowPrices, terms: Mapping[str, RateTerms], timeline: Timeline, fast: bool
) -> FlowPricer:
    weights = coefficients.function(flows, prices, terms, timeline, fast, True)
    return FlowPricer(present_values.function(flows, prices, timeline), flows, prices, weights)
