"""The integral behind every cost that accrues on a balance, such as the funding of margin."""

import numpy as np

from xvagraph._arrays import Floats
from xvagraph.nodes._batches import Batches


def running_cost(
    rate: Floats | float, weight: Floats | float, profile: Batches, times: Floats, end: float = np.inf
) -> Batches:
    """The integral of rate(t) weight(t) profile(t) dt by the trapezoid rule, batch by batch.

    `profile` [..., date] is an expected discounted balance, `rate` its yearly cost, and `weight` the chance that
    the cost still runs, each on the dates at `times`. The balance drops to zero at the time `end`, so the period
    that holds it stops there, and has the value at its start throughout.
    """
    spans = np.diff(np.minimum(times, end))
    early = np.where(times[1:] >= end, 1.0, 0.5)
    years = np.append(early * spans, 0.0) + np.append(0.0, (1 - early) * spans)
    return profile.alike(((years * rate * weight)[..., None] * profile.means).sum(axis=-2) + 0.0)
