"""The node that prices rate options in the simulation's Hull-White models, ready for paths."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xvagraph._arrays import Floats, Ints
from xvagraph._errors import Problems
from xvagraph.dates._tenors import DAYS_A_YEAR
from xvagraph.graph._nodes import node
from xvagraph.inputs._book import TradeGroup
from xvagraph.inputs._models import HullWhite, RateModel
from xvagraph.nodes._tensors import Timeline
from xvagraph.nodes.credit._survival import Survival
from xvagraph.nodes.market._curve import Curve
from xvagraph.nodes.market._swaps import Payments
from xvagraph.nodes.model._options import loadings, state_variance
from xvagraph.nodes.valuation._flows import Kind
from xvagraph.nodes.valuation._growth_maps import GrowthMap, state_map
from xvagraph.nodes.valuation._option_coupons import Coupons, deviations, on_each_date
from xvagraph.nodes.valuation._option_pricer import Exercise, PricedPart, RateOptionPricer
from xvagraph.nodes.valuation._option_terms import Form, Part
from xvagraph.nodes.valuation._prices import (
    Claims,
    FlowPrices,
    PresentValues,
    claims,
    flow_prices,
    value_after,
)
from xvagraph.nodes.valuation._rate_terms import RateTerms
from xvagraph.nodes.valuation._rollback import Underlying, by_expiry, rolled_back
from xvagraph.nodes.valuation._state_tables import StateTables


class _Priced(NamedTuple):
    """A part, with today's value of what it pays on each of some days."""

    part: PricedPart
    days: Ints
    values: Floats


@node(stage="valuation")
def rate_option_pricer(
    trades: TradeGroup,
    parts: Sequence[Part],
    discount: Mapping[str, Curve],
    projection: Mapping[str, Curve],
    spots: Mapping[str, float],
    models: Mapping[str, RateModel],
    terms: Mapping[str, RateTerms],
    timeline: Timeline,
    references: Mapping[str, tuple[Survival, float]],
    adjusters: Sequence[float] | None,
) -> RateOptionPricer:
    """`references` has the survival and the recovery of each credit name, and `adjusters` a factor for each part."""
    problems, priced, states = Problems(), [], _expiry_states(parts, models, terms)
    for number, part in enumerate(parts):
        trade, currency = trades.trades[part.trade], part.currency
        prices = flow_prices.function(part.flows, discount, projection, spots)
        model, own, factor = models[currency], terms[currency], adjusters[number] if adjusters else 1.0
        assert isinstance(model, HullWhite), "wiring refuses any other"
        with problems.gather(trade._where()):
            if not part.days.size:
                priced.append(_coupons(part, prices, factor, model, own))
                continue
            swap = underlying(part, prices, model)
            if part.form == Form.LOSSES:
                survival, recovery = references[trade._credit_names()[0]]
                loss = (1 - recovery) * -np.diff(survival.probability(part.edges / DAYS_A_YEAR))
                swap = swap._replace(values=loss[:, None] * swap.values)
            units = spots[currency] * discount[currency].discount(part.days / DAYS_A_YEAR)
            priced.append(
                _option(
                    replace(part, size=factor * part.size), prices, swap, units, states[number], model, own
                )
            )
    problems.raise_any()

    npv, forward = np.zeros(len(trades.trades)), np.zeros(len(timeline.exposure))
    for each in priced:
        npv[each.part.trade] += each.values.sum()
        forward += value_after(each.days, each.values, timeline)
    last = max((each.last_payment for each in parts), default=0)
    netted = {
        name: StateTables.joined([each.part.plain for each in priced if each.part.currency == name]).summed()
        for name in sorted({each.currency for each in parts})
    }
    present = PresentValues(tuple(each.id for each in trades.trades), npv, forward, last)
    return RateOptionPricer(present, [each.part for each in priced], netted)


def _expiry_states(
    parts: Sequence[Part], models: Mapping[str, RateModel], terms: Mapping[str, RateTerms]
) -> dict[int, GrowthMap]:
    """By the position of each part that has expiries. Those of a currency are mapped at once."""
    found: dict[int, GrowthMap] = {}
    for currency, model in models.items():
        if own := {
            k: each.days for k, each in enumerate(parts) if each.days.size and each.currency == currency
        }:
            assert isinstance(model, HullWhite), "wiring refuses any other"
            days = np.unique(np.concatenate(list(own.values())))
            whole = state_map(days, state_variance(model, days / DAYS_A_YEAR), terms[currency])
            found |= {k: whole.take(days.searchsorted(each)) for k, each in own.items()}
    return found


