"""The multiplier of options' volatilities on paths."""

import numpy as np

from xvagraph._arrays import Floats
from xvagraph.nodes.model._curve_law import CurveLaw
from xvagraph.nodes.valuation._pricers import PathMarket


def log_multipliers(market: PathMarket, law: CurveLaw) -> Floats:
    """u - Var u / 2, as [date, path]."""
    logs: Floats = law.sigma[0] * market.state(law.owner, law.states[0])
    return logs - variances(law, market.timeline.times)[:, None] / 2


def variances(law: CurveLaw, times: Floats) -> Floats:
    found: Floats = np.square(law.sigma[0]) * law.covariance(times)[:, 0, 0]
    return found
