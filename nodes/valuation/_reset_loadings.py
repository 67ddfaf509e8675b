"""The fast path for flows on a resetting notional, until its FX fixing on day f.

Such a flow moves as the constant currency's bond to f, times the martingale of exp(-b x) in the rate of its own
currency. The loading b = B(pay) - B(f) - l is at most a period's length, so a few tilts interpolate it. Each tilt
is then one more currency, in which the flow is a known amount at f.
"""

from dataclasses import dataclass, replace

import numpy as np

from xvagraph._arrays import Bools, Floats, Ints
from xvagraph.dates._tenors import DAYS_A_YEAR
from xvagraph.nodes.valuation._flows import Kind
from xvagraph.nodes.valuation._loadings import Loadings, value_loadings
from xvagraph.nodes.valuation._pair_terms import TILT_RANGE, PairTerms
from xvagraph.nodes.valuation._prices import Claims

#: The powers of b are carried from date to date by exponentials, which must stay within floating point.
_LARGEST_EXPONENT = 500.0


@dataclass(frozen=True)
class ResetLoadings:
    """As `Loadings`. `powers` [power, amount] give the moments of today's b, and `mixing` [date, power, tilt]
    turns those into each tilt's weight."""

    bonds: Loadings
    powers: Floats
    mixing: Floats

    def weights(self, amounts: Floats) -> Floats:
        summed = (self.powers * amounts).reshape(len(self.powers), 2, -1).sum(axis=1)
        moments = np.stack([self.bonds.weights(each) for each in summed], axis=2)
        found: Floats = self.mixing.mT[:, None] @ moments
        return found.reshape(*found.shape[:2], -1)

    def pulled_back(self, gradients: Floats, amounts: int) -> Floats:
        dates, rows, _, further = gradients.shape
        moments = self.mixing[:, None] @ gradients.reshape(dates, rows, len(self.powers), -1)
        total = np.zeros((amounts, further))
        for power, each in zip(self.powers, np.moveaxis(moments, 2, 0), strict=True):
            pulled = self.bonds.pulled_back(each.reshape(dates, rows, -1, further), amounts // 2)
            total += power[:, None] * np.tile(pulled, (2, 1))
        return total


def is_tiltable(flows: Claims, terms: PairTerms) -> Bools:
    """Whether each flow's fixing lies ahead, with its bond and its loadings in range on every date before that."""
    fixing, last = flows.resets.day, _last(flows, terms)
    bond = terms.constant.interpolation.position(terms.constant.loading(fixing - terms.days[last]), last)
    loadings = np.concatenate([_tilts(flows, terms, day) for day in (0, terms.days[last])])
    in_range = ((loadings >= TILT_RANGE[0]) & (loadings <= TILT_RANGE[1])).all(axis=0)
    is_finite = abs(terms.reversion) * len(terms.tilts) * fixing / DAYS_A_YEAR < _LARGEST_EXPONENT
    found: Bools = (fixing > 0) & (np.abs(bond) <= 1) & in_range & is_finite
    return found


def reset_loadings(flows: Claims, terms: PairTerms, rows: int) -> ResetLoadings:
    last, degrees = _last(flows, terms), np.arange(len(terms.tilts))
    known = replace(flows, kind=np.zeros_like(flows.kind), pay=flows.resets.day)
    powers = flows.resets.convexity.T.ravel() * _tilts(flows, terms, 0).ravel() ** degrees[:, None]
    times = np.minimum(terms.days, terms.days[last.max()]) / DAYS_A_YEAR
    growth = np.exp(terms.reversion * np.outer(times, degrees))
    lagrange = np.linalg.inv(np.vander(terms.tilts, increasing=True))
    return ResetLoadings(
        value_loadings(known, terms.constant, last, rows), powers, growth[:, :, None] * lagrange
    )


def _last(flows: Claims, terms: PairTerms) -> Ints:
    return terms.after(np.maximum(np.minimum(flows.resets.day, flows.due) - 1, 0)) - 1


def _tilts(flows: Claims, terms: PairTerms, day: Ints | int) -> Floats:
    """b on a day, for the known amounts and for the floating ones."""
    fixing = flows.resets.day
    bond = np.exp(-terms.reversion * (fixing - day) / DAYS_A_YEAR) * terms.loading(flows.pay - fixing)
    return np.array([bond, bond - np.where(flows.kind == Kind.KNOWN, 0.0, terms.growth_loading(flows, day))])
