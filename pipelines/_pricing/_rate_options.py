"""Wiring for caps, floors, swaptions and cancellable swaps."""

from bisect import bisect_left
from collections.abc import Mapping

from xvagraph.graph._nodes import Lazy
from xvagraph.inputs._book import TradeGroup
from xvagraph.nodes.credit._survival import Survival
from xvagraph.nodes.valuation._option_pricer import RateOptionPricer
from xvagraph.nodes.valuation._option_terms import Part, exercise_days, option_parts
from xvagraph.nodes.valuation._rate_options import rate_option_pricer
from xvagraph.pipelines._market import MarketNodes
from xvagraph.pipelines._needs import currencies_of, indices_of
from xvagraph.pipelines._pricing import Site
from xvagraph.pipelines._simulated import SimulationNodes

WITH_TWO_STATES = "two_state_options"


def days(trades: TradeGroup, simulated: SimulationNodes) -> list[int]:
    """A step's bridge factor gives the rate on one day inside it. Of more expiries, every other is simulated."""
    asked = []
    for trade in trades.trades:
        taken = None
        for day in exercise_days(trade, simulated.today):
            step = bisect_left(simulated.days, day)
            if step == taken:
                asked.append(day)
            taken = None if step == taken or day in simulated.days[step : step + 1] else step
    return asked


def parts_of(
    label: str, trades: TradeGroup, market: MarketNodes, last_day: int | None = None
) -> Lazy[list[Part]]:
    indices = indices_of(trades, market)
    fixings = {name: found for name in indices if (found := market.fixings(name)) is not None}
    return option_parts[label](trades, market.market.date, indices, fixings, last_day)


def wire(trades: TradeGroup, site: Site) -> Lazy[RateOptionPricer]:
    return wired(trades, site, site.label, {})


def wired(
    trades: TradeGroup, site: Site, label: str, references: Mapping[str, tuple[Lazy[Survival], float]]
) -> Lazy[RateOptionPricer]:
    simulated, market = site.simulated, site.simulated.market
    parts = parts_of(label, trades, market, simulated.last_day)
    models = {each: simulated.models.rates[each] for each in currencies_of(trades, market)}
    return rate_option_pricer[label](
        trades, parts, *site.curves(trades), models, site.terms(trades), site.layer.timeline, references, None
    )
