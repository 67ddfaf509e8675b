"""How often, and how far, the simulated short rates fall below zero."""

from collections.abc import Mapping, Sequence
from typing import Annotated, TypeAlias

import numpy as np
import xarray as xr

from xvagraph._arrays import Floats
from xvagraph.dates._tenors import DAYS_A_YEAR
from xvagraph.graph._dims import Dims
from xvagraph.graph._nodes import node, reduction
from xvagraph.nodes._batches import Batches, joined
from xvagraph.nodes._tensors import Factors, Timeline, factor, labels
from xvagraph.nodes.market._curve import Curve

#: The means of 1{r < 0}, r - f, (r - f)^2, min(r, 0) and min(r, 0)^2; and the least and the greatest r.
Summary: TypeAlias = tuple[Batches, Floats, Floats]


@node(stage="validation")
def short_forwards(curves: Mapping[str, Curve], timeline: Timeline) -> dict[str, Floats]:
    """f(0, t). It is the middle one of three days' forward rates, since a curve may jump at a pillar."""
    times = (np.maximum(timeline.days - 1, 0) + np.arange(4)[:, None]) / DAYS_A_YEAR
    return {
        currency: np.median(-np.diff(curve._log_discount(times), axis=0), axis=0) * DAYS_A_YEAR
        for currency, curve in curves.items()
    }


def _merged(blocks: Sequence[Summary]) -> Summary:
    means, lowest, highest = zip(*blocks, strict=True)
    return joined(means), np.min(lowest, axis=0), np.max(highest, axis=0)


@reduction(_merged, stage="validation")
def short_rate_summary(scenarios: Factors, forwards: Mapping[str, Floats], batch: int) -> Summary:
    moves = np.array([factor(scenarios, f"{currency}/rate") for currency in forwards])
    rates = moves + np.array([*forwards.values()])[:, :, None]
    below = np.minimum(rates, 0.0)
    means = Batches.of(np.array([rates < 0, moves, moves**2, below, below**2]), batch)
    return means, rates.min(axis=2), rates.max(axis=2)


@node(stage="validation")
def negative_rates(
    summary: Summary, forwards: Mapping[str, Floats], timeline: Timeline
) -> Annotated[xr.Dataset, Dims("currency", "time")]:
    """Under the simulation's measure. The figures of the negative rates are 0 where no path has one."""
    means, lowest, highest = summary
    share, move, square, below, below_square = means.mean()
    given = np.where(share > 0, share, np.inf)
    columns = {
        "probability": share,
        "probability_se": means[0].error(),
        "mean": move + np.array([*forwards.values()]),
        "mean_se": means[1].error(),
        "deviation": np.sqrt(np.maximum(square - move**2, 0.0)),
        "minimum": lowest,
        "maximum": highest,
        "negative_mean": below / given + 0.0,
        "negative_deviation": np.sqrt(np.maximum(below_square / given - (below / given) ** 2, 0.0)),
    }
    return xr.Dataset(
        {name: (("currency", "time"), values) for name, values in columns.items()},
        {"currency": labels(forwards), **timeline.coords()},
    )
