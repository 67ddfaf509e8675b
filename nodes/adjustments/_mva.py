"""MVA: the cost of funding the initial margin that the bank posts."""

from collections.abc import Sequence

import numpy as np

from xvagraph._arrays import Floats
from xvagraph.dates._tenors import DAYS_A_YEAR
from xvagraph.graph._nodes import node
from xvagraph.nodes._batches import Batches
from xvagraph.nodes._tensors import Timeline
from xvagraph.nodes.adjustments._cva import survival_probabilities
from xvagraph.nodes.credit._survival import Survival
from xvagraph.nodes.exposure._initial_margin import Forecast
from xvagraph.nodes.funding._integral import running_cost


@node(stage="adjustments")
def funding_spreads(spread: float, timeline: Timeline) -> Floats:
    """The yearly cost of posted margin in each period."""
    return np.full(len(timeline.days) - 1, spread)


@node(stage="adjustments")
def mva(
    forecast: Forecast, spreads: Floats, survival: Sequence[Survival | None], timeline: Timeline
) -> Batches:
    """MVA = integral of s(t) Q(t) Q_bank(t) E[D(t) IM_posted(t)] dt, a cost in the reporting currency."""
    alive = np.prod(survival_probabilities(survival, timeline), axis=0)
    return running_cost(spreads, alive, forecast.discounted[1], timeline.times, forecast.ended / DAYS_A_YEAR)
