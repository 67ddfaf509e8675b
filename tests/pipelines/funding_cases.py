"""The book of forwards on one lognormal share behind the worked examples of funding."""

import math

import numpy as np

from tests.market_cases import TODAY
from tests.pipelines.simulated_cases import day
from xvagraph import CSA, Book, Engine, EquityForward, Grid, HullWhite, Market, NettingSet, Simulation
from xvagraph.pipelines import Job, xva

ENGINE = Engine()
END, SPREAD, BANK_HAZARD = 1825, 0.012, 0.02
HAZARDS = {"C": 0.05, "D": 0.03, "SAFE": 0.0, "BANK": BANK_HAZARD}

_QUOTES = {"curve/EUR-ESTR/zero/1Y": 0.03, "equity/A": 100.0, "equity/A/dividend/1Y": 0.01}
_QUOTES |= {f"credit/{name}/hazard/1Y": each for name, each in HAZARDS.items()}
_QUOTES |= {f"recovery/{name}": 0.4 for name in HAZARDS}
MARKET = Market(date=TODAY, quotes=_QUOTES | {"funding/borrowing/5Y": SPREAD})

#: Dense at first, where exposure grows as a square root. The last day's trapezoid loses half a day.
_DAYS = sorted({*np.ceil((END - 1) * np.linspace(0, 1, 49)[1:] ** 2).astype(int).tolist(), END})
SIMULATION = Simulation(
    currency="EUR",
    rates={"EUR": HullWhite(reversion=0.03, sigma=0.0)},
    equity={"A": 0.25},
    grid=Grid(dates=[day(each) for each in _DAYS]),
    paths=2**14,
)


def quoted(**spreads):
    """The market with other flat funding curves."""
    return MARKET.replace(quotes={**MARKET.quotes, **{f"funding/{k}/5Y": v for k, v in spreads.items()}})


def forward(netting_set, units, strike, id=None, **more):
    terms = {"position": "long" if units > 0 else "short", "quantity": abs(units), "strike": strike}
    return EquityForward(
        id=id or netting_set,
        netting_set=netting_set,
        underlying="A",
        currency="EUR",
        end=day(END),
        **terms | more,
    )


def csa(threshold, own_threshold, **more):
    return CSA(threshold=threshold, own_threshold=own_threshold, **{"margin_period": "0D"} | more)


def one_set(trade=None, **terms):
    sets = [NettingSet(**{"id": "S", "counterparty": "C"} | terms)]
    return Book(trades=[trade or forward("S", 1.0, 110)], netting_sets=sets, bank="BANK")


def two_sets(first=None, second=None):
    sets = [
        NettingSet(**{"id": "S", "counterparty": "C"} | (first or {})),
        NettingSet(**{"id": "T", "counterparty": "D"} | (second or {})),
    ]
    return Book(trades=[forward("S", 1.0, 110), forward("T", -0.7, 100)], netting_sets=sets, bank="BANK")


THRESHOLDS = two_sets({"csa": csa(15, 10)}, {"csa": csa(math.inf, 0)})


def job(book, market=MARKET, paths=1024):
    return Job(book, market, SIMULATION.replace(paths=paths))


def computed(book, name="funding_total", market=MARKET, paths=1024):
    return ENGINE.compute(getattr(xva(book, market, SIMULATION.replace(paths=paths)), name))