def part_claims(part: Part, prices: FlowPrices) -> Claims:
    return next(claims(part.flows, prices, np.zeros(len(part.flows.pay), np.int64)))[1]


def caplet_values(flows: Claims, model: HullWhite) -> Floats:
    """Today's value of the positive part of each flow."""
    zeros = np.zeros(len(flows.pay), np.int64)
    today = Coupons(flows, flows.discount, zeros, zeros, deviations(flows, model, zeros))
    return today.amounts(np.zeros((len(zeros), 1)))[:, 0]


def underlying(part: Part, prices: FlowPrices, model: HullWhite) -> Underlying:
    """Each flow's known amount, and then the growing amounts of those that float."""
    flows, owner = part.flows, _owners(part)
    amounts = np.append(flows.fixed, (flows.floating * prices.growth)[flows.kind != Kind.KNOWN])
    entered = np.arange(len(part.days))[:, None] < part.entry[owner]
    found = loadings(model, part.days[:, None] / DAYS_A_YEAR, Payments.of(flows))
    return Underlying(part.days, entered * amounts * prices.discount[owner], entered * found)


def _owners(part: Part) -> Ints:
    """The flow of each payment of the `underlying`."""
    return np.append(np.arange(len(part.flows.pay)), np.flatnonzero(part.flows.kind != Kind.KNOWN))


def _last_seen(flows: Claims, size: Floats, gate: Ints, terms: RateTerms) -> Coupons:
    return Coupons(flows, size, np.full(len(size), len(terms.days) - 1), gate, None)


def _coupons(part: Part, prices: FlowPrices, factor: float, model: HullWhite, terms: RateTerms) -> _Priced:
    """A caplet that has been fixed is cash, which no adjuster scales."""
    flows = part_claims(part, prices)
    size = part.size * np.where(flows.kind == Kind.KNOWN, 1.0, factor)
    paid = _last_seen(flows, size, np.zeros(len(size), np.int64), terms)
    values = (flows.known + flows.floating) * flows.discount
    if part.form == Form.CAPLETS:
        paid = replace(paid, deviation=deviations(flows, model, terms.days[paid.date]))
        values = caplet_values(flows, model)
    tables, running = on_each_date(paid, part.days, model, terms)
    found = PricedPart(
        part.trade, part.currency, tables, StateTables.joined([]), running, None, paid, part.flows.leg
    )
    return _Priced(found, flows.pay, size * values)


def _option(
    part: Part,
    prices: FlowPrices,
    swap: Underlying,
    units: Floats,
    states: GrowthMap,
    model: HullWhite,
    terms: RateTerms,
) -> _Priced:
    """`units` is S(0) P(0, expiry)."""
    once, steps = part.form != Form.LOSSES, np.searchsorted(terms.days, part.days)
    inside = steps[part.days < terms.days.take(steps, mode="clip")]
    assert not once or np.diff(inside).all(), "a step's bridge factor serves one expiry of a trade"
    found = rolled_back(swap, model, terms, once=once)
    tables = replace(found.unexercised, coefficients=part.size * found.unexercised.coefficients)
    plain, gated = tables.split(int((tables.gate == 0).sum()))  # gates come after the first expiry
    exercise = Exercise(part.days, states, found.region, None, once)
    priced = PricedPart(part.trade, part.currency, plain, gated, [], exercise, None, part.flows.leg)
    if part.form != Form.PHYSICAL:
        cash = by_expiry([part.size / unit * each for unit, each in zip(units, found.swaps, strict=True)])
        return _Priced(
            replace(priced, exercise=replace(exercise, cash=cash)),
            part.days,
            part.size * found.worth.sum(axis=1),
        )
    paid = _last_seen(part_claims(part, prices), np.full(len(part.entry), part.size), part.entry, terms)
    entered, running = on_each_date(paid, part.days, model, terms)
    priced = replace(priced, gated=StateTables.joined([gated, entered]), running=running, paid=paid)
    return _Priced(priced, part.flows.pay[_owners(part)], part.size * found.worth.sum(axis=0))
