"""The martingale test of a netting set: its mean discounted value is today's value of its later flows."""

from collections.abc import Sequence

import numpy as np

from xvagraph.dates._tenors import DAYS_A_YEAR
from xvagraph.graph._nodes import node
from xvagraph.inputs._simulation import Tolerances
from xvagraph.nodes._tensors import Timeline
from xvagraph.nodes.exposure._measures import time_weights
from xvagraph.nodes.exposure._profiles import Profile
from xvagraph.nodes.validation._verdicts import Verdict
from xvagraph.nodes.valuation._prices import PresentValues

#: Errors below this many units of the reporting currency are rounding, even where there is no exposure.
_ROUNDING = 0.01


@node(stage="validation")
def forward_value_test(
    subject: str,
    sides: Profile,
    targets: Sequence[PresentValues],
    timeline: Timeline,
    limits: Tolerances,
) -> list[Verdict]:
    """`sides` is the profile of the set's netted value, without collateral.

    The error is the time average of |E[D V(t)] - V0(t)| up to the last payment, and its scale is the larger
    of the average EPE and -ENE. The verdict is, in this order: "material" from `limits.material` upwards;
    "pass" within `limits.exposure` of the scale; "immaterial" up to `limits.immaterial`; otherwise "issue".
    """
    weights = time_weights(timeline.times, max(each.last_payment for each in targets) / DAYS_A_YEAR)
    simulated = sides.alike(sides.means.sum(axis=0))
    error = float(weights @ np.abs(simulated.mean() - sum(each.forward for each in targets)))
    scale = max(float((np.abs(sides.mean()) @ weights).max()), _ROUNDING / limits.exposure)
    if error >= limits.material:
        verdict = "material"
    elif error <= limits.exposure * scale:
        verdict = "pass"
    else:
        verdict = "immaterial" if error <= limits.immaterial else "issue"
    standard_error = float(weights @ simulated.error())
    cause = "noise" if error <= 2 * standard_error + _ROUNDING else "bias"
    return [
        Verdict(
            "forward value", subject, error, standard_error, error / scale, limits.exposure, verdict, cause
        )
    ]
