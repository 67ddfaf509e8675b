"""CVA and DVA of a netting set, from its exposure profile and the two parties' credit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xvagraph._arrays import Floats
from xvagraph.graph._nodes import node
from xvagraph.nodes._batches import Batches
from xvagraph.nodes._tensors import Timeline
from xvagraph.nodes.adjustments._default_weights import DefaultTime, default_terms, default_weights
from xvagraph.nodes.credit._survival import Survival
from xvagraph.nodes.exposure._profiles import Profile

METRICS = ("cva", "dva", "ftd_cva", "ftd_dva")


@dataclass(frozen=True)
class Adjustments:
    """`totals` [metric] by batch, in the order of `METRICS`; CVA and DVA `by_period` of default, [2, time]."""

    totals: Batches
    by_period: Floats


@node(stage="adjustments")
def adjustments(
    profile: Profile,
    survival: Sequence[Survival | None],
    recoveries: Sequence[Sequence[float]],
    slices: Sequence[Batches | None],
    timeline: Timeline,
    default_time: DefaultTime,
) -> Adjustments:
    """CVA and DVA as magnitudes in the reporting currency. Each sequence is (counterparty, bank).

        CVA = sum over periods of E[D L(X+)] (Q(t[i-1]) - Q(t[i]))

    and DVA likewise with -X- and the bank's survival. The loss L(e) is (1 - R) e or, with the `slices` of a
    recovery map, the sum over slices of (1 - R[k]) times the part of e in each. The first-to-default figures
    also need the other party to survive. Defaults are independent of the market and of each other.
    """
    times = timeline.times
    alive = [np.ones(len(times)) if each is None else each.probability(times) for each in survival]
    totals = np.empty((2, 2, len(profile.sides.counts)))
    by_period = np.empty((2, len(times)))
    for party, excess in enumerate(slices):
        if excess is None:
            excess = profile.sides.alike(np.abs(profile.sides.means[party : party + 1]))
        # Each threshold changes the loss rate on all the exposure above it.
        rises = np.diff(1 - np.array(recoveries[party]), prepend=0.0)
        loss = excess.alike((rises[:, None, None] * excess.means).sum(axis=0))
        for first_to_default, other in enumerate((None, alive[1 - party])):
            weights = default_weights(alive[party], default_time, other)
            totals[first_to_default, party] = (weights[:, None] * loss.means).sum(axis=0)
        by_period[party] = default_terms(alive[party], default_time, loss.mean())
    return Adjustments(profile.sides.alike(totals.reshape(len(METRICS), -1) + 0.0), by_period + 0.0)
