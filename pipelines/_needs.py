"""What a group of trades reads of the market."""

from xvagraph.graph._nodes import Lazy
from xvagraph.inputs._book import TradeGroup
from xvagraph.inputs._conventions import Index
from xvagraph.nodes.valuation._cash_flows import cash_flows
from xvagraph.nodes.valuation._flows import CashFlows
from xvagraph.pipelines._market import MarketNodes


def group_label(netting_set: str, group: str) -> str:
    return f"{netting_set}/{group}" if group else netting_set


def indices_of(group: TradeGroup, market: MarketNodes) -> dict[str, Index]:
    """The group's indices, without unknown ones: resolving its flows reports those."""
    known = market.market._indices
    return {name: known[name] for name in sorted(group._indices) if name in known}


def currencies_of(group: TradeGroup, market: MarketNodes) -> list[str]:
    return sorted(group._named_currencies.union(each.currency for each in indices_of(group, market).values()))


def flows_of(
    label: str, group: TradeGroup, market: MarketNodes, last_day: int | None = None
) -> Lazy[CashFlows]:
    indices = indices_of(group, market)
    fixings = {name: found for name in indices if (found := market.fixings(name)) is not None}
    return cash_flows[label](group, market.market.date, indices, fixings, last_day)
