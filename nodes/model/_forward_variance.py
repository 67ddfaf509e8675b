"""The lognormal variance of a forward price, to which the rates add.

With B(a, u) = (1 - exp(-a u)) / a, the log of the forward for T moves by

    eta(u) dW_spot + sigma_d(u) B(a_d, T - u) dW_d - sigma_f(u) B(a_f, T - u) dW_f

where eta is the spot's volatility, d the currency of the price, and f the foreign currency, if there is one.
That is under Hull-White. Another rates model has its own bond volatility, and may add a second motion.
"""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np

from xvagraph._arrays import Floats, Ints
from xvagraph.dates._tenors import DAYS_A_YEAR
from xvagraph.inputs._models import RateModel
from xvagraph.models._lognormal import Lognormal
from xvagraph.nodes.model._correlation import CorrelationMatrix
from xvagraph.nodes.model._gaussian import responses
from xvagraph.nodes.model._steps import quadrature

#: By the name of each factor that moves a forward: its sign in the sum above, and its model.
Drivers: TypeAlias = Mapping[str, tuple[int, RateModel | Lognormal]]


def volatilities(drivers: Drivers, at: Floats, maturity: float) -> Floats:
    """The terms of that sum at the times `at`, as [motion, time]. A rate adds nothing after `maturity`.

    Each driver's leading motion comes first, and then any second ones.
    """
    terms = [
        sign
        * (responses(model, at, maturity)[-1] if isinstance(model, RateModel) else model._sigma_at(at)[None])
        for sign, model in drivers.values()
    ]
    return np.concatenate([*(each[:1] for each in terms), *(each[1:] for each in terms)])


def among(correlation: CorrelationMatrix, factors: Iterable[str], size: int = 0) -> Floats:
    """The factors' correlations, with independent motions after them up to `size`."""
    known = correlation["factor"].values.tolist()
    places = [known.index(name) for name in factors]
    found = np.eye(max(size, len(places)))
    found[: len(places), : len(places)] = correlation.values[np.ix_(places, places)]
    return found


def points(drivers: Drivers, days: Ints) -> tuple[Floats, Floats, Ints]:
    return quadrature(days, [time for _, model in drivers.values() for time in model.times])


def forward_variances(drivers: Drivers, correlation: CorrelationMatrix, days: Ints, expiry: int) -> Floats:
    """From each of `days` to the day `expiry`, of the forward for that day. It is 0 from then on."""
    at, weights, day = points(drivers, np.array([expiry]))
    terms = volatilities(drivers, at, expiry / DAYS_A_YEAR)
    daily = np.bincount(
        day - 1, weights * (among(correlation, drivers, len(terms)) @ terms * terms).sum(axis=0), expiry + 1
    )
    left: Floats = daily[::-1].cumsum()[::-1].take(days, mode="clip")
    return np.maximum(left, 0.0)
