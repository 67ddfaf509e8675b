"""Resolved flows, projected on a curve, against the flows of QuantLib's instruments."""

from contextlib import contextmanager

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from tests.dates.oracle import (
    QL_CALENDARS,
    QL_DAY_COUNTS,
    QL_ROLLS,
    day_counts,
    days,
    from_ql,
    ql_index,
    to_ql,
)
from tests.nodes.valuation.projection import amounts
from xvagraph.dates._tenors import date_of
from xvagraph.inputs._book import TradeGroup
from xvagraph.inputs._conventions import INDICES
from xvagraph.inputs._fixings import Fixings
from xvagraph.inputs._trades import FRA, Leg, Swap
from xvagraph.nodes.valuation._cash_flows import cash_flows
from xvagraph.nodes.valuation._flows import Kind

NOTIONAL = 1e7
ROUNDING = 1e-12 * NOTIONAL  # of a product of some hundred daily factors

todays = days(2021, 2027)
rates = st.floats(-0.01, 0.08)


@contextmanager
def market(today, name, fixed_today):
    """QuantLib's index with a sloped curve and uneven fixings, and a function that resolves a trade alike."""
    ql.Settings.instance().evaluationDate = to_ql(today)
    try:
        pillars = [to_ql(today + day) for day in (0, 100, 700, 9000)]
        curve = ql.ZeroCurve(pillars, [0.01, 0.015, 0.035, 0.05], ql.Actual365Fixed())
        index = ql_index(name, ql.YieldTermStructureHandle(curve))
        past = index.fixingCalendar().businessDayList(to_ql(today - 400), to_ql(today - (not fixed_today)))
        history = [0.02 + 0.01 * np.sin(date.serialNumber()) for date in past]
        index.addFixings(past, history)
        fixings = {name: Fixings(rates={d.to_date(): rate for d, rate in zip(past, history, strict=True)})}

        def resolved(trade):
            flows = cash_flows.function(TradeGroup(trades=(trade,)), date_of(today), INDICES, fixings)
            return flows, amounts(flows, lambda day: curve.discount(to_ql(today + day)))

        yield index, resolved
    finally:
        ql.IndexManager.instance().clearHistories()
        ql.Settings.instance().resetEvaluationDate()


def assert_same_legs(flows, projected, today, paid, received):
    legs = [(0, -1, paid), (1, 1, received)]
    expected = [
        (n, from_ql(c.date()) - today, sign, c)
        for n, sign, leg in legs
        for c in leg
        if c.date() > to_ql(today)
    ]
    assert list(zip(flows.leg.tolist(), flows.pay.tolist(), strict=True)) == [each[:2] for each in expected]
    np.testing.assert_allclose(
        projected, [sign * c.amount() for *_, sign, c in expected], rtol=0, atol=ROUNDING
    )


def backward(start, end, frequency, calendar, roll=ql.ModifiedFollowing):
    return ql.Schedule(
        start, end, ql.Period(frequency), calendar, roll, roll, ql.DateGeneration.Backward, False
    )


#: The market's standard swaps, written out apart from the table under test.
VANILLA = {
    "EUR-EURIBOR-6M": ("1Y", "30/360", ql.TARGET()),
    "EUR-EURIBOR-3M": ("1Y", "30/360", ql.TARGET()),
    "GBP-LIBOR-6M": ("6M", "ACT/365F", ql.UnitedKingdom()),
    "USD-LIBOR-3M": (
        "6M",
        "30/360",
        ql.JointCalendar(ql.UnitedKingdom(), ql.UnitedStates(ql.UnitedStates.LiborImpact)),
    ),
}
PAYMENT_LAGS = {"USD-SOFR": 2, "EUR-ESTR": 1, "GBP-SONIA": 0, "JPY-TONA": 2, "CHF-SARON": 2}


@given(
    st.sampled_from(sorted(VANILLA)),
    todays,
    st.integers(-900, 400),
    st.integers(2, 100),
    rates,
    st.booleans(),
)
def test_a_standard_swap_has_the_flows_of_a_vanilla_swap(name, today, age, months, rate, fixed_today):
    frequency, day_count, calendar = VANILLA[name]
    start = to_ql(today + age)
    end = start + ql.Period(months, ql.Months)
    swap = Swap(
        id="s",
        netting_set="A",
        pay=rate,
        receive=name,
        start=start.to_date(),
        end=f"{months}M",
        notional=NOTIONAL,
    )
    with market(today, name, fixed_today) as (index, resolved):
        fixed, floating = (
            backward(start, end, frequency, calendar),
            backward(start, end, str(index.tenor()), calendar),
        )
        theirs = ql.VanillaSwap(
            ql.Swap.Payer,
            NOTIONAL,
            fixed,
            rate,
            QL_DAY_COUNTS[day_count],
            floating,
            index,
            0.0,
            index.dayCounter(),
        )
        assert_same_legs(*resolved(swap), today, theirs.fixedLeg(), theirs.floatingLeg())


@given(
    st.sampled_from(sorted(PAYMENT_LAGS)),
    todays,
    st.integers(-800, 30) | st.integers(-370, -360),
    st.integers(1, 40),
    rates,
    st.booleans(),
)
def test_an_overnight_swap_has_the_flows_of_quantlibs(name, today, age, months, spread, fixed_today):
    start = to_ql(today + age)
    floating = Leg(index=name, spread=spread)
    swap = Swap(
        id="s",
        netting_set="A",
        pay=0.03,
        receive=floating,
        start=start.to_date(),
        end=f"{months}M",
        notional=NOTIONAL,
    )
    with market(today, name, fixed_today) as (index, resolved):
        dates = backward(start, start + ql.Period(months, ql.Months), "1Y", index.fixingCalendar())
        theirs = ql.OvernightIndexedSwap(
            ql.Swap.Payer, NOTIONAL, dates, 0.03, index.dayCounter(), index, spread, PAYMENT_LAGS[name]
        )
        assert_same_legs(*resolved(swap), today, theirs.fixedLeg(), theirs.overnightLeg())


