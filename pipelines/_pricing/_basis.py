"""Wiring for the linear trades on an index with a stochastic basis. The simulation picks those, not the trade."""

from xvagraph._errors import InputError
from xvagraph.graph._nodes import Lazy
from xvagraph.inputs._book import TradeGroup
from xvagraph.nodes.valuation._basis_pricer import BasisPricer, basis_pricer
from xvagraph.pipelines._pricing import Site, _flows

ANY_RATES_MODEL = ANY_VOLATILITY = True


def wire(trades: TradeGroup, site: Site) -> Lazy[BasisPricer]:
    for trade in (each for each in trades._special if each._resetting_leg()):
        raise InputError(
            f"{trade._where()} resets its notional, which is not supported on an index with a stochastic basis. "
            "Remove the index from the simulation's `basis`."
        )
    laws = {name: site.simulated.secondary[f"basis/{name}"] for name in sorted(site.on_basis(trades))}
    frozen = _flows.wire(trades, site, "basis")
    return basis_pricer[site.label](frozen, laws, site.layer.steps, site.terms(trades))
