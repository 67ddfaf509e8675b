"""The plain pricer: each flow on each path and date. It is exact, and the oracle for the fast pricer."""

from collections.abc import Iterator

import numpy as np

from xvagraph._arrays import Floats, Ints
from xvagraph.nodes.scenarios._scenarios import State
from xvagraph.nodes.valuation._flows import Kind
from xvagraph.nodes.valuation._prices import Claims
from xvagraph.nodes.valuation._rate_terms import RateTerms

_FLOWS_AT_ONCE = 256


def log_growths(flows: Claims, terms: RateTerms, state: State) -> Iterator[Floats]:
    """For each date in turn, ln g as [flow, path]: each growth factor as then expected, over today's forward.

    Until it starts to fix, ln g = l (x + B y) - l^2 y / 2, with B the loading of a bond to the payment date.
    When the payment is at the period's end, that is exactly P(t, start) / P(t, end); otherwise it is the
    nearest martingale, as today's price too ignores the convexity of a delay. The array is updated in place.
    """
    floating = flows.kind != Kind.KNOWN
    settled = np.where(flows.kind == Kind.OVERNIGHT, flows.end, flows.fixing)
    innovations = terms.innovations(state.rate) if floating.any() else state.rate
    logs = np.zeros((len(flows.pay), state.rate.shape[1]))
    yield logs
    for j, day in enumerate(terms.days[1:], start=1):
        if (rows := np.flatnonzero(floating & (flows.fixing >= day))).size:
            ahead = flows.take(rows)
            loading = terms.growth_loading(ahead, day)
            drift = loading * (terms.loading(ahead.pay - day) - loading / 2) * terms.variance[j]
            logs[rows] = np.outer(loading, state.rate[j]) + drift[:, None]
        if (rows := np.flatnonzero(floating & (flows.fixing < day) & (settled > terms.days[j - 1]))).size:
            fixing = flows.take(rows)
            full, shortfall, bridge = terms.shortfall(fixing, j)
            loading = full + shortfall
            drift = (
                loading * (terms.loading(fixing.pay - day) - loading / 2) * terms.step_variance(j)
                - bridge**2 / 2
            )
            logs[rows] += (
                np.outer(loading, innovations[j]) + np.outer(bridge, state.bridge[j]) + drift[:, None]
            )
        yield logs


def add_plain_values(
    totals: Floats,
    flows: Claims,
    terms: RateTerms,
    state: State,
    dates: Ints,
    window: tuple[int, Floats] | None,
) -> None:
    """Add to `totals` [row, date, path] the discounted value of the flows that are paid after each date.

    With a `window` (days, discount factors), add instead those due in the last so many days, valued on the date.
    """
    place = {int(j): position for position, j in enumerate(dates)}
    for start in range(0, len(flows.pay), _FLOWS_AT_ONCE):
        chunk = flows.take(slice(start, start + _FLOWS_AT_ONCE))
        rows, row_of = np.unique(chunk.row, return_inverse=True)
        last = chunk.pay.max() + (window[0] if window else 0)
        for j, (day, logs) in enumerate(zip(terms.days, log_growths(chunk, terms, state), strict=True)):
            if day >= last:
                break
            counted = (
                chunk.pay > day if window is None else (chunk.pay <= day) & (chunk.pay > day - window[0])
            )
            if j not in place or not (live := np.flatnonzero(counted)).size:
                continue
            values = chunk.known[live, None] + chunk.floating[live, None] * np.exp(logs[live])
            if window is None:
                b = terms.loading(chunk.pay[live] - day)
                values *= np.exp(np.outer(-b, state.rate[j]))
                scale = chunk.discount[live] * np.exp(-(b**2) * terms.variance[j] / 2)
            else:
                scale = window[1][j]
            sums = (row_of[live] == np.arange(len(rows))[:, None]) * scale
            totals[rows, place[j]] += sums @ values * state.deflator[j]
