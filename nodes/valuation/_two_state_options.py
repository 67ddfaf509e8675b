"""Caps and European options on swaps, under a rates model with two states.

A swap is exercised in a half-plane of the states at expiry, u'x < k: the one that touches the true boundary at its
likeliest point. Each payment is then worth its own value times a normal probability, on any path and date, so the
option is a martingale without a table or a root on the paths. The boundary is so nearly straight that little is
lost. Each trade is checked for that against its exact price.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from xvagraph._arrays import Bools, Floats, Ints
from xvagraph._errors import InputError, Problems
from xvagraph.dates._tenors import DAYS_A_YEAR
from xvagraph.graph._nodes import node
from xvagraph.inputs._book import TradeGroup
from xvagraph.inputs._models import RateModel
from xvagraph.nodes._tensors import Timeline
from xvagraph.nodes.market._curve import Curve
from xvagraph.nodes.market._swaps import Payments
from xvagraph.nodes.model._gaussian import (
    factor_option_prices,
    payment_covariances,
    propagators,
    state_covariance,
    whitening,
)
from xvagraph.nodes.scenarios._scenarios import State, state
from xvagraph.nodes.valuation._flows import Kind
from xvagraph.nodes.valuation._option_coupons import Coupons, deviations
from xvagraph.nodes.valuation._option_terms import Form, Part
from xvagraph.nodes.valuation._plain import log_growths
from xvagraph.nodes.valuation._pricers import PathFlow, PathMarket, Pricer
from xvagraph.nodes.valuation._prices import Claims, PresentValues, flow_prices, value_after
from xvagraph.nodes.valuation._rate_options import part_claims
from xvagraph.nodes.valuation._rate_terms import RateTerms

#: Standard deviations within which a boundary is sought, and a place for one that is never reached.
_REACH, _NEVER = 9.0, 40.0
#: The share of an option's time value that the half-plane may lose, beside this share of the swap's deviation.
_MOST_LOSS, _NEGLIGIBLE = 1e-4, 1e-6


@dataclass(frozen=True)
class _Exercise:
    """On each date, a payment is entered with the probability N((`edges` - `weights`'x) / `spreads`).

    `edges` is [date, known or growing, flow]. From the position `date` of the expiry on, the choice is made.
    `unit` is S(0) P(0, expiry) if the swap is settled in cash, and otherwise None.
    """

    day: int
    date: int
    weights: Floats
    edges: Floats
    spreads: Floats
    unit: float | None

    def chances(self, found: State, date: int) -> Floats:
        """As [known or growing, flow, path], or in a shape that broadcasts to it."""
        date = min(date, self.date)
        gap = self.edges[date][:, :, None] - self.weights[date] @ found.at(date)
        chances: Floats = ndtr(gap / self.spreads[date]) if self.spreads[date] else 1.0 * (gap[:, :1] > 0)
        return chances


@dataclass(frozen=True)
class _Held:
    """A part, ready for paths. Caplets have the `deviations` [date, flow] of ln g that are yet to come."""

    trade: int
    currency: str
    size: float
    flows: Claims
    legs: Ints
    deviations: Floats | None = None
    exercise: _Exercise | None = None

    def amounts(self, found: State, date: int, logs: Floats, rows: Ints) -> Floats:
        """What some flows are expected to pay, as [flow, path]."""
        flows = self.flows.take(rows)
        if self.exercise is not None:
            chances = np.broadcast_to(self.exercise.chances(found, date), (2, *logs.shape))[:, rows]
            amounts: Floats = flows.known[:, None] * chances[0]
            amounts += flows.floating[:, None] * np.exp(logs[rows]) * chances[1]
            return amounts
        left = None if self.deviations is None else self.deviations[date, rows]
        return Coupons(flows, np.ones(len(rows)), rows, rows, left).amounts(logs[rows])

    def values(self, found: State, terms: RateTerms, last: int) -> Iterator[Floats]:
        """For each date up to the day `last`, the discounted value on the paths, before `size` and any settlement."""
        for date, logs in enumerate(log_growths(self.flows, terms, found)):
            rows = np.flatnonzero(self.flows.pay > terms.days[date])
            if terms.days[date] > last or not rows.size:
                return
            bonds = terms.bonds(found, date, self.flows.pay[rows], self.flows.discount[rows])
            value = np.einsum("fp,fp->p", bonds, self.amounts(found, date, logs, rows))
            # Next to the boundary, the half-plane can enter a swap that is worth a trifle less than nothing.
            yield np.maximum(value, 0.0) if self.exercise and terms.days[date] <= self.exercise.day else value


@dataclass(frozen=True)
class TwoStateOptions(Pricer):
    parts: list[_Held]

    def add_values(self, market: PathMarket, rows: Ints, totals: Floats) -> None:
        for part in self.parts:
            if rows[part.trade] < 0:
                continue
            exercise, found = part.exercise, state(market.scenarios, part.currency)
            last = exercise.day - 1 if exercise and exercise.unit else int(part.flows.pay.max())
            for date, value in enumerate(part.values(found, market.terms[part.currency], last)):
                totals[rows[part.trade], date] += part.size * value

    def flows(self, market: PathMarket, wanted: Callable[[Ints], Bools]) -> Iterator[PathFlow]:
        for part in self.parts:
            exercise, found, terms = (
                part.exercise,
                state(market.scenarios, part.currency),
                market.terms[part.currency],
            )
            if exercise and exercise.unit:
                if wanted(np.array([exercise.day])).any():
                    *_, value = part.values(found, terms, exercise.day)
                    unit = terms.bonds(found, exercise.date, np.array([exercise.day]), exercise.unit)[0]
                    yield PathFlow(part.trade, 0, part.currency, exercise.day, part.size * value / unit)
            elif (due := np.flatnonzero(wanted(part.flows.pay))).size:
                *_, logs = log_growths(part.flows, terms, found)
                amounts = part.size * part.amounts(found, len(terms.days) - 1, logs, due)
                for row, each in zip(due, amounts, strict=True):
                    yield PathFlow(
                        part.trade, int(part.legs[row]), part.currency, int(part.flows.pay[row]), each
                    )


@node(stage="valuation")
def two_state_options(
    trades: TradeGroup,
    parts: Sequence[Part],
    discount: Mapping[str, Curve],
    projection: Mapping[str, Curve],
    spots: Mapping[str, float],
    models: Mapping[str, RateModel],
    timeline: Timeline,
) -> TwoStateOptions:
    """Each expiry up to the last date must be one of the timeline's."""
    problems, held = Problems(), []
    npv, forward = np.zeros(len(trades.trades)), np.zeros(len(timeline.exposure))
    for part in parts:
        currency, model = part.currency, models[part.currency]
        flows = part_claims(part, flow_prices.function(part.flows, discount, projection, spots))
        left, exercise, days = None, None, flows.pay
        values = (flows.known + flows.floating) * flows.discount
        if part.form == Form.CAPLETS:
            rows = np.tile(np.arange(len(days)), len(timeline.days))
            left = deviations(flows.take(rows), model, np.repeat(timeline.days, len(days))).reshape(
                -1, len(days)
            )
            values = Coupons(flows, flows.discount, days, days, left[0]).amounts(np.zeros((len(days), 1)))[
                :, 0
            ]
        elif part.days.size:
            unit = None
            if part.form == Form.CASH:
                unit = spots[currency] * discount[currency].discount(part.days / DAYS_A_YEAR).item()
                days = np.repeat(part.days, len(days))
            with problems.gather(trades.trades[part.trade]._where()):
                exercise, values = _exercise(flows, part.days.item(), model, timeline, unit)
        held.append(_Held(part.trade, currency, part.size, flows, part.flows.leg, left, exercise))
        npv[part.trade] += part.size * values.sum()
        forward += value_after(days, part.size * values, timeline)
    problems.raise_any()
    last = max((each.last_payment for each in parts), default=0)
    return TwoStateOptions(PresentValues(tuple(each.id for each in trades.trades), npv, forward, last), held)


def split(flows: Claims) -> tuple[Floats, Payments]:
    """Each flow's known amount, and then each one's growing amount: today's values, and their dates."""
    grows = np.append(np.zeros(len(flows.pay)), flows.kind != Kind.KNOWN)
    fixing, start, end = (
        grows * np.tile(each, 2) / DAYS_A_YEAR for each in (flows.fixing, flows.start, flows.end)
    )
    amounts, overnight = np.append(flows.known, flows.floating), bool(np.any(flows.kind == Kind.OVERNIGHT))
    payments = Payments(amounts, np.tile(flows.pay, 2) / DAYS_A_YEAR, fixing, start, end, overnight)
    return amounts * np.tile(flows.discount, 2), payments


def _exercise(
    flows: Claims, day: int, model: RateModel, timeline: Timeline, unit: float | None
) -> tuple[_Exercise, Floats]:
    """Also today's value of each flow to the option's holder."""
    date = int(np.searchsorted(timeline.days, day, side="right")) - 1
    assert timeline.days[date] == day or date == len(timeline.days) - 1, "an expiry is a simulated date"
    times = np.append(timeline.times[: date + 1], day / DAYS_A_YEAR)
    values, payments = split(flows)
    variances, shared = state_covariance(model, times), payment_covariances(model, times[:, None], payments)
    white = whitening(variances[-1])
    direction, edge = _half_plane(values, shared[-1] @ white.T)

    weights = direction @ white @ propagators(model._drift(), times[-1] - times)[:, :-1, :-1]
    known = np.einsum("ti,tik,tk->t", weights, variances, weights)
    spreads = np.sqrt(np.maximum(known[-1] - known, 0.0)) * (times < times[-1])
    shifts = np.einsum("tps,ts->tp", shared, weights)
    edges = (edge + shifts[-1] - shifts).reshape(len(times), 2, -1)
    worth = (values.reshape(2, -1) * ndtr(edges[0])).sum(axis=0)

    exact = factor_option_prices(values[None], (shared[-1] @ white.T)[None]).item()
    allowed = _MOST_LOSS * (exact - max(values.sum(), 0.0)) + _NEGLIGIBLE * abs(values @ shifts[-1])
    if exact - worth.sum() > allowed + 1e-14 * np.abs(values).sum():
        raise InputError(
            f"its exercise boundary is too curved for the {type(model).__name__} model's pricer, which would lose "
            f"{1 - worth.sum() / exact:.2%} of its price. Give its currency a HullWhite model."
        )
    return _Exercise(day, date, weights, edges, spreads, unit), worth


def _half_plane(values: Floats, loadings: Floats) -> tuple[Floats, float]:
    """The u and k for which the sum of v exp(-b'z - b'b / 2) is positive where u'z < k, z being standard normal."""
    from scipy.optimize import brentq

    def worth(z: Floats) -> Floats:
        found: Floats = values * np.exp(-loadings @ z - np.vecdot(loadings, loadings) / 2)
        return found

    direction, edge = np.eye(loadings.shape[1])[0], 0.0
    for _ in range(4):
        slope = worth(edge * direction) @ loadings
        if slope.any():
            direction = slope / np.linalg.norm(slope)
        if not worth(-_REACH * direction).sum() > 0 > worth(_REACH * direction).sum():
            return direction, _NEVER if values.sum() > 0 else -_NEVER
        edge = brentq(lambda k, u: float(worth(k * u).sum()), -_REACH, _REACH, args=(direction,), xtol=1e-12)
    return direction, edge
