"""A two-currency market with flat curves, and its closed forms, for the tests of the simulation."""

import datetime as dt

import numpy as np
from scipy.integrate import quad

from tests.market_cases import TODAY, YEARLY, reference, years
from xvagraph import Book, Engine, FXForward, Grid, HullWhite, Market, NettingSet, Simulation, Swap
from xvagraph.pipelines import xva

WORKED = reference("worked_examples")
FX = WORKED["fx_forward"]["inputs"]
HAZARDS = {"C": 0.02, "D": 0.05, "BANK": 0.01}


def day(count):
    return TODAY + dt.timedelta(count)


def market(rd=FX["rd"], rf=FX["rf"], spot=FX["spot"]):
    quotes = {"curve/EUR-YEARLY/zero/1Y": rd, "curve/USD-SOFR/zero/1Y": rf, "fx/USDEUR": spot}
    for name, hazard in HAZARDS.items():
        quotes |= {f"credit/{name}/hazard/1Y": hazard, f"recovery/{name}": 0.4}
    return Market(date=TODAY, quotes=quotes, indices=[YEARLY])


MARKET = market()


def yearly(count):
    return Grid(step=years(1), count=count)


def one_currency(**changes):
    settings = {"rates": {"EUR": HullWhite(reversion=FX["ad"], sigma=FX["sd"])}, "grid": yearly(10)}
    return Simulation(currency="EUR", **settings | changes)


def two_currencies(scale=1.0, **changes):
    settings = {
        "rates": {
            "EUR": HullWhite(reversion=FX["ad"], sigma=scale * FX["sd"]),
            "USD": HullWhite(reversion=FX["af"], sigma=scale * FX["sf"]),
        },
        "fx": {"USD": scale * FX["eta"]},
        "correlation": [
            ("rates/EUR", "rates/USD", FX["rho_df"]),
            ("rates/EUR", "fx/USD", FX["rho_ds"]),
            ("rates/USD", "fx/USD", FX["rho_fs"]),
        ],
        "grid": yearly(5),
    }
    return Simulation(currency="EUR", **settings | changes)


def swap(id="swap", netting_set="S", *, payer=True, length=10, **more):
    legs = dict(zip(("pay", "receive"), (0.03, YEARLY.name)[:: 1 if payer else -1], strict=True))
    terms = {"start": TODAY, "end": years(length), "notional": 1e6}
    return Swap(id=id, netting_set=netting_set, **legs | terms | more)


def forward(id="forward", netting_set="S", *, dollars=1e6, euros=1.35e6, days=5 * 365, **more):
    """Receives `dollars` for `euros`; negative amounts turn it round."""
    one, other = ("receive", "pay") if dollars >= 0 else ("pay", "receive")
    sides = {
        f"{one}_currency": "USD",
        f"{one}_notional": abs(dollars),
        f"{other}_currency": "EUR",
        f"{other}_notional": abs(euros),
    }
    return FXForward(id=id, netting_set=netting_set, end=day(days), **sides, **more)


def run_of(trades, simulation, market=MARKET, **terms):
    """One netting set, "S", against "C"."""
    book = Book(trades=trades, netting_sets=[NettingSet(id="S", counterparty="C", **terms)], bank="BANK")
    return xva(book, market, simulation)


def computed(*wanted):
    with Engine() as engine:
        found = engine.compute(wanted)
    return found if len(wanted) > 1 else found[0]


def bond_volatility(side, span):
    return FX[f"s{side}"] * -np.expm1(-FX[f"a{side}"] * span) / FX[f"a{side}"]


def forward_variance(start, end, maturity):
    """Of the log of the forward FX rate for `maturity`, between two times."""

    def rate(u):
        eta, d, f = FX["eta"], bond_volatility("d", maturity - u), bond_volatility("f", maturity - u)
        cross = FX["rho_ds"] * eta * d - FX["rho_fs"] * eta * f - FX["rho_df"] * d * f
        return eta**2 + d**2 + f**2 + 2 * cross

    return quad(rate, start, end)[0]


def errors_off(table, name, expected):
    """The largest gap in standard errors. A figure without noise must hold to a millionth."""
    found, error = (table[each].values.squeeze() for each in (name, f"{name}_se"))
    return np.max(np.abs(found - expected) / np.maximum(error, 1e-6 / 4))


def standard_scores(samples, expected):
    """The gaps of means over independent paths, along the first axis, in standard errors."""
    return (samples.mean(axis=0) - expected) / samples.std(axis=0) * np.sqrt(len(samples))
