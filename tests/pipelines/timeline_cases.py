"""The swaps on which Andersen, Pykhtin and Sokol's default timeline is checked."""

import datetime as dt

from xvagraph import CSA, Book, Grid, HullWhite, Market, NettingSet, Simulation, Swap
from xvagraph.pipelines import xva

TODAY = dt.date(2026, 6, 30)
INDEX = "EUR-EURIBOR-3M"
QUOTES = {f"curve/{INDEX}/zero/1Y": 0.02, "curve/EUR-ESTR/zero/1Y": 0.02}
for name in ("C", "BANK"):
    QUOTES |= {f"credit/{name}/hazard/1Y": 0.025, f"recovery/{name}": 0.4}
MARKET = Market(date=TODAY, quotes=QUOTES)
#: Without look-back dates, a bridge rests on the grid alone.
PLAIN = CSA(margin_period="0D")


def swap(years=1, **more):
    """A payer swap near par. It fixes quarterly, and past a year its fixed leg is half-yearly."""
    fixed = {"rate": 0.02, "frequency": "3M" if years == 1 else "6M"}
    terms = {
        "start": TODAY + dt.timedelta(2),
        "end": f"{years}Y",
        "notional": 1e6,
        "pay": fixed,
        "receive": INDEX,
    }
    return Swap(**{"id": "swap", "netting_set": "S"} | terms | more)


def simulation(years=1, paths=2048, **more):
    settings = {
        "rates": {"EUR": HullWhite(reversion=0.05, sigma=0.01)},
        "grid": Grid(step="1M", count=12 * years + 2),
    }
    return Simulation(currency="EUR", paths=paths, **settings | more)


def timeline(trades, settings, market=MARKET, csa=PLAIN, **terms):
    agreed = NettingSet(id="S", counterparty="C", csa=csa, **{"margin_model": "timeline"} | terms)
    return xva(Book(trades=trades, netting_sets=[agreed], bank="BANK"), market, settings)
