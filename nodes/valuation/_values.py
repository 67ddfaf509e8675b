"""Nodes that value trades on paths."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, TypeAlias

import numpy as np
import xarray as xr

from xvagraph._arrays import Floats, Ints
from xvagraph.graph._dims import Dims
from xvagraph.graph._nodes import node
from xvagraph.nodes._tensors import Factors, Timeline, TradeValues, Values, labels
from xvagraph.nodes.scenarios._scenarios import state
from xvagraph.nodes.valuation._coefficients import Coefficients
from xvagraph.nodes.valuation._fast import path_values, rows_at_once
from xvagraph.nodes.valuation._flows import CashFlows
from xvagraph.nodes.valuation._pair_terms import PairTerms
from xvagraph.nodes.valuation._plain import log_growths
from xvagraph.nodes.valuation._prices import Claims, FlowPrices, claims
from xvagraph.nodes.valuation._rate_terms import RateTerms

FlowAmounts: TypeAlias = Annotated[xr.DataArray, Dims("path", "flow")]


@node(stage="valuation")
def netted_value(coefficients: Coefficients, scenarios: Factors, terms: Mapping[str, RateTerms]) -> Values:
    """The value of a group of trades on each simulated date, after the flows of that day."""
    return _alone(coefficients, scenarios, terms)


@node(stage="valuation")
def unpaid_flows(coefficients: Coefficients, scenarios: Factors, terms: Mapping[str, RateTerms]) -> Values:
    """The net flows that fall due in the margin period of risk before each exposure date."""
    return _alone(coefficients, scenarios, terms)


@node(stage="valuation")
def flows_due(coefficients: Coefficients, scenarios: Factors, terms: Mapping[str, RateTerms]) -> Values:
    """The same for windows on dates of the coefficients' own, which share no basis with other sets."""
    return _alone(coefficients, scenarios, terms)


def _alone(coefficients: Coefficients, scenarios: Factors, terms: Mapping[str, RateTerms]) -> Values:
    values = path_values([(coefficients, range(1))], scenarios, terms)
    return coefficients.timeline.tensor(values[0], coefficients.dates)


@netted_value._runs_together
@unpaid_flows._runs_together
def _together(calls: Sequence[Mapping[str, Any]]) -> Iterator[Values]:
    """Calls on the same scenarios share one basis and one matrix product."""
    calls, alike = list(calls), defaultdict(list)
    for call in calls:
        alike[id(call["scenarios"])].append(call)
    streams = {key: _sharing_a_basis(group) for key, group in alike.items()}
    return (next(streams[id(call["scenarios"])]) for call in calls)


def _sharing_a_basis(calls: Sequence[Mapping[str, Any]]) -> Iterator[Values]:
    scenarios, first = calls[0]["scenarios"], calls[0]["coefficients"]
    terms = {name: each for call in calls for name, each in call["terms"].items()}
    products = -(-len(calls) // rows_at_once(len(first.dates), scenarios.sizes["path"]))
    size = -(-len(calls) // products)
    for start in range(0, len(calls), size):
        parts = [(call["coefficients"], range(1)) for call in calls[start : start + size]]
        for values in path_values(parts, scenarios, terms):
            yield first.timeline.tensor(values, first.dates)


@node(stage="valuation")
def trade_values(
    coefficients: Coefficients, scenarios: Factors, terms: Mapping[str, RateTerms]
) -> TradeValues:
    """The trade cube: the value of each trade on each simulated date."""
    values = path_values([(coefficients, range(coefficients.rows))], scenarios, terms)
    return coefficients.timeline.tensor(values, coefficients.dates, trade=coefficients.trades or ())


@node(stage="valuation")
def gross_value(
    coefficients: Coefficients,
    unpaid: Coefficients | None,
    scenarios: Factors,
    terms: Mapping[str, RateTerms],
) -> Values:
    """sum over trades of max(value + unpaid flows, 0) on each exposure date, without holding the trade cube."""
    timeline = coefficients.timeline
    total = np.zeros((len(timeline.exposure), scenarios.sizes["path"]))
    for _, values in trade_claims(coefficients, unpaid, scenarios, terms):
        total += np.maximum(values, 0, out=values).sum(axis=0)
    return timeline.tensor(total, timeline.exposure)


def trade_claims(
    coefficients: Coefficients,
    unpaid: Coefficients | None,
    scenarios: Factors,
    terms: Mapping[str, RateTerms],
) -> Iterator[tuple[range, Floats]]:
    """A few trades at a time: their rows, and their value + unpaid flows as [row, exposure date, path]."""
    timeline = coefficients.timeline
    size = rows_at_once(len(timeline.days), scenarios.sizes["path"])
    for start in range(0, coefficients.rows, size):
        rows = range(start, min(start + size, coefficients.rows))
        values = path_values([(coefficients, rows)], scenarios, terms)[:, timeline.exposure]
        if unpaid is not None:
            values += path_values([(unpaid, rows)], scenarios, terms)
        yield rows, values


@node(stage="valuation")
def flow_amounts(
    flows: CashFlows,
    prices: FlowPrices,
    scenarios: Factors,
    terms: Mapping[str, RateTerms],
    timeline: Timeline,
) -> FlowAmounts:
    """What each flow pays on each path, in its own currency, undiscounted and positive towards the bank.

    A flow that fixes after the last simulated date shows what is expected on that date. What a break settles
    is not listed: it is the trade's value.
    """
    paid = flows.due == flows.pay
    flows, prices = flows.take(paid), prices.take(paid)
    amounts = path_amounts(flows, prices, scenarios, terms)
    trade, currency = labels(flows.trades)[flows.trade], labels(flows.currencies)[flows.currency]
    return flow_table(amounts, timeline, trade, flows.leg, currency, flows.pay)


def path_amounts(
    flows: CashFlows, prices: FlowPrices, scenarios: Factors, terms: Mapping[str, RateTerms]
) -> Floats:
    """As [flow, path]."""
    amounts: Floats = np.empty((len(flows.pay), scenarios.sizes["path"]))
    for currency, found in claims(flows, prices, np.arange(len(flows.pay))):
        amounts[found.row] = claim_amounts(found, currency, terms[currency], scenarios)
    return amounts


def claim_amounts(flows: Claims, currency: str, terms: RateTerms, scenarios: Factors) -> Floats:
    """The same for those of one currency, or of one pair."""
    *_, amounts = log_growths(flows, terms, state(scenarios, currency[-3:]), final=True)
    np.exp(amounts, out=amounts)
    amounts *= flows.floating[:, None]
    amounts += flows.known[:, None]
    if isinstance(terms, PairTerms):
        days, which = np.unique(flows.resets.day, return_inverse=True)
        amounts *= np.exp(terms.log_fixings(scenarios, days))[which]
    return amounts


def flow_table(
    amounts: Floats, timeline: Timeline, trade: Any, leg: Ints, currency: Any, pay: Ints
) -> FlowAmounts:
    coords = {
        "trade": labels(trade.tolist()),
        "leg": leg,
        "currency": labels(currency.tolist()),
        "date": (np.datetime64(timeline.today) + pay.astype("timedelta64[D]")).astype("datetime64[ns]"),
    }
    return xr.DataArray(
        amounts.T, {name: ("flow", values) for name, values in coords.items()}, ("path", "flow")
    )
