"""Models with two states, and their volatilities as the textbooks write them."""

import numpy as np
from scipy.integrate import quad

from tests.market_cases import reference
from tests.pipelines.simulated_cases import two_currencies
from xvagraph import G2, HJM

FIGURES = reference("rate_models")
TWO_FACTORS = G2(**FIGURES["g2"]["model"])
HUMPED = HJM(reversion=0.3, sigma=(0.004, 0.007), times=1.37, hump=0.005)
MODELS = {"g2": TWO_FACTORS, "humped": HUMPED}


def mixed(**changes):
    """G2++ in euros and the humped model in dollars."""
    return two_currencies(**{"rates": {"EUR": TWO_FACTORS, "USD": HUMPED}} | changes)


def bond_volatility(model, t, maturity):
    """Of -ln P(t, maturity), on independent motions. It is zero once the bond has matured."""
    u = max(maturity - t, 0.0)
    decayed = -np.expm1(-np.array(model.reversion) * u) / model.reversion
    if isinstance(model, G2):
        first, second = decayed * model.sigma
        return np.array([first + model.rho * second, np.sqrt(1 - model.rho**2) * second])
    sigma, a = model.sigma[np.searchsorted(model.times, t)], model.reversion
    return np.array([sigma * decayed + model.hump * (decayed - u * np.exp(-a * u)) / a])


def integral(function, end, *kinks):
    points = [each for each in (*HUMPED.times, *kinks) if 0 < each < end]
    return quad(function, 0, end, points=points or None, epsabs=0, epsrel=1e-11)[0]
