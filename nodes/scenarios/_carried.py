"""Scenarios in which a currency's deflator carries a martingale that is not Gaussian.

That is the level of an FX model other than the lognormal one, or the discounting of a CIR short rate. It is
independent of the currency's rates and assets, so these need no quanto drift, and the product is a martingale again.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from xvagraph.graph._nodes import node
from xvagraph.nodes._tensors import Factors, Timeline, bare
from xvagraph.nodes.model._steps import Steps


@node(stage="model")
def steps_without(model: Steps, spots: tuple[str, ...]) -> Steps:
    """The same steps, in which the factors `spots` stand still."""
    loadings = model.loadings.copy()
    loadings[:, [model.shocks.index(name) for name in spots]] = 0.0
    return replace(model, loadings=loadings)


@node(stage="scenarios")
def carried(
    states: Factors,
    carriers: Mapping[str, Factors],
    scaled: Mapping[str, tuple[str, ...]],
    timeline: Timeline,
) -> Factors:
    """`states`, then the factors of `carriers`. Each factor in `scaled` is multiplied by those that it lists."""
    parts = [states, *carriers.values()]
    names = tuple(name for each in parts for name in each["factor"].values)
    values = np.concatenate([bare(each, "factor") for each in parts])
    for name, multipliers in scaled.items():
        for each in multipliers:
            values[names.index(name)] *= values[names.index(each)]
    return timeline.tensor(values, factor=names)