@given(
    name=st.sampled_from(["EUR-EURIBOR-3M", "GBP-LIBOR-3M", "USD-LIBOR-3M", "EUR-ESTR", "USD-SOFR"]),
    today=todays,
    age=st.integers(-400, 30),
    calendar=st.sampled_from(["TARGET", "JP", "US"]),
    roll=st.sampled_from(["following", "modified_following", "preceding", "unadjusted"]),
    day_count=day_counts,
    notionals=st.lists(st.floats(0, NOTIONAL), min_size=1, max_size=8),
    steps=st.lists(rates, min_size=1, max_size=8),
    fixing_days=st.integers(0, 3),
    lag=st.integers(0, 3),
    fixed_today=st.booleans(),
)
def test_amortising_legs_with_terms_of_their_own_match_quantlibs(
    name, today, age, calendar, roll, day_count, notionals, steps, fixing_days, lag, fixed_today
):
    overnight = INDICES[name].overnight
    if overnight:  # periods that are cut on the index's holidays have a test of their own
        calendar, roll = INDICES[name].calendar, roll.replace("unadjusted", "following")
    terms = {
        "frequency": "3M",
        "calendar": calendar,
        "roll": roll,
        "day_count": day_count,
        "payment_lag": lag,
    }
    floating = Leg(index=name, spread=steps, fixing_days=None if overnight else fixing_days, **terms)
    start = to_ql(today + age)
    swap = Swap(
        id="s",
        netting_set="A",
        pay=floating,
        receive=Leg(rate=steps, **terms),
        start=start.to_date(),
        end="2Y",
        notional=notionals,
    )
    dates = backward(start, start + ql.Period("2Y"), "3M", QL_CALENDARS[calendar], QL_ROLLS[roll])
    basis, paid = QL_DAY_COUNTS[day_count], ql.Following if roll == "unadjusted" else QL_ROLLS[roll]
    with market(today, name, fixed_today) as (index, resolved):
        if overnight:
            theirs = ql.OvernightLeg(notionals, dates, index, basis, paid, spreads=steps, paymentLag=lag)
        else:
            theirs = ql.IborLeg(
                notionals, dates, index, basis, paid, [fixing_days], spreads=steps, paymentLag=lag
            )
        fixed = ql.FixedRateLeg(dates, basis, notionals, steps, paid, paymentLag=lag)
        assert_same_legs(*resolved(swap), today, theirs, fixed)


@given(
    name=st.sampled_from(["EUR-EURIBOR-3M", "EUR-EURIBOR-6M", "GBP-LIBOR-3M"]),
    today=todays,
    wait=st.integers(1, 4) | st.integers(1, 700),
    length=st.none() | st.integers(30, 200),
    side=st.sampled_from(["pay", "receive"]),
    rate=st.floats(0, 0.08),
    fixed_today=st.booleans(),
)
def test_a_fra_settles_as_quantlibs_does(name, today, wait, length, side, rate, fixed_today):
    with market(today, name, fixed_today) as (index, resolved):
        start = index.fixingCalendar().adjust(to_ql(today + wait))
        end = None if length is None else (start + length).to_date()
        fra = FRA(
            id="f",
            netting_set="A",
            index=name,
            side=side,
            rate=rate,
            notional=NOTIONAL,
            start=start.to_date(),
            end=end,
        )
        flows, projected = resolved(fra)
        terms = ql.Position.Long if side == "pay" else ql.Position.Short, rate, NOTIONAL
        if end is None:
            expected = ql.ForwardRateAgreement(index, start, *terms).amount()
        elif flows.kind[0] == Kind.DISCOUNTED:
            expected = ql.ForwardRateAgreement(index, start, to_ql(end), *terms).amount()
        else:  # given an end, QuantLib projects even a rate that is fixed already
            accrual = index.dayCounter().yearFraction(
                start, index.fixingCalendar().adjust(to_ql(end), ql.ModifiedFollowing)
            )
            fixing = index.fixing(index.fixingDate(start))
            expected = (
                (1 if side == "pay" else -1) * NOTIONAL * (fixing - rate) * accrual / (1 + fixing * accrual)
            )
        assert flows.pay.tolist() == [from_ql(start) - today]
        assert projected[0] == pytest.approx(expected, abs=ROUNDING)


@given(todays, st.integers(1, 12), st.integers(1, 20), st.booleans())
def test_past_holidays_at_a_periods_ends_accrue_at_the_rate_before_them(today, age, length, fixed_today):
    start, end = to_ql(today - age), to_ql(today - age + length)
    end = end if end <= to_ql(today) else ql.Japan().adjust(end)
    terms = {"roll": "U", "frequency": "once", "payment_lag": 15}
    legs = {"pay": Leg(rate=0.01, **terms), "receive": Leg(index="JPY-TONA", **terms)}
    swap = Swap(id="s", netting_set="A", start=start.to_date(), end=end.to_date(), notional=NOTIONAL, **legs)
    with market(today, "JPY-TONA", fixed_today) as (index, resolved):
        coupon = ql.OvernightIndexedCoupon(end + 40, NOTIONAL, start, end, index)
        assert resolved(swap)[1][1] == pytest.approx(coupon.amount(), abs=ROUNDING)
