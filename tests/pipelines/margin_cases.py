"""Netting sets with initial margin whose answers are known."""

import numpy as np
from scipy.stats import norm

from tests.pipelines.simulated_cases import forward, market, run_of, two_currencies
from xvagraph import Grid, HullWhite, InitialMargin

Z = norm.ppf(0.99)
STILL = HullWhite(reversion=0.03, sigma=0.0)


def g(x):
    """E[(x + Z)+] for a standard normal Z."""
    return x * norm.cdf(x) + norm.pdf(x)


def share_left(ratio=1.0):
    """Of the EE of a Gaussian move, under 99% margin on `ratio` times its deviation."""
    return g(-Z * ratio) / norm.pdf(0)


def dollars(**changes):
    """Only the dollar moves, with a volatility of 20%."""
    settings = {"rates": {"EUR": STILL, "USD": STILL}, "fx": {"USD": 0.2}, "grid": Grid(step="73D", count=26)}
    return two_currencies(**settings | {"correlation": [], "paths": 8192} | changes)


def lognormal(simulation=None, rate=0.0, quotes=(), days=5 * 365 + 30, **margin):
    """A dollar in `days`, worth one euro today."""
    flat = market(rate, 0.0, 1.0)
    return run_of(
        [forward(dollars=1, euros=0, days=days)],
        simulation or dollars(),
        flat.replace(quotes={**flat.quotes, **dict(quotes)}),
        initial_margin=InitialMargin(**margin),
    )


def lognormal_margin(value, days=14):
    return Z * value * np.sqrt(np.expm1(0.04 * days / 365))
