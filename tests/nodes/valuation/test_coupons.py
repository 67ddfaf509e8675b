"""Bonds, and coupons that average or fix in arrears, against QuantLib's flows. These have no convexity yet."""

import datetime as dt

import numpy as np
import pytest
import QuantLib as ql

from tests.dates.oracle import from_ql, to_ql
from tests.nodes.valuation.test_cash_flows_oracles import NOTIONAL, ROUNDING, backward, market
from xvagraph import Bond, InputError, Leg, Swap
from xvagraph.dates._tenors import day_number

TODAY = day_number(dt.date(2026, 1, 14))
AGES = pytest.mark.parametrize(("age", "fixed_today"), [(-260, False), (-33, True), (0, True), (47, False)])


def life(age, frequency, calendar=None):
    start = to_ql(TODAY + age)
    schedule = backward(start, start + ql.Period("31M"), frequency, calendar or ql.TARGET())
    return {"start": start.to_date(), "end": "31M", "notional": NOTIONAL}, schedule


def by_day(resolved, expected, sign=1):
    """Our amounts and QuantLib's, summed by their payment dates."""
    flows, amounts = resolved
    unpaid = [
        (from_ql(each.date()) - TODAY, sign * each.amount())
        for each in expected
        if each.date() > to_ql(TODAY)
    ]
    assert set(flows.pay[amounts != 0]) == {day for day, _ in unpaid}
    return np.bincount(flows.pay, amounts, 2000), np.bincount(*zip(*unpaid, strict=False), 2000)


def receiving(leg, terms):
    return Swap(id="s", netting_set="S", pay=0.0, receive=leg, **terms)


@AGES
@pytest.mark.parametrize("name", ["EUR-ESTR", "GBP-SONIA"])
def test_an_overnight_average_is_the_sum_of_its_days(name, age, fixed_today):
    with market(TODAY, name, fixed_today) as (index, resolved):
        terms, schedule = life(age, "6M", index.fixingCalendar())
        leg = Leg(index=name, averaging=True, spread=0.001, frequency="6M", payment_lag=0)
        coupons = ql.OvernightLeg(
            [NOTIONAL], schedule, index, spreads=[0.001], averagingMethod=ql.RateAveraging.Simple
        )
        found, expected = by_day(resolved(receiving(leg, terms)), coupons)
        # Half the squared daily accruals times the variance of the forward rate in a period, which jumps by 2%.
        np.testing.assert_allclose(found, expected, rtol=0, atol=NOTIONAL * 26 * 13 / 360**2 * 0.01**2 / 2)
        compounded, _ = by_day(resolved(receiving(leg.replace(averaging=False), terms)), coupons)
        assert np.abs(compounded - expected).max() > 1000


@AGES
def test_a_rate_in_arrears_is_that_of_the_period_end(age, fixed_today):
    with market(TODAY, "EUR-EURIBOR-6M", fixed_today) as (index, resolved):
        terms, schedule = life(age, "3M")
        coupons = ql.IborLeg([NOTIONAL], schedule, index, ql.Actual360(), spreads=[0.001], isInArrears=True)
        still = ql.ConstantOptionletVolatility(
            0, ql.TARGET(), ql.Following, 0.0, ql.Actual365Fixed(), ql.Normal
        )
        ql.setCouponPricer(coupons, ql.BlackIborCouponPricer(ql.OptionletVolatilityStructureHandle(still)))
        leg = Leg(index="EUR-EURIBOR-6M", in_arrears=True, spread=0.001, frequency="3M")
        np.testing.assert_allclose(*by_day(resolved(receiving(leg, terms)), coupons), rtol=0, atol=ROUNDING)


