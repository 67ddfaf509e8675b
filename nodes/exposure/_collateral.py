"""Variation margin under a CSA."""

from itertools import pairwise

import numpy as np

from xvagraph._arrays import Floats
from xvagraph.graph._nodes import node
from xvagraph.inputs._agreements import CSA
from xvagraph.nodes._tensors import Factors, Timeline, Values, bare, factor
from xvagraph.nodes.valuation._prices import PresentValues


@node(stage="exposure")
def collateral(
    value: Values,
    scenarios: Factors,
    timeline: Timeline,
    csa: CSA,
    currency: str,
    discount_factors: Floats,
    trades: PresentValues,
) -> Values:
    """The collateral that the bank holds at a default on each exposure date; negative when it has posted.

    It is the balance after the last call that was met, one margin period earlier. Calls are made on those
    look-back dates, on undiscounted values in the CSA's `currency`. Until the first, today's balance stands.
    """
    deflator = factor(scenarios, f"{currency}/deflator")
    call_days = timeline.days[timeline.exposure] - csa._margin_days
    calls = np.searchsorted(timeline.days, np.append(0, call_days[call_days > 0]))
    values = bare(value)[calls]
    values /= deflator[calls]
    values /= discount_factors[calls, None]
    held = balances(values, csa)
    # Once the last trade has ended, all is returned, however small. Only today's stated balance stands.
    ended = int(np.searchsorted(timeline.days[calls], trades.last_payment))
    held[ended if csa.balance is None else max(ended, 1) :] = 0.0
    held = held[np.maximum(np.arange(len(call_days)) - len(call_days) + len(calls), 0)]
    held *= deflator[timeline.exposure]
    held *= discount_factors[timeline.exposure, None]
    return timeline.tensor(held, timeline.exposure)


def balances(values: Floats, csa: CSA) -> Floats:
    """The balance after each call, from values [call, path]. The first row is today.

    A call asks for c(V) = (V + IA - H)+ - (-V - IA - H_own)+ less the balance. It is made if that reaches the
    minimum transfer of the party that must deliver, and is then rounded to the nearest unit. Under a one-way
    CSA, rounding never returns more than the balance.
    """
    theirs, ours = csa.minimum_transfer, _or(csa.own_minimum_transfer, csa.minimum_transfer)
    high = np.inf if csa.posted_by == "bank" else csa.threshold
    low = -np.inf if csa.posted_by == "counterparty" else -_or(csa.own_threshold, csa.threshold)
    folded = csa.transfers == "folded"
    if folded:
        high, low = high + theirs, low - ours
    held = values + csa.independent_amount
    held -= np.clip(held, low, high)
    if csa.balance is not None:
        held[0] = csa.balance
    if folded or not (theirs or ours or csa.rounding):
        return held
    for before, call in pairwise(held):
        call -= before
        is_made = np.abs(call) >= theirs if theirs == ours else (call >= theirs) | (call <= -ours)
        if csa.rounding:
            call[:] = np.rint(call / csa.rounding) * csa.rounding
            if csa.posted_by == "counterparty":
                np.maximum(call, -np.maximum(before, 0), out=call)
            elif csa.posted_by == "bank":
                np.minimum(call, -np.minimum(before, 0), out=call)
        call *= is_made
        call += before
    return held


def _or(own: float | None, shared: float) -> float:
    return shared if own is None else own
