"""Wiring for notional and NPV proxies."""

from xvagraph._errors import Problems
from xvagraph.graph._nodes import Lazy
from xvagraph.inputs._book import TradeGroup
from xvagraph.inputs._proxies import NPVProxy, Proxy
from xvagraph.nodes.valuation._proxies import ProxyPricer, proxy_pricer
from xvagraph.pipelines._pricing import Site

ANY_RATES_MODEL = ANY_VOLATILITY = True


def wire(trades: TradeGroup, site: Site) -> Lazy[ProxyPricer]:
    simulated, problems = site.simulated, Problems()
    reporting, proxies = simulated.settings.currency, [t for t in trades.trades if isinstance(t, Proxy)]
    for each in proxies:
        if isinstance(each, NPVProxy) and site.csa is not None:
            problems.append(
                f"{each._where()} is an NPV proxy under a CSA, which would leave it no exposure. "
                'Make it a notional proxy, or put it in the `collateral_group` "none".'
            )
        with problems.gather():
            site.require_in_grid(each, (each.end - simulated.today).days)
    problems.raise_any()
    spots = {
        name: simulated.market.spot(name, reporting)
        for name in sorted({reporting, *trades._named_currencies})
    }
    return proxy_pricer[site.label](
        proxies,
        spots,
        reporting,
        simulated.market.discount(reporting),
        site.layer.timeline,
        site.csa._margin_days if site.csa else 0,
    )