@AGES
@pytest.mark.parametrize("every", [None, "2W"])
def test_a_term_average_weighs_each_fixing_by_its_days(every, age, fixed_today):
    with market(TODAY, "EUR-EURIBOR-1M", fixed_today) as (index, resolved):
        terms, schedule = life(age, "6M")
        coupons = []
        for start, end in zip(schedule, list(schedule)[1:], strict=False):
            if end > to_ql(TODAY):
                dates = list(backward(start, end, every or "1M", ql.TARGET()))
                rates = np.array([index.fixing(index.fixingDate(each)) for each in dates[:-1]])
                interest = (rates + 0.001) @ np.diff([each.serialNumber() for each in dates]) / 360
                coupons.append(ql.SimpleCashFlow(NOTIONAL * interest, end))
        leg = Leg(index="EUR-EURIBOR-1M", averaging=True, reset_frequency=every, spread=0.001, frequency="6M")
        np.testing.assert_allclose(*by_day(resolved(receiving(leg, terms)), coupons), rtol=0, atol=ROUNDING)


@AGES
@pytest.mark.parametrize(("position", "sign"), [("long", 1), ("short", -1)])
def test_bonds_have_the_flows_of_quantlibs(position, sign, age, fixed_today):
    with market(TODAY, "EUR-EURIBOR-6M", fixed_today) as (index, resolved):
        terms, schedule = life(age, "6M")
        thirty, falling = ql.Thirty360(ql.Thirty360.BondBasis), [NOTIONAL, NOTIONAL, 6e6, 2e6]
        fixed = Leg(rate=0.04, frequency="6M")
        for own, theirs in [
            ({"coupon": fixed}, ql.FixedRateBond(0, NOTIONAL, schedule, [0.04], thirty)),
            (
                {"coupon": fixed, "notional": falling},
                ql.AmortizingFixedRateBond(0, falling, schedule, [0.04], thirty),
            ),
            ({"coupon": 0}, ql.ZeroCouponBond(0, ql.TARGET(), NOTIONAL, schedule.endDate())),
            (
                {"coupon": Leg(index="EUR-EURIBOR-6M", spread=0.01)},
                ql.FloatingRateBond(0, NOTIONAL, schedule, index, ql.Actual360(), spreads=[0.01]),
            ),
        ]:
            bond = Bond(id="b", netting_set="S", position=position, currency="EUR", **terms | own)
            np.testing.assert_allclose(
                *by_day(resolved(bond), theirs.cashflows(), sign), rtol=0, atol=ROUNDING
            )


def test_a_repaid_bond_has_no_flows_and_a_faulty_one_is_named_once():
    with market(TODAY, "EUR-EURIBOR-6M", True) as (_, resolved):
        bond = Bond(
            id="b", netting_set="S", coupon="EUR-EURIBOR-6M", notional=1, start="2010-01-04", end="5Y"
        )
        assert not resolved(bond)[0].pay.size
        with pytest.raises(InputError) as refused:
            resolved(bond.replace(currency="USD"))
        (problem,) = refused.value.problems
        assert problem.startswith('trade "b": the bond is in USD, but its index')


@pytest.mark.parametrize(
    ("leg", "message"),
    [
        ({"rate": 0.01, "averaging": True}, "need an `index`"),
        ({"index": "EUR-EURIBOR-6M", "averaging": True, "in_arrears": True}, "exclude each other"),
        ({"index": "EUR-EURIBOR-6M", "reset_frequency": "1M"}, "for a leg with `averaging`"),
        ({"index": "EUR-ESTR", "in_arrears": True}, "fixes daily and in arrears as it is"),
        ({"index": "EUR-ESTR", "resetting": True}, "both legs are in EUR"),
        ({"index": "EUR-ESTR", "fx_fixing_days": 0}, "only a `resetting` leg"),
        ({"index": "EUR-ESTR", "resetting": True, "notional": (1, 2)}, "of its first period"),
    ],
)
def test_terms_that_do_not_fit_are_refused(leg, message):
    with market(TODAY, "EUR-ESTR", True) as (_, resolved), pytest.raises(InputError, match=message):
        resolved(receiving(Leg(**leg), life(10, "6M")[0]))
