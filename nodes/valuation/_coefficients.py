"""A group of linear trades as coefficients on a path basis, found without touching a path.

The basis of a currency on date j, each term times its deflator, is:

- K basis bonds, exp(-B_k x_j), which span every flow that has not begun to fix;
- the constant 1;
- for each lag l, the innovation d_{j-l} and bridge e_{j-l}, alone and times x_j.

The last two kinds serve coupons that have begun to fix. Such a coupon is worth what it would be if it had
not, times exp(R - var(R) / 2) for the Gaussian R = sum of its shortfall loadings on d and e. We keep 1 + R,
which has the exact mean and leaves an error of var(R) / sqrt(2). Flows for which that would be too much, such
as zero-coupon legs, go to the plain pricer.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from xvagraph._arrays import Bools, Floats, Ints
from xvagraph.graph._nodes import node
from xvagraph.nodes._tensors import Timeline
from xvagraph.nodes.valuation._flows import CashFlows, Kind
from xvagraph.nodes.valuation._interpolation import DAYS_BACK
from xvagraph.nodes.valuation._prices import Claims, FlowPrices, claims
from xvagraph.nodes.valuation._rate_terms import RateTerms

#: The largest var(R) on the fast path: a yearly term coupon at a volatility of 125 bp.
MOST_VARIANCE = 0.0125**2
TERMS_A_LAG = 4


@dataclass(frozen=True)
class Coefficients:
    """By currency, `weights` [date, row, basis function], and the flows left to the `plain` pricer.

    `dates` are positions in the timeline. There is one row, or one for each of `trades`. With a `window` in
    days, these value the flows due in the window before each date, at `discount_factors` by currency.
    """

    timeline: Timeline
    dates: Ints
    trades: tuple[str, ...] | None
    weights: dict[str, Floats]
    plain: dict[str, Claims]
    window: int | None
    discount_factors: dict[str, Floats]

    @property
    def rows(self) -> int:
        return 1 if self.trades is None else len(self.trades)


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
    window: int,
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
    window: int | None,
    discount_factors: dict[str, Floats],
) -> Coefficients:
    dates = np.arange(len(timeline.days)) if window is None else timeline.exposure
    rows = len(flows.trades) if by_trade else 1
    weights, plain = {}, {}
    for currency, found in claims(flows, prices, flows.trade if by_trade else np.zeros_like(flows.trade)):
        model = terms[currency]
        if window is None:
            last = np.searchsorted(model.days, found.pay) - 1
        else:
            days = model.days[dates]
            first, after = np.searchsorted(days, found.pay), np.searchsorted(days, found.pay + window)
            due = np.flatnonzero(after > first)
            found, first, after = found.take(due), first[due], after[due]
            last = dates[after - 1]
        is_fast = _is_factorisable(found, model, last) & fast
        if not is_fast.all():
            plain[currency] = found.take(~is_fast)
        if is_fast.any():
            chosen = slice(None) if is_fast.all() else is_fast
            if window is None:
                weights[currency] = _value_weights(found.take(chosen), model, last[chosen], rows)
            else:
                flow, place = _ranges(first[chosen], after[chosen])
                due_flows, levels = found.take(chosen).take(flow), discount_factors[currency]
                weights[currency] = _window_weights(due_flows, model, dates, place, levels, rows)
    trades = flows.trades if by_trade else None
    return Coefficients(timeline, dates, trades, weights, plain, window, discount_factors)


def _is_factorisable(flows: Claims, terms: RateTerms, last: Ints) -> Bools:
    """Whether each flow is within the interpolation and the first-order error bound up to its `last` date."""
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


def _value_weights(flows: Claims, terms: RateTerms, last: Ints, rows: int) -> Floats:
    """Each flow enters on the `last` date before it is paid, and is carried back from there."""
    bond = terms.loading(flows.pay - terms.days[last])
    floating = np.flatnonzero(flows.kind != Kind.KNOWN)
    coupons, last_coupon = flows.take(floating), last[floating]
    loading = np.concatenate([bond, bond[floating] - terms.growth_loading(coupons, terms.days[last_coupon])])
    amount = np.concatenate([flows.known * flows.discount, coupons.floating * coupons.discount])
    date, row = np.concatenate([last, last_coupon]), np.concatenate([flows.row, coupons.row])
    count = len(terms.days)
    bonds = terms.interpolation.weights(loading, date, amount, date * rows + row, count * rows)
    bonds = bonds.reshape(count, rows, -1)
    transfers = terms.interpolation.transfers
    for j in range(last.max() - 1, -1, -1):
        bonds[j] += bonds[j + 1].dot(transfers[j])

    flow, date = _ranges(np.searchsorted(terms.days, coupons.fixing, side="right"), last_coupon + 1)
    running = coupons.take(flow)
    bond = terms.loading(running.pay - terms.days[date]) - terms.growth_loading(running, terms.days[date])
    amount = running.floating * running.discount
    fixings = _fixing_weights(running, terms, date, amount, bond, date * rows + running.row, count * rows)
    return _joined(bonds, fixings, terms, np.arange(count))


def _window_weights(
    flows: Claims, terms: RateTerms, dates: Ints, place: Ints, levels: Floats, rows: int
) -> Floats:
    """Flows valued on the date at `place`, where their bond is worth 1. A flow comes once for each such date."""
    date = dates[place]
    day, cell = terms.days[date], place * rows + flows.row
    growth = terms.growth_loading(flows, day)
    # The growth factor is a martingale for payment on its own date, which is now past.
    amount = (
        flows.floating * levels[date] * np.exp(growth * terms.loading(flows.pay - day) * terms.variance[date])
    )
    bonds = terms.interpolation.weights(-growth, date, amount, cell, len(dates) * rows)
    running = np.flatnonzero((flows.kind != Kind.KNOWN) & (flows.fixing < day))
    fixings = _fixing_weights(
        flows.take(running),
        terms,
        date[running],
        amount[running],
        -growth[running],
        cell[running],
        len(bonds),
    )
    fixings[:, 0] += np.bincount(cell, flows.known * levels[date], len(bonds))
    return _joined(bonds.reshape(len(dates), rows, -1), fixings, terms, dates)


def _fixing_weights(
    flows: Claims, terms: RateTerms, date: Ints, amount: Floats, bond: Floats, cell: Ints, cells: int
) -> Floats:
    """amount (1 - bond x) R for coupons that are running on `date`, as [cell, basis function].

    `bond` is the loading that the coupon would have if it had not fixed. It is at most about 1, so that the
    coupon's own martingale is well described to first order.
    """
    flow, step = _ranges(np.searchsorted(terms.days, flows.fixing, side="right"), date + 1)
    flows, lag, amount, bond, cell = flows.take(flow), date[flow] - step, amount[flow], bond[flow], cell[flow]
    full, shortfall, bridge = terms.shortfall(flows, step)
    drift = shortfall * (terms.loading(flows.pay - terms.days[step]) - full) * terms.step_variance(step)
    width = 1 + TERMS_A_LAG * (int(lag.max(initial=-1)) + 1)
    first = cell * width + 1 + TERMS_A_LAG * lag
    slots = np.concatenate([cell * width, first, first + 1, first + 2, first + 3])
    values = amount * np.array([drift, shortfall, bridge, -bond * shortfall, -bond * bridge])
    return np.bincount(slots, values.ravel(), cells * width).astype(float).reshape(cells, width)


def _joined(bonds: Floats, fixings: Floats, terms: RateTerms, dates: Ints) -> Floats:
    """All the weights, with the bonds' convexity moved into them so that no path has to carry it."""
    convexity = np.exp(-(terms.interpolation.loadings(dates) ** 2) * terms.variance[dates, None] / 2)
    return np.concatenate([bonds * convexity[:, None], fixings.reshape(*bonds.shape[:2], -1)], axis=2)


def _ranges(first: Ints, after: Ints) -> tuple[Ints, Ints]:
    """Every pair (i, n) with first[i] <= n < after[i]."""
    counts = np.maximum(after - first, 0)
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (first + counts - counts.cumsum())[owner]
