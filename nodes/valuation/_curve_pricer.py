"""The pricer of commodity and inflation trades."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from xvagraph._arrays import Bools, Floats, Ints
from xvagraph.dates._tenors import DAYS_A_YEAR
from xvagraph.graph._nodes import node
from xvagraph.nodes.market._curve import Curve
from xvagraph.nodes.model._curve_law import CurveLaw
from xvagraph.nodes.model._steps import Steps
from xvagraph.nodes.valuation._curve_claims import CurveClaims, Holdings
from xvagraph.nodes.valuation._price_flows import PriceFlows
from xvagraph.nodes.valuation._pricers import PathFlow, PathMarket, Pricer
from xvagraph.nodes.valuation._prices import PresentValues, value_after
from xvagraph.nodes.valuation._rate_terms import RateTerms

#: Two days stand for the prices of up to so many, and of no more than this share of the fastest factor's life.
_MOST_DAYS, _MOST_DECAY = 31, 0.25
_FLOWS_AT_ONCE = 1024


@dataclass(frozen=True)
class CurvePricer(Pricer):
    """The trades on one asset. Each flow is a row of `held`, and `discount` is its S(0) P(0, pay)."""

    claims: CurveClaims
    held: Holdings
    trade: Ints
    pay: Ints
    discount: Floats

    def add_values(self, market: PathMarket, rows: Ints, totals: Floats) -> None:
        self.claims.add_values(market, self.held.merged(rows[self.trade], self.discount), totals)

    def flows(self, market: PathMarket, wanted: Callable[[Ints], Bools]) -> Iterator[PathFlow]:
        due = np.flatnonzero(wanted(self.pay))
        for start in range(0, len(due), _FLOWS_AT_ONCE):
            flows, rows = due[start : start + _FLOWS_AT_ONCE], np.full(len(self.pay), -1)
            rows[flows], amounts = np.arange(len(flows)), np.zeros((len(flows), market.paths))
            self.claims.add_amounts(market, self.held.merged(rows), amounts)
            for flow, each in zip(flows, amounts, strict=True):
                yield PathFlow(int(self.trade[flow]), 0, self.claims.currency, int(self.pay[flow]), each)


@node(stage="valuation")
def curve_pricer(
    flows: PriceFlows,
    currency: str,
    discount: Curve,
    spot: float,
    law: CurveLaw,
    steps: Steps,
    terms: RateTerms,
    fast: bool,
) -> CurvePricer:
    """Today each price is worth its forward. As for a coupon, that ignores the convexity of a later payment."""
    from scipy.sparse import coo_array

    timeline, count, pay = steps.timeline, len(flows.pay), flows.pay[flows.average]
    factors = spot * discount.discount(pay / DAYS_A_YEAR)
    averages = flows.known + np.bincount(flows.owner, flows.forward, count)
    values = factors * (flows.cash + flows.units * averages[flows.average])
    npv = np.bincount(flows.trade, values, len(flows.trades)).astype(float)
    present = PresentValues(flows.trades, npv, value_after(pay, values, timeline), int(pay.max(initial=0)))

    owner, day, forward = flows.owner, flows.day.astype(float), flows.forward
    if fast:
        owner, day, forward = _thinned(owner, day, forward, timeline.days, max(law.reversion))
    # What is known is a claim whose multiplier is set today.
    timings = np.hstack([[flows.pay, np.zeros(count)], [flows.pay[owner], day]])
    keys, claim = np.unique(timings, axis=1, return_inverse=True)
    weights = np.tile(law.sigma, (keys.shape[1], 1)) * (keys[1] > 0)[:, None]
    claims = CurveClaims.of(law, currency, keys[0].astype(np.int64), keys[1], weights, steps, terms)
    rows = np.arange(len(pay))
    units = coo_array((flows.units, (rows, flows.average)), (len(pay), count))
    live = (units @ coo_array((forward, (owner, claim[count:])), (count, keys.shape[1]))).tocoo()
    held = Holdings(
        np.append(rows, live.row),
        np.append(claim[flows.average], live.col),
        np.append(flows.cash + flows.units * flows.known[flows.average], live.data),
    )
    return CurvePricer(present, claims, held, flows.trade, pay, factors)


def _thinned(
    owner: Ints, day: Floats, forward: Floats, dates: Ints, reversion: float
) -> tuple[Ints, Floats, Floats]:
    """Each run of an average's days within one step, replaced by the two points of its Gauss rule.

    A multiplier is smooth in its day, and the rule is exact for cubics. The weights keep their sum, and each
    point is a claim like any other, so today's value and the martingale are untouched.
    """
    span = min(_MOST_DAYS, _MOST_DECAY * DAYS_A_YEAR / max(reversion, 1e-9))
    runs = np.array([owner, np.searchsorted(dates, day), (day - day[np.searchsorted(owner, owner)]) // span])
    opens = np.diff(runs, prepend=-1).any(axis=0)
    run, first = opens.cumsum() - 1, np.flatnonzero(opens)
    total = np.bincount(run, forward)
    mean = np.bincount(run, forward * day) / total
    long = np.bincount(run) > 2
    variance, third = ((np.bincount(run, forward * (day - mean[run]) ** n) / total)[long] for n in (2, 3))
    lean = third / variance / 2
    reach = np.sqrt(variance + lean**2) * np.array([[-1.0], [1.0]])
    return (
        np.append(owner[~long[run]], np.tile(owner[first[long]], 2)),
        np.append(day[~long[run]], mean[long] + lean + reach),
        np.append(forward[~long[run]], total[long] * (1 - lean / reach) / 2),
    )
