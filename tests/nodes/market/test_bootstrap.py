import datetime as dt

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.market_cases import TODAY, YEARLY, built_curve, flat_curve, ql_date, ql_flat, reference, years
from xvagraph import Market
from xvagraph._errors import InputError
from xvagraph.dates._tenors import day_number
from xvagraph.inputs._conventions import INDICES
from xvagraph.nodes.market._swaps import standard_swaps

RATES = {"1Y": 0.021, "18M": 0.0205, "2Y": 0.022, "5Y": 0.025, "10Y": 0.029, "20Y": 0.031, "30Y": 0.028}
INTERPOLATIONS = ["log_linear", "linear_zero", "stepwise_zero"]


def curve(quotes, today, interpolation=None, index=None, discount=None):
    spec = {"interpolation": interpolation, "index": [index.name] if index else [], "discount": "X"}
    if discount:
        quotes, spec["discount"] = quotes | {"curve/D/zero/365D": -discount.log_discounts[0]}, "D"
    return built_curve(Market(date=today, quotes=quotes, curves={"X": spec}, indices=[YEARLY]), "X")


@pytest.mark.parametrize(
    ("interpolation", "minus_logs"),
    [
        ("log_linear", [0, 0.01, 0.02, 0.07, 0.12, 0.17]),
        ("linear_zero", [0, 0.01, 0.02, 0.06, 0.12, 0.16]),
        ("stepwise_zero", [0, 0.01, 0.02, 0.08, 0.12, 0.16]),
    ],
)
def test_interpolation_and_extrapolation(interpolation, minus_logs):
    quotes = {
        f"curve/X/discount/{years(3)}": np.exp(-0.12),
        f"curve/X/zero/{years(1)}": 0.02,
        f"curve/X/discount/{TODAY}": 1.0,
    }
    built = curve(quotes, TODAY, interpolation)
    assert -np.log(built.discount(np.array([0, 0.5, 1, 2, 3, 4]))) == pytest.approx(minus_logs, abs=1e-15)


def test_swaps_on_every_payment_date_give_the_textbook_recursion():
    rates, expected = [-0.004, 0.0, 0.02, 0.035], []
    for rate in rates:
        expected.append((1 - rate * sum(expected)) / (1 + rate))
    quotes = {f"curve/X/swap/{years(n)}": rate for n, rate in enumerate(rates, start=1)}
    built = curve(quotes, TODAY, index=YEARLY)
    assert built.discount(np.arange(1.0, 5.0)) == pytest.approx(expected, abs=1e-14)


def test_axelssons_sparse_swaps():
    swaps = reference("axelsson")["swaps"]
    quotes = {
        f"curve/X/swap/{years(n)}": rate for n, rate in zip(swaps["years"], swaps["rates"], strict=True)
    }
    built = curve(quotes, TODAY, index=YEARLY)
    assert built.discount(np.array([5.0, 30.0])) == pytest.approx([0.8522572996, 0.2258945253], abs=5e-11)


def ql_discounts(helpers, built):
    """QuantLib's bootstrap and ours, every 100 days."""
    theirs = ql.PiecewiseLogLinearDiscount(ql_date(TODAY), helpers, ql.Actual365Fixed())
    times = np.arange(0, 30 * 365, 100) / 365
    return built.discount(times), [theirs.discount(time) for time in times]


def test_an_overnight_curve_equals_quantlibs():
    ql_flat(0.0)
    helpers = [
        ql.OISRateHelper(2, ql.Period(tenor), rate, ql.Estr(), paymentLag=1, telescopicValueDates=True)
        for tenor, rate in RATES.items()
    ]
    quotes = {f"curve/X/swap/{tenor}": rate for tenor, rate in RATES.items()}
    ours, theirs = ql_discounts(helpers, curve(quotes, TODAY, index=INDICES["EUR-ESTR"]))
    assert ours == pytest.approx(theirs, abs=1e-11)


@pytest.mark.parametrize("discount_rate", [None, 0.015])
def test_a_term_curve_equals_quantlibs(discount_rate):
    handle = ql_flat(discount_rate or 0.0)
    fixed_leg = ql.TARGET(), ql.Annual, ql.ModifiedFollowing, ql.Thirty360(ql.Thirty360.BondBasis)
    discounting = handle if discount_rate else ql.YieldTermStructureHandle()
    helpers = [
        ql.SwapRateHelper(
            rate, ql.Period(tenor), *fixed_leg, ql.Euribor6M(), ql.QuoteHandle(), ql.Period(), discounting
        )
        for tenor, rate in RATES.items()
    ]
    quotes = {f"curve/X/swap/{tenor}": rate for tenor, rate in RATES.items()}
    discount = discount_rate and flat_curve(discount_rate)
    built = curve(quotes, TODAY, index=INDICES["EUR-EURIBOR-6M"], discount=discount)
    ours, theirs = ql_discounts(helpers, built)
    assert ours == pytest.approx(theirs, abs=1e-11)


@settings(max_examples=40)
@given(
    st.dates(dt.date(2020, 1, 1), dt.date(2030, 1, 1)),
    st.sampled_from(["USD-SOFR", "GBP-SONIA", "EUR-EURIBOR-3M", "USD-LIBOR-3M"]),
    st.sampled_from(INTERPOLATIONS),
    st.floats(-0.01, 0.06),
    st.lists(st.floats(-0.002, 0.002), min_size=len(RATES), max_size=len(RATES)),
    st.booleans(),
)
def test_mixed_quotes_reprice(today, index_name, interpolation, level, moves, dual):
    index, discount = INDICES[index_name], flat_curve(level - 0.003) if dual else None
    rates = {tenor: level + move for tenor, move in zip(RATES, moves, strict=True)}
    quotes = {f"curve/X/swap/{tenor}": rate for tenor, rate in rates.items()}
    quotes |= {f"curve/X/zero/{years(7)}": level, "curve/X/discount/73D": 0.999}

    built = curve(quotes, today, interpolation, index, discount)

    assert built.discount(np.array([0.2, 7.0])) == pytest.approx([0.999, np.exp(-7 * level)], abs=1e-14)
    swaps = standard_swaps({tenor: (day_number(today), tenor) for tenor in rates}, today, index)
    for tenor, swap in swaps.items():
        floating, annuity = swap.leg_values(discount or built, built)
        assert floating / annuity == pytest.approx(rates[tenor], abs=1e-12)


@pytest.mark.parametrize(
    ("quotes", "message"),
    [
        (
            {f"curve/X/swap/{years(9)}": 0.02, f"curve/X/swap/{years(10)}": 0.2},
            '3650D" is 0.2, which no positive',
        ),
        ({f"curve/X/swap/{years(2)}": 0.02, f"curve/X/zero/{years(2)}": 0.02}, "end on the same day"),
        ({f"curve/X/discount/{TODAY}": 1.0}, "no point after today"),
    ],
)
def test_impossible_quotes_are_named(quotes, message):
    with pytest.raises(InputError, match=message):
        curve(quotes, TODAY, index=YEARLY)
