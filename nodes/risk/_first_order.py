"""The changes of CVA and DVA that their gradients predict, for a P&L explain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xvagraph._arrays import Floats
from xvagraph.graph._nodes import node
from xvagraph.inputs._quotes import PRICE_KINDS, parse_quote
from xvagraph.nodes._batches import Batches
from xvagraph.nodes.adjustments._cva import Adjustments
from xvagraph.nodes.credit._survival import Survival
from xvagraph.nodes.market._curve import Curve
from xvagraph.nodes.risk._figures import FIGURES, Figures
from xvagraph.nodes.risk._market_gradients import Gradient, Subject


@dataclass(frozen=True)
class MarketState:
    """What gradients are by, under the names that it has in the base case."""

    curves: dict[str, Curve]
    spots: dict[str, float]
    survival: dict[str, Survival]
    recoveries: dict[str, float]
    quotes: dict[str, float]


@node(stage="risk")
def market_state(
    curves: Mapping[str, Curve],
    spots: Mapping[str, float],
    survival: Mapping[str, Survival],
    recoveries: Mapping[str, float],
    quotes: Mapping[str, float],
) -> MarketState:
    return MarketState(dict(curves), dict(spots), dict(survival), dict(recoveries), dict(quotes))


@node(stage="risk")
def market_effect(
    gradients: Mapping[str, Gradient],
    adjustments: Mapping[str, Adjustments],
    recovering: Mapping[str, Sequence[str | None]],
    base: MarketState,
    start: MarketState,
    end: MarketState,
) -> Figures:
    """Each gradient times the move from `start` to `end`, read at the pillars of `base`, where it was taken.

    `recovering` names the (counterparty, bank) of each set whose quoted recovery R sets its loss. That loss is
    proportional to 1 - R.
    """
    moves: dict[Subject, Floats] = {}
    for name, curve in base.curves.items():
        change: Curve | None = _curve_change(curve, start.curves[name], end.curves[name])
        moves["curve", name] = np.empty(0)
        while change is not None:
            moves["curve", name], change = np.append(moves["curve", name], change.log_discounts), change.base
    for name in base.spots:
        moves["spot", name] = np.log([end.spots[name] / start.spots[name]])
    for name, survival in base.survival.items():
        times = np.append(0.0, survival.times)
        hazard = _hazard_to(end.survival[name], times) - _hazard_to(start.survival[name], times)
        moves["credit", name] = np.diff(hazard) / np.diff(times)
    for name in start.quotes.keys() & end.quotes.keys():
        old, new = start.quotes[name], end.quotes[name]
        is_price = parse_quote(name).kind in PRICE_KINDS
        moves["quote", name] = np.array([100 * np.log(new / old) if is_price else 1e4 * (new - old)])

    counts = next(iter(gradients.values())).counts
    means = np.zeros((len(gradients), len(FIGURES), len(counts)))
    for row, (name, gradient) in enumerate(gradients.items()):
        for subject in sorted(gradient.by.keys() & moves.keys()):
            means[row, 1:] += np.tensordot(moves[subject], gradient.by[subject], 1)
        for side, party in enumerate(recovering[name]):
            if party is not None and base.recoveries[party] < 1:
                share = (start.recoveries[party] - end.recoveries[party]) / (1 - base.recoveries[party])
                means[row, 1 + side] += share * adjustments[name].totals[side].regrouped(counts).means
    return Figures(tuple(gradients), Batches(counts, means))


def _curve_change(like: Curve, start: Curve, end: Curve) -> Curve:
    """ln P of `end` less that of `start`, as a curve with the pillars and the layers of `like`."""
    change = end._log_discount(like.times) - start._log_discount(like.times)
    if like.base is None:
        return replace(like, log_discounts=change)
    below = _curve_change(like.base, start.base or start, end.base or end)
    return replace(like, log_discounts=change - below._log_discount(like.times), base=below)


def _hazard_to(survival: Survival, times: Floats) -> Floats:
    return -np.log(np.maximum(survival.probability(times), np.finfo(float).tiny))


@node(stage="risk")
def trade_effect(gradients: Mapping[str, Gradient], trades: Mapping[str, Sequence[str]]) -> Figures:
    """The sum of the marginal CVA and DVA of some `trades` of each set."""
    counts = next(iter(gradients.values())).counts
    means = np.zeros((len(gradients), len(FIGURES), len(counts)))
    for row, (name, gradient) in enumerate(gradients.items()):
        for trade in trades[name]:
            means[row, 1:] += gradient.by["trade", trade][0]
    return Figures(tuple(gradients), Batches(counts, means))
