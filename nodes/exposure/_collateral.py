"""Variation margin under a CSA."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from xvagraph._arrays import Floats, Ints
from xvagraph.graph._nodes import node
from xvagraph.inputs._agreements import CSA
from xvagraph.nodes._tensors import Factors, Timeline, Values, bare, factor, on_dates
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
    calls = Calls.of(timeline, csa, trades)
    unit = factor(scenarios, f"{currency}/deflator") * discount_factors[:, None]
    held = balances(on_dates(bare(value), calls.dates) / on_dates(unit, calls.dates), csa)
    held[calls.ended :] = 0.0
    held = on_dates(held, calls.met)
    held *= on_dates(unit, timeline.exposure)
    return timeline.tensor(held, timeline.exposure)


@node(stage="exposure")
def csa_with_balance(
    csa: CSA, base: PresentValues, base_spot: float, moved: PresentValues, spot: float
) -> CSA:
    """The CSA for a moved market, with the balance that today's call leaves in the base case."""

    def called(trades: PresentValues, price: float) -> float:
        return (
            float(balances(np.array([[trades.npv.sum() / price]]), csa)[0, 0]) if trades.last_payment else 0.0
        )

    balance = called(base, base_spot)
    return csa if balance == called(moved, spot) else csa.replace(balance=balance)


class Calls(NamedTuple):
    """Margin calls: their `dates` in the timeline, from today, and the last one `met` by each exposure date.

    From the call `ended` on, the last trade has ended and all is returned, however small.
    """

    dates: Ints
    met: Ints
    ended: int

    @staticmethod
    def of(timeline: Timeline, csa: CSA, trades: PresentValues) -> "Calls":
        days = np.maximum(timeline.days[timeline.exposure] - csa._margin_days, 0)
        call_days = np.append(0, days[days > 0])
        ended = int(np.searchsorted(call_days, trades.last_payment))
        return Calls(
            np.searchsorted(timeline.days, call_days),
            np.searchsorted(call_days, days),
            ended if csa.balance is None else max(ended, 1),  # today's stated balance stands
        )


def unsecured_range(csa: CSA) -> tuple[float, float]:
    """The values, with the independent amount, for which neither party owes collateral."""
    own = csa.threshold if csa.own_threshold is None else csa.own_threshold
    theirs, ours = csa._minimum_transfers if csa.transfers == "folded" else (0.0, 0.0)
    return (
        -np.inf if csa.posted_by == "counterparty" else -own - ours,
        np.inf if csa.posted_by == "bank" else csa.threshold + theirs,
    )


def balances(values: Floats, csa: CSA) -> Floats:
    """The balance after each call, from values [call, path]. The first row is today.

    A call asks for c(V) = (V + IA - H)+ - (-V - IA - H_own)+ less the balance. It is made if that reaches the
    minimum transfer of the party that must deliver, and is then rounded to the nearest unit. Under a one-way
    CSA, rounding never returns more than the balance.
    """
    theirs, ours = csa._minimum_transfers
    held = values + csa.independent_amount
    held -= np.clip(held, *unsecured_range(csa))
    if csa.balance is not None:
        held[0] = csa.balance
    if csa.transfers == "folded" or not (theirs or ours or csa.rounding):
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
