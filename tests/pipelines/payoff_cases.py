"""Payoffs for the tests of users' products, and a Black-Scholes world for them."""

import numpy as np
from scipy.special import ndtr

from tests.pipelines.simulated_cases import FX, computed, day, one_currency, run_of
from tests.pipelines.spot_cases import SPOT, YIELD, market
from xvagraph import Flow, Grid, HullWhite, Lognormal, Payoff

RATE, SIGMA, STRIKE = FX["rd"], 0.25, 105.0
MARKET = market()
STILL = {"EUR": HullWhite(reversion=0.03, sigma=0.0)}


def grid(*days):
    return Grid(dates=[day(each) for each in days])


def world(**changes):
    """Without volatility of rates."""
    settings = {"rates": STILL, "equity": {"A": Lognormal(sigma=SIGMA)}, "paths": 1024}
    return one_currency(**settings | {"grid": grid(100, 365, 700, 730)} | changes)


def payoff(function, **more):
    return Payoff(**{"id": "own", "netting_set": "S", "currency": "EUR", "function": function} | more)


def run(function, simulation=None, market=MARKET, csa=None, **more):
    return run_of([payoff(function, **more)], simulation or world(), market, csa=csa)


def call(market):
    return Flow(day(730), np.maximum(market.price("equity/A", day(730)) - STRIKE, 0))


def black(spot, years, digital=False):
    """A call, or a unit of cash if the price ends above the strike."""
    forward, deviation = spot * np.exp((RATE - YIELD) * years), SIGMA * np.sqrt(years)
    d = np.log(forward / STRIKE) / deviation - deviation / 2
    return np.exp(-RATE * years) * (ndtr(d) if digital else forward * ndtr(d + deviation) - STRIKE * ndtr(d))


def spots(run):
    """The price on each path and exposure date of the `world`."""
    level = computed(run._simulated.layer().assets["equity/A"]).sel(factor="equity/A/level", drop=True)
    return SPOT * level * np.exp((RATE - YIELD) * level.time)


def price(run):
    table = computed(run.npv)
    return table.npv.item(), table.npv_se.item()
