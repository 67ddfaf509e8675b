"""Wiring for risk participations. They have nodes of their own, so a credit move leaves other options clean."""

from xvagraph._errors import InputError, Problems
from xvagraph.graph._nodes import Lazy
from xvagraph.inputs._book import TradeGroup
from xvagraph.nodes.valuation._option_pricer import RateOptionPricer
from xvagraph.pipelines._pricing import Site
from xvagraph.pipelines._pricing._rate_options import wired


def wire(trades: TradeGroup, site: Site) -> Lazy[RateOptionPricer]:
    assert site.credit is not None
    problems, references, currency = Problems(), {}, site.simulated.settings.currency
    for trade in trades.trades:
        (name,) = trade._credit_names()
        try:
            references[name] = site.credit.survival(name, currency), site.credit.recovery(name)
        except InputError as error:
            problems += (f"{trade._where()} {problem}" for problem in error.problems)
    problems.raise_any()
    return wired(trades, site, f"{site.label} participations", references)
