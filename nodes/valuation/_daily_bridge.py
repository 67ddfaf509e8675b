"""Daily values by Brownian bridge between revaluations on a few dates.

Between two of those, the value with the flows paid since is a Brownian bridge. Its variance on a path is the
kernel regression of the squared moves of all paths on V', the opening value less the interval's flows. Amounts are
in units of the collateral's currency, so that the bridge need not follow that currency's own daily moves.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from xvagraph._arrays import Floats, Ints
from xvagraph.graph._blocks import Block
from xvagraph.graph._nodes import node, reduction
from xvagraph.nodes._tensors import Factors, Timeline, Values, bare, factor
from xvagraph.nodes.exposure._move_variance import MoveSums, VarianceMap, fitted_variance, move_sums
from xvagraph.nodes.scenarios._shocks import Sampling, draws
from xvagraph.nodes.valuation._daily_values import add_by_date, daily_flows, single
from xvagraph.nodes.valuation._prices import PresentValues

#: The variance is fitted on paths with about so many steps to an interval: it needs only their law.
_FIT_STEPS = 17


class _Intervals(NamedTuple):
    """The `knots` among the fine dates, the value at each, V' of each interval, and the flows `paid` so far."""

    knots: Ints
    values: Floats
    openings: Floats
    paid: Floats

    @staticmethod
    def of(
        value: Values,
        coarse: Timeline,
        market: Factors,
        fine: Timeline,
        levels: Mapping[str, Floats],
        currency: str,
        trades: PresentValues,
    ) -> "_Intervals":
        unit, live = factor(market, f"{currency}/deflator"), coarse.days < max(trades.last_payment, 1)
        knots = np.searchsorted(fine.days, coarse.days[live])
        values = bare(value)[live] / unit[knots]
        if not live.all():
            # Nothing is left after the last payment, wherever that falls in its interval.
            knots = np.append(knots, np.searchsorted(fine.days, max(trades.last_payment, 1)))
            values = np.vstack([values, 0 * values[0]])
        paid = bare(daily_flows.function([market], levels, fine))
        paid /= unit
        for before, after in pairwise(paid):
            after += before
        return _Intervals(knots, values, values[:-1] - np.diff(paid[knots], axis=0), paid)


@node(stage="valuation")
def thinned_timeline(coarse: Timeline, fine: Timeline) -> Timeline:
    """The `coarse` dates and a few of the `fine` ones between them."""
    knots = np.searchsorted(fine.days, coarse.days)
    spread = np.linspace(knots[:-1], knots[1:], _FIT_STEPS + 1)
    days = fine.days[np.unique(np.rint(spread).astype(np.int64))]
    return Timeline(fine.today, days, np.searchsorted(days, coarse.days[coarse.exposure]))


@reduction(fitted_variance, stage="valuation")
def bridge_variance(
    value: Values,
    coarse: Timeline,
    market: Factors,
    fine: Timeline,
    levels: Mapping[str, Floats],
    currency: str,
    trades: PresentValues,
) -> MoveSums:
    """Of the whole move in each interval. `market` holds the flows and the deflators on the `fine` dates."""
    _, values, openings, _ = _Intervals.of(value, coarse, market, fine, levels, currency, trades)
    return move_sums(openings, values[1:] - openings, "kernel")


@node(stage="valuation", keep=True)
def bridged_values(
    block: Block,
    sampling: Sampling,
    stream: str,
    variance: VarianceMap,
    dates: Timeline,
    value: Values,
    coarse: Timeline,
    market: Factors,
    fine: Timeline,
    levels: Mapping[str, Floats],
    currency: str,
    trades: PresentValues,
) -> Factors:
    """As `daily_values` on the `dates`. The last seven arguments are like the variance's."""
    knots, values, openings, paid = _Intervals.of(value, coarse, market, fine, levels, currency, trades)
    deviations, unit = np.sqrt(variance.at(openings)), factor(market, f"{currency}/deflator")
    daily = single(len(fine.days), block.size)
    daily[0] = values[0] * unit[0]
    for interval, (start, end) in enumerate(pairwise(knots.tolist())):
        days, inside = fine.days[start : end + 1], slice(start + 1, end + 1)
        shares = ((days - days[0]) / (days[-1] - days[0]))[:, None]
        walk = draws(block, sampling, (f"value/{stream}/{days[0]}",), end - start, 0)[:, 0]
        walk *= np.sqrt(np.diff(shares, axis=0)) * deviations[interval]
        walk = walk.cumsum(axis=0)
        walk += shares[1:] * (values[interval + 1] - openings[interval] - walk[-1])
        walk += openings[interval] + (paid[end] - paid[inside])
        walk[-1] = values[interval + 1]
        daily[inside] = walk * unit[inside]

    names, kept = tuple(market["factor"].values), np.searchsorted(fine.days, dates.days)
    found = single(len(names), len(kept), block.size)
    for name, given, row in zip(names, bare(market, "factor"), found, strict=True):
        if name.endswith("/flows"):
            add_by_date(row, np.searchsorted(dates.days, fine.days), given)
        else:
            row[:] = (daily if name == "value" else given)[kept]
    return dates.tensor(found, factor=names)
