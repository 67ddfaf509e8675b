"""Coupons and caplets on each date: in tables until they start to fix, and from then on path by path."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import leggauss

from xvagraph._arrays import Floats, Ints
from xvagraph.dates._tenors import DAYS_A_YEAR
from xvagraph.inputs._models import HullWhite, RateModel
from xvagraph.nodes.model._black import black
from xvagraph.nodes.model._gaussian import bond_loadings, state_covariance
from xvagraph.nodes.valuation._flows import Kind
from xvagraph.nodes.valuation._growth_maps import GrowthMap, growth_map
from xvagraph.nodes.valuation._prices import Claims
from xvagraph.nodes.valuation._rate_terms import RateTerms
from xvagraph.nodes.valuation._state_tables import StateTables, by_size, cells_for, summed_tables

#: A caplet whose kink is rounded over less of u than this costs less on the paths than in a table.
_NARROWEST = 0.05
_POINTS, _WEIGHTS = leggauss(16)


@dataclass(frozen=True)
class Coupons:
    """Flows, each as seen on a `date` by the paths that pass its `gate`, and each times its `size`.

    Caplets pay the positive part of the flow, and have the `deviation` of ln g that is yet to come.
    """

    flows: Claims
    size: Floats
    date: Ints
    gate: Ints
    deviation: Floats | None

    def take(self, rows: Ints) -> "Coupons":
        deviation = None if self.deviation is None else self.deviation[rows]
        return Coupons(self.flows.take(rows), self.size[rows], self.date[rows], self.gate[rows], deviation)

    def amounts(self, logs: Floats) -> Floats:
        """What each is expected to pay, given ln g as [flow, state], which is used up."""
        known, growing = self.flows.known[:, None], np.exp(logs, out=logs)
        growing *= self.flows.floating[:, None]
        amounts: Floats = growing + known
        if self.deviation is not None:
            np.maximum(amounts, 0.0, out=amounts)
            # With both terms of one sign, the payoff has no kink.
            live = (self.deviation > 0) & (self.flows.known * self.flows.floating < 0)
            for sign in 1, -1:
                if (rows := np.flatnonzero(live & (sign * self.flows.floating > 0))).size:
                    received, paid = (growing[rows], known[rows])[::sign]
                    amounts[rows] = black(received, -paid, self.deviation[rows, None])
        amounts *= self.size[:, None]
        return amounts

    def values(self, logs: Floats, rate: Floats, terms: RateTerms) -> Floats:
        """Discounted, over the deflator: the amounts times S(0) P(0, pay) exp(-B x - B^2 y / 2)."""
        b = terms.loading(self.flows.pay - terms.days[self.date])
        bonds: Floats = rate * -b[:, None]
        np.exp(bonds, out=bonds)
        bonds *= (self.flows.discount * np.exp(-(b**2) * terms.variance[self.date] / 2))[:, None]
        bonds *= self.amounts(logs)
        return bonds


@dataclass(frozen=True)
class Running:
    """Coupons whose value on a date is no function of that date's rate alone."""

    coupons: Coupons
    growth: GrowthMap


def deviations(flows: Claims, model: RateModel, days: Ints) -> Floats:
    """The standard deviation of each flow's ln g from its own one of `days` on.

    With l(t) the loading of what is not yet set, a term rate has the variance l^2 y at its fixing. By parts, an
    overnight rate from S to E has 2 int_S^E y(t) B(E - t) dt. What is past by a day is l^2 y on that day.
    """
    drift, now = model._drift(), days / DAYS_A_YEAR
    fixing, end = (np.maximum(each / DAYS_A_YEAR, now) for each in (flows.fixing, flows.end))
    start = np.maximum(flows.start / DAYS_A_YEAR, now)

    def seen(time: Floats) -> Floats:
        loading = bond_loadings(drift, end - time) - bond_loadings(drift, start - time)
        found: Floats = np.einsum("fi,fik,fk->f", loading, state_covariance(model, time), loading)
        return found

    total = seen(fixing)
    if (rows := np.flatnonzero(flows.kind == Kind.OVERNIGHT)).size:
        half = (end - start)[rows, None] / 2
        left = half * (1 + _POINTS)
        with_rate = state_covariance(model, end[rows, None] - left)[:, :, 0]
        total[rows] = 2 * (half * np.vecdot(with_rate, bond_loadings(drift, left))) @ _WEIGHTS
    return np.sqrt(np.where(flows.kind == Kind.KNOWN, 0.0, np.maximum(total - seen(now), 0.0)))


def on_each_date(
    coupons: Coupons, expiries: Ints, model: HullWhite, terms: RateTerms
) -> tuple[StateTables, list[Running]]:
    """The value of `coupons` on every date before they are paid. A gate closes until an expiry has passed."""
    last = np.searchsorted(terms.days, coupons.flows.pay)
    first = np.searchsorted(terms.days, expiries[0]) if expiries.size else 0
    date = np.arange(first, last.max())
    tables, running = [], []
    for dates in np.array_split(date, len(date) * len(last) // 2**15 + 1):
        place, flow = np.nonzero(dates[:, None] < last)
        flows, days = coupons.flows.take(flow), terms.days[dates[place]]
        gate = np.minimum(coupons.gate[flow], np.searchsorted(expiries, days, side="right"))
        deviation = None if coupons.deviation is None else deviations(flows, model, days)
        for each in _split(Coupons(flows, coupons.size[flow], dates[place], gate, deviation), terms):
            if isinstance(each, Running):
                running.append(each)
            else:
                tables.append(each)
    return StateTables.joined(tables).summed(), running


def _split(coupons: Coupons, terms: RateTerms) -> Iterator[StateTables | Running]:
    flows, days, root = coupons.flows, terms.days[coupons.date], np.sqrt(terms.variance[coupons.date])
    floats = flows.kind != Kind.KNOWN
    is_ahead = floats & (flows.fixing >= days)
    loading, drift = (np.where(is_ahead, e.ravel(), 0.0) for e in terms.growth_terms(flows, coupons.date))
    slope, width = np.abs(loading) * root, np.full(len(days), np.inf)
    if coupons.deviation is not None:
        np.divide(coupons.deviation, slope, out=width, where=slope > 0)
    on_paths = (floats & ~is_ahead) | (width < _NARROWEST)

    rows = np.flatnonzero(on_paths)
    for first in range(0, len(rows), 64):
        some = coupons.take(rows[first : first + 64])
        yield Running(some, growth_map(some.flows, terms, some.date))

    rows = np.flatnonzero(~on_paths)
    rows = rows[np.lexsort((coupons.gate[rows], coupons.date[rows]))]
    bond = terms.loading(flows.pay[rows] - days[rows]) * root[rows]
    # All of a date take the size that its longest bond needs, which leaves fewer tables to add up.
    longest = np.zeros(len(terms.days))
    np.maximum.at(longest, coupons.date[rows], bond)
    for places, states in by_size(cells_for(width[rows], longest[coupons.date[rows]]), 2**15):
        chosen = rows[places]
        some, rate = coupons.take(chosen), root[chosen, None] * states
        values = some.values(loading[chosen, None] * rate + drift[chosen, None], rate, terms)
        yield summed_tables(values, some.date, some.gate)
