"""Wiring for linear trades that another pricer holds."""

from xvagraph.graph._nodes import Lazy
from xvagraph.inputs._book import TradeGroup
from xvagraph.nodes.valuation._flow_pricer import FlowPricer, flow_pricer
from xvagraph.pipelines._pricing import Site

ANY_RATES_MODEL = True


def wire(trades: TradeGroup, site: Site, purpose: str = "flows") -> Lazy[FlowPricer]:
    simulated, label = site.simulated, f"{site.label} {purpose}"
    flows, prices = site.priced_flows(label, trades)
    fast = simulated.settings.pricer == "fast"
    return flow_pricer[label](flows, prices, site.terms(trades), site.layer.timeline, fast)
