"""Gradients of a netting set that holds more than linear trades.

An exercise decision makes a path's exposure jump, which no derivative along the path can see. So the market's
parameters are bumped, on the same paths. A trade's size moves no decision, so its gradient is still an adjoint.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from xvagraph._arrays import Floats
from xvagraph.graph._nodes import node, reduction
from xvagraph.nodes._batches import Batches, joined
from xvagraph.nodes._tensors import Exposures, Factors, Timeline, bare
from xvagraph.nodes.adjustments._cva import Adjustments
from xvagraph.nodes.market._curve import Curve
from xvagraph.nodes.market._pillars import BP
from xvagraph.nodes.risk._market_gradients import Gradient, summed
from xvagraph.nodes.valuation._pricers import PathMarket, Pricer, by_trade
from xvagraph.nodes.valuation._rate_terms import RateTerms

#: A spot's log is bumped by this.
SPOT_STEP = 5e-4

#: The adjustments after a bump up and after one down.
Pair = Sequence[Adjustments]


def _steps(curve: Curve) -> Floats:
    """A basis point of each pillar's zero rate, but no less than that is at three months."""
    return BP * np.maximum(curve._node_times, 0.25)


@node(stage="risk")
def bumped_curve(curve: Curve, parameter: int, sign: int) -> Curve:
    """Past the last parameter, the curve is unchanged, and so nothing that reads it runs again."""

    def moved(layer: Curve, changes: Floats) -> Curve:
        own, rest = np.split(changes, [len(layer.times)])
        base = layer.base and moved(layer.base, rest)
        return replace(layer, log_discounts=layer.log_discounts + own, base=base)

    steps = _steps(curve)
    return moved(curve, sign * steps * (np.arange(len(steps)) == parameter))


@node(stage="risk")
def bumped_gradient(
    sizes: Gradient,
    curves: Mapping[str, Curve],
    by_curve: Mapping[str, Sequence[Pair]],
    by_spot: Mapping[str, Pair],
    by_quote: Mapping[str, Pair],
) -> Gradient:
    """Central differences, added to the gradient by the trades' `sizes`. A quote is bumped by its unit."""
    gradient = summed([sizes])

    def slope(pair: Pair, step: float) -> Floats:
        up, down = (each.totals[:2].regrouped(sizes.counts).means for each in pair)
        return (up - down) / (2 * step)

    for name, pairs in by_curve.items():
        steps = _steps(curves[name])
        assert len(steps) <= len(pairs), "a curve has at most one parameter for each quote"
        gradient.add(("curve", name), np.array([*map(slope, pairs, steps)]))
    for currency, pair in by_spot.items():
        gradient.add(("spot", currency), slope(pair, SPOT_STEP)[None])
    for name, pair in by_quote.items():
        gradient.add(("quote", name), slope(pair, 1.0)[None])
    return gradient


@reduction(joined, stage="risk")
def size_slopes(
    by_value: Sequence[Exposures],
    by_claim: Exposures,
    by_gross: Exposures | None,
    group: int,
    window: int | None,
    discount_factors: Mapping[str, Floats],
    pricers: Sequence[Pricer],
    timeline: Timeline,
    scenarios: Factors,
    terms: Mapping[str, RateTerms],
    assets: Mapping[str, Factors],
) -> Batches:
    """E[slope x value] for each of the pricers' trades, as [trade, side].

    The slopes are by the group's value on each date, by its value and unpaid flows, and by its gross value.
    """
    market, found = PathMarket(timeline, scenarios, terms, assets), []
    for pricer in pricers:
        for rows, values in by_trade(pricer, market):
            claims = values[:, timeline.exposure]
            if window:
                pricer.add_unpaid(market, rows, claims, window, discount_factors)
            if pricer.as_called() is not pricer:
                values = np.zeros_like(values)
                pricer.as_called().add_values(market, rows, values)
            terms_of_sum = [(by_claim, claims), *((each, values) for each in by_value)]
            if by_gross is not None:
                terms_of_sum.append((by_gross, np.maximum(claims, 0)))
            found.append(sum(np.einsum("sdp,rdp->rsp", bare(s, "side"), v) for s, v in terms_of_sum))
    return Batches.of(np.concatenate(found), group)


@node(stage="risk")
def size_gradient(slopes: Batches, pricers: Sequence[Pricer]) -> Gradient:
    trades = (trade for each in pricers for trade in each.present.trades)
    by = {("trade", trade): means[None] for trade, means in zip(trades, slopes.means, strict=True)}
    return Gradient(slopes.counts, by)


@node(stage="risk")
def trade_gradient(parts: Sequence[Gradient]) -> Gradient:
    """Only what is by a trade's size."""
    total = summed(parts)
    return Gradient(total.counts, {key: values for key, values in total.by.items() if key[0] == "trade"})
