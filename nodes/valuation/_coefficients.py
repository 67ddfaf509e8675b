"""A group of linear trades as coefficients on a path basis, found without touching a path.

Flows for which the basis would not be accurate enough, such as zero-coupon legs, go to the plain pricer.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xvagraph._arrays import Bools, Floats, Ints
from xvagraph.graph._nodes import node
from xvagraph.nodes._tensors import Timeline, Window
from xvagraph.nodes.valuation._flows import CashFlows, Kind
from xvagraph.nodes.valuation._interpolation import DAYS_BACK
from xvagraph.nodes.valuation._loadings import Loadings, value_loadings, window_loadings
from xvagraph.nodes.valuation._pair_terms import PairTerms
from xvagraph.nodes.valuation._prices import Claims, FlowPrices, claims
from xvagraph.nodes.valuation._rate_terms import RateTerms
from xvagraph.nodes.valuation._reset_loadings import ResetLoadings, is_tiltable, reset_loadings

#: The largest var(R) on the fast path: a yearly term coupon at a volatility of 125 bp.
MOST_VARIANCE = 0.0125**2


@dataclass(frozen=True)
class Coefficients:
    """By currency, `weights` [date, row, basis function], and the flows left to the `plain` pricer.

    `dates` are positions in the timeline. There is one row, or one for each of `trades`. With a `window` in
    days, these value the flows due in the window before each date, at `discount_factors` by currency. Flows on a
    resetting notional stand under their pair, such as "EURUSD", which ends in the currency that they pay.
    """

    timeline: Timeline
    dates: Ints
    trades: tuple[str, ...] | None
    weights: dict[str, Floats]
    plain: dict[str, Claims]
    window: Window | None
    discount_factors: dict[str, Floats]

    @property
    def rows(self) -> int:
        return 1 if self.trades is None else len(self.trades)

    def plain_flows(self, currency: str, rows: range) -> tuple[Claims, tuple[Window, Floats] | None]:
        """What the plain pricer takes for some rows, which it counts from 0: their flows, and the window."""
        flows = self.plain[currency]
        flows = flows.take((flows.row >= rows.start) & (flows.row < rows.stop))
        flows.row[:] -= rows.start
        return flows, None if self.window is None else (self.window, self.discount_factors[currency[-3:]])


#: Some rows of some coefficients.
Rows = tuple[Coefficients, range]


@node(stage="valuation")
def coefficients(
    flows: CashFlows,
    prices: FlowPrices,
    terms: Mapping[str, RateTerms],
    timeline: Timeline,
    fast: bool,
    by_trade: bool,
) -> Coefficients:
    """For the value of the flows after each simulated date. Unless `fast`, every flow goes to the plain pricer."""
    return _coefficients(flows, prices, terms, timeline, fast, by_trade, None, {})


@node(stage="valuation")
def unpaid_coefficients(
    flows: CashFlows,
    prices: FlowPrices,
    terms: Mapping[str, RateTerms],
    timeline: Timeline,
    fast: bool,
    by_trade: bool,
    window: Window,
    discount_factors: Mapping[str, Floats],
) -> Coefficients:
    """For the flows due in the `window` days up to each exposure date, at that date's FX and without interest."""
    return _coefficients(flows, prices, terms, timeline, fast, by_trade, window, dict(discount_factors))


def _coefficients(
    flows: CashFlows,
    prices: FlowPrices,
    terms: Mapping[str, RateTerms],
    timeline: Timeline,
    fast: bool,
    by_trade: bool,
    window: Window | None,
    discount_factors: dict[str, Floats],
) -> Coefficients:
    weights, plain = {}, {}
    for route in routes(flows, prices, terms, timeline, fast, by_trade, window, discount_factors):
        if route.loadings is None:
            plain[route.currency] = route.claims
        else:
            weights[route.currency] = route.loadings.weights(
                np.append(route.claims.known, route.claims.floating)
            )
    dates = np.arange(len(timeline.days)) if window is None else timeline.exposure
    trades = flows.trades if by_trade else None
    return Coefficients(timeline, dates, trades, weights, plain, window, discount_factors)


class Route(NamedTuple):
    """Some flows of one currency, with their `loadings` on the fast path, or without for the plain pricer."""

    currency: str
    claims: Claims
    loadings: Loadings | ResetLoadings | None


def routes(
    flows: CashFlows,
    prices: FlowPrices,
    terms: Mapping[str, RateTerms],
    timeline: Timeline,
    fast: bool,
    by_trade: bool,
    window: Window | None,
    discount_factors: Mapping[str, Floats],
) -> Iterator[Route]:
    rows, dates = len(flows.trades) if by_trade else 1, timeline.exposure
    for currency, found in claims(flows, prices, flows.trade if by_trade else np.zeros_like(flows.trade)):
        model = terms[currency]
        if window is None:
            last = model.after(found.due - 1) - 1
        else:
            days = model.days[dates]
            first, after = np.searchsorted(days, found.due), np.searchsorted(days - window, found.due)
            due = np.flatnonzero(after > first)
            found, first, after = found.take(due), first[due], after[due]
            last = dates[after - 1]
        if isinstance(model, PairTerms):
            yield from _reset_routes(currency, found, model, fast and window is None, rows)
            continue
        is_fast = _is_factorisable(found, model, last) & fast
        if not is_fast.all():
            yield Route(currency, found.take(~is_fast), None)
        if is_fast.any():
            chosen = slice(None) if is_fast.all() else is_fast
            found = found.take(chosen)
            if window is None:
                loadings = value_loadings(found, model, last[chosen], rows)
            else:
                levels = discount_factors[currency]
                loadings = window_loadings(found, model, dates, first[chosen], after[chosen], levels, rows)
            yield Route(currency, found, loadings)


def _reset_routes(pair: str, flows: Claims, terms: PairTerms, fast: bool, rows: int) -> Iterator[Route]:
    """A flow is on the fast path until its FX fixing, and exact from then on."""
    is_fast = is_tiltable(flows, terms) if fast else np.zeros(len(flows.pay), dtype=bool)
    if is_fast.any():
        ahead = flows.take(is_fast)
        yield Route(pair, ahead, reset_loadings(ahead, terms, rows))
    since = flows.resets.day * is_fast
    is_seen = np.searchsorted(terms.days, since) < np.searchsorted(terms.days, flows.due)
    if is_seen.any():
        yield Route(pair, replace(flows, since=since).take(is_seen), None)


def _is_factorisable(flows: Claims, terms: RateTerms, last: Ints) -> Bools:
    """Whether each flow is within the interpolation and the first-order error bound up to its `last` date."""
    if not terms.is_hull_white:
        return np.zeros(len(last), dtype=bool)
    day = terms.days[last]
    bond, growth = terms.loading(flows.pay - day), terms.growth_loading(flows, day)
    is_known = flows.kind == Kind.KNOWN
    in_range = np.abs(terms.interpolation.position(np.maximum(bond, 0), last)) <= 1
    shifted_in_range = np.abs(terms.interpolation.position(np.maximum(bond, 0) - growth, last)) <= 1
    # The variance of x that has built up since the fixing, taking y as linear between dates.
    aged = np.exp(-2 * terms.reversion * np.maximum(day - flows.fixing, 0) / 365)
    since = terms.variance[last] - aged * np.interp(np.minimum(flows.fixing, day), terms.days, terms.variance)
    is_small = (growth**2 * since <= MOST_VARIANCE) & (day - flows.fixing <= DAYS_BACK)
    found: Bools = in_range & (is_known | shifted_in_range & is_small)
    return found
