"""The integral behind every cost that accrues on a balance:

    I[r + k; s f] = E integral of exp(-integral of (r + k)) s(t) f(t) dt
                  = running_cost(s, decay(k, times), profile of f, times)

Profiles are discounted at r already. Rates such as s and k are given by period, as their means over it.
"""

import numpy as np

from xvagraph._arrays import Floats
from xvagraph.nodes._batches import Batches


def running_cost(
    rate: Floats | float, weight: Floats | float, profile: Batches, times: Floats, end: float = np.inf
) -> Batches:
    """The integral of rate(t) weight(t) profile(t) dt by the trapezoid rule, batch by batch.

    `profile` [..., date] is an expected discounted balance, and `weight` [date] the chance that its cost still
    runs, or a further discount factor. `rate` [period] is the yearly cost between each two `times`.
    """
    shares = date_weights(rate, times, end) * weight
    return profile.alike((shares[..., None] * profile.means).sum(axis=-2) + 0.0)


def date_weights(rate: Floats | float, times: Floats, end: float = np.inf) -> Floats:
    """What each date's balance counts for in the integral of rate(t) balance(t) dt.

    The balance drops to zero at the time `end`, so the period that holds it stops there, and has the value at
    its start throughout.
    """
    accrued = rate * np.diff(np.minimum(times, end))
    early = np.where(times[1:] >= end, 1.0, 0.5)
    weights: Floats = np.append(early * accrued, 0.0) + np.append(0.0, (1 - early) * accrued)
    return weights


def decay(rate: Floats | float, times: Floats) -> Floats:
    """exp(-integral of a rate [period]) up to each of `times`."""
    factors: Floats = np.exp(-np.append(0.0, np.cumsum(rate * np.diff(times))))
    return factors


def period_rates(factors: Floats, times: Floats) -> Floats:
    """The inverse of `decay`: the hazard rates of survival probabilities, or the forwards of discount factors."""
    rates: Floats = -np.diff(np.log(np.maximum(factors, np.finfo(float).tiny))) / np.diff(times)
    return rates
