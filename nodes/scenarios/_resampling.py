"""Martingale resampling: a fit over all paths, and then a map of each path, that make known means exact."""

from collections.abc import Mapping, Sequence
from typing import Annotated, TypeAlias

import numpy as np
import xarray as xr

from xvagraph._arrays import Floats
from xvagraph.graph._dims import Dims
from xvagraph.graph._nodes import node, reduction
from xvagraph.nodes._tensors import Factors, Timeline, Values, bare, factor, labels
from xvagraph.nodes.valuation._prices import PresentValues

#: One block's sums on each date, by name, and its number of paths.
_Sums: TypeAlias = tuple[dict[str, Floats], int]


def _means(blocks: Sequence[_Sums]) -> dict[str, Floats]:
    paths = sum(count for _, count in blocks)
    return {name: np.sum([sums[name] for sums, _ in blocks], axis=0) / paths for name in blocks[0][0]}


@reduction(_means, stage="scenarios")
def deflator_means(states: Factors) -> _Sums:
    """Each should be 1."""
    names = [name for name in states["factor"].values if name.endswith("/deflator")]
    return {name: factor(states, name).sum(axis=1) for name in names}, states.sizes["path"]


@node(stage="scenarios")
def resampled_states(states: Factors, means: Mapping[str, Floats], timeline: Timeline) -> Factors:
    """Each deflator over its mean. Discount factors, forward FX rates and forward prices then come out exactly."""
    names, values = tuple(states["factor"].values), bare(states, "factor").copy()
    for name, mean in means.items():
        values[names.index(name)] /= mean[:, None]
    return timeline.tensor(values, factor=names)


@reduction(_means, stage="valuation")
def value_means(value: Values) -> _Sums:
    return {"value": bare(value).sum(axis=1)}, value.sizes["path"]


@node(stage="valuation")
def value_shift(means: Mapping[str, Floats], present: PresentValues, timeline: Timeline) -> Floats:
    """Today's value of the later flows, less the mean discounted value, on each exposure date."""
    shift: Floats = present.forward - means["value"][timeline.exposure]
    return shift


@node(stage="valuation")
def resampled_value(
    value: Values, shift: Floats, scenarios: Factors, currency: str, timeline: Timeline
) -> Values:
    """The undiscounted value moves by one amount on all paths, since it may have either sign.

    Other dates take the shift by interpolation, so that a margin call sees nearly the shift of its close-out.
    """
    shifts = np.interp(timeline.days, timeline.days[timeline.exposure], shift)
    return timeline.tensor(bare(value) + shifts[:, None] * factor(scenarios, f"{currency}/deflator"))


@node(stage="validation")
def resampling_table(
    means: Sequence[Mapping[str, Floats]], shifts: Mapping[str, Floats], timeline: Timeline
) -> Annotated[xr.Dataset, Dims("factor", "group", "time")]:
    """The `scale` of each currency's and asset's deflator, and the discounted `shift` of each group's value."""
    scales = {name.removesuffix("/deflator"): 1 / mean for each in means for name, mean in each.items()}
    columns = {
        "scale": (("factor", "time"), np.array([*scales.values()])),
        "shift": (("group", "time"), np.reshape([*shifts.values()], (len(shifts), len(timeline.days)))),
    }
    return xr.Dataset(columns, {"factor": labels(scales), "group": labels(shifts), **timeline.coords()})
