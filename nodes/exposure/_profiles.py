"""Exposure profiles: the reductions over paths that every adjustment starts from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xvagraph._arrays import Floats
from xvagraph.graph._nodes import reduction
from xvagraph.nodes._batches import Batches, joined
from xvagraph.nodes._tensors import Exposures, Factors, bare, factor
from xvagraph.nodes.exposure._quantiles import Sketch, quantile, sketch


@dataclass(frozen=True)
class Profile:
    """Mean discounted exposure [side, time] by batch, and a quantile of the positive side with its error.

    An undiscounted quantile is kept as a multiple of 1 / P(0, t), so that the profile holds no curve.
    """

    sides: Batches
    pfe: Floats
    pfe_error: Floats


def _merged_profile(blocks: Sequence[tuple[Batches, Sketch]]) -> Profile:
    return Profile(joined([means for means, _ in blocks]), *quantile([each for _, each in blocks]))


@reduction(_merged_profile, stage="exposure")
def exposure_profile(
    exposure: Exposures, scenarios: Factors, currency: str, batch: int, level: float, discounted: bool
) -> tuple[Batches, Sketch]:
    """EPE = E[D X+] >= 0, ENE = E[D X-] <= 0, and PFE, the quantile of X+ or, if `discounted`, of D X+."""
    sides = bare(exposure, "side")
    positive = sides[0].copy() if discounted else sides[0] / factor(scenarios, f"{currency}/deflator")
    return Batches.of(sides, batch), sketch(positive, level)


@reduction(joined, stage="exposure")
def mean_profile(amounts: Exposures, batch: int) -> Batches:
    """The mean of each side, as [side, time] by batch."""
    return Batches.of(bare(amounts, "side"), batch)


@reduction(joined, stage="exposure")
def excess_profile(
    exposure: Exposures,
    side: int,
    thresholds: tuple[float, ...],
    scenarios: Factors,
    currency: str,
    discount_factors: Floats,
    batch: int,
) -> Batches:
    """E[D (|X| - H)+] for each threshold H of a recovery map, as [threshold, time] by batch."""
    size = np.abs(bare(exposure, "side")[side])
    discount = factor(scenarios, f"{currency}/deflator") * discount_factors[:, None]
    return Batches.of(np.array([np.maximum(size - each * discount, 0) for each in thresholds]), batch)
