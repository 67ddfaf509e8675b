"""Each kind of quote, against QuantLib's helpers or repriced as a trade."""

import datetime as dt

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.market_cases import TODAY, built_curve, ql_date, ql_flat
from tests.multi_curve import MARKET, QUOTES
from xvagraph import InputError, Market
from xvagraph.nodes.market._bootstrap import _Solver

FLAT = {"EUR-ESTR": 0.02, "USD-SOFR": 0.04, "EUR-EURIBOR-3M": 0.023, "USD-LIBOR-3M": 0.043}


def ours(name, points, today=TODAY, fixings=None, **spec):
    quotes = {f"curve/{each}/zero/1Y": rate for each, rate in FLAT.items() if each != name}
    quotes |= {f"curve/{name}/{point}": value for point, value in points.items()} | {"fx/EURUSD": 1.17}
    return built_curve(Market(date=today, quotes=quotes, curves={name: spec}, fixings=fixings or {}), name)


def gap(built, helpers):
    theirs = ql.PiecewiseLogLinearDiscount(ql_date(TODAY), helpers, ql.Actual365Fixed())
    times = np.linspace(0, built.times[-1], 200)
    return np.abs(built.discount(times) - [theirs.discount(time, True) for time in times]).max()


def ql_curve(built):
    dates = [ql_date(TODAY) + round(365 * time) for time in (0, *built.times)]
    theirs = ql.DiscountCurve(dates, [1.0, *built.discount(built.times)], ql.Actual365Fixed())
    theirs.enableExtrapolation()
    return ql.YieldTermStructureHandle(theirs)


def quote(value):
    return ql.QuoteHandle(ql.SimpleQuote(value))


def test_deposits_fras_and_futures_equal_quantlibs():
    ql_flat(0.0)
    index, terms = ql.Euribor3M(), (ql.TARGET(), ql.Following, False, ql.Actual360())
    helpers = [
        ql.DepositRateHelper(0.019, ql.Period("1D"), 0, *terms),
        ql.DepositRateHelper(0.0192, ql.Period("1D"), 1, *terms),
        ql.DepositRateHelper(0.0195, ql.Period("2W"), 2, *terms),
        ql.DepositRateHelper(0.02, index),
        ql.FraRateHelper(0.021, 1, index),
        ql.FuturesRateHelper(97.7, ql.Date(17, 6, 2026), index, 0.0002),
        ql.FraRateHelper(0.024, 9, index),
    ]
    points = {"deposit/ON": 0.019, "deposit/T/N": 0.0192, "deposit/2D/2W": 0.0195, "deposit/3M": 0.02}
    points |= {"fra/1x4": 0.021, "future/2026-06": 97.7, "convexity/2026-06": 0.0002, "fra/9M/3M": 0.024}
    assert gap(ours("EUR-EURIBOR-3M", points), helpers) < 1e-11
    del points["convexity/2026-06"]
    assert gap(ours("EUR-EURIBOR-3M", points), helpers) > 1e-5


def test_quantlib_reprices_overnight_futures_also_once_they_have_started():
    ql_flat(0.0)
    index = ql.Sofr()
    days = [TODAY - dt.timedelta(n) for n in range(1, 40)]
    history = {day: 0.037 + 1e-5 * day.day for day in days if index.isValidFixingDate(ql_date(day))}
    for day, rate in history.items():
        index.addFixing(ql_date(day), rate, True)
    contracts = {
        "2026-01/1M": (96.3, ql.Date(1, 1, 2026), ql.Date(1, 2, 2026), ql.RateAveraging.Simple),
        "2025-12": (96.35, ql.Date(17, 12, 2025), ql.Date(18, 3, 2026), ql.RateAveraging.Compound),
        "2026-04/1M": (96.4, ql.Date(1, 4, 2026), ql.Date(1, 5, 2026), ql.RateAveraging.Simple),
        "2026-03": (96.5, ql.Date(18, 3, 2026), ql.Date(17, 6, 2026), ql.RateAveraging.Compound),
    }
    points = {f"future/{name}": terms[0] for name, terms in contracts.items()}
    try:
        projected = ql.Sofr(ql_curve(ours("USD-SOFR", points, fixings={"USD-SOFR": history})))
        for price, start, end, averaging in contracts.values():
            future = ql.OvernightIndexFuture(projected, start, end, quote(0.0), averaging)
            assert future.NPV() == pytest.approx(price, abs=1e-10)
    finally:
        index.clearFixings()
    with pytest.raises(InputError, match="needs the USD-SOFR fixing of 2025-12-17"):
        ours("USD-SOFR", points)


def test_tenor_basis_equals_quantlibs():
    spreads = {"1Y": 0.001, "5Y": 0.0012, "30Y": 0.0005}
    terms = 2, ql.TARGET(), ql.ModifiedFollowing, False, ql.Euribor3M(ql_flat(0.023)), ql.Euribor6M()
    helpers = [
        ql.IborIborBasisSwapRateHelper(quote(spread), ql.Period(tenor), *terms, ql_flat(0.02), False)
        for tenor, spread in spreads.items()
    ]
    points = {f"basis/{tenor}": spread for tenor, spread in spreads.items()}
    built = ours("EUR-EURIBOR-6M", points, segments=[{"kind": "basis", "other_index": "EUR-EURIBOR-3M"}])
    assert gap(built, helpers) < 1e-11


@pytest.mark.parametrize("resets", ["none", "own", "other"])
def test_fx_forwards_and_cross_currency_swaps_equal_quantlibs(resets):
    days = ql.JointCalendar(ql.TARGET(), ql.UnitedStates(ql.UnitedStates.Settlement), ql.UnitedKingdom())
    dates, euros = (2, days, ql.ModifiedFollowing, False), ql_flat(0.02)
    indices = ql.Euribor3M(ql_flat(0.023)), ql.USDLibor(ql.Period("3M"), ql_flat(0.043))
    forwards, spreads = {"1W": 4.0, "6M": 110.0}, {"2Y": -0.001, "10Y": -0.003, "30Y": -0.002}
    helpers = [
        ql.FxSwapRateHelper(quote(pips / 1e4), quote(1.17), ql.Period(tenor), *dates, True, euros)
        for tenor, pips in forwards.items()
    ]
    for tenor, spread in spreads.items():
        terms = quote(spread), ql.Period(tenor), *dates, *indices, euros, True, True
        if resets == "none":
            helpers.append(ql.ConstNotionalCrossCurrencyBasisSwapRateHelper(*terms))
        else:
            helpers.append(ql.MtMCrossCurrencyBasisSwapRateHelper(*terms, resets == "other"))
    points = {f"fx_forward/{k}": v for k, v in forwards.items()} | {
        f"xccy/{k}": v for k, v in spreads.items()
    }
    swap = {"index": "USD-LIBOR-3M", "other_index": "EUR-EURIBOR-3M", "resets": resets}
    swap |= {"fx_lag": 0} if resets == "none" else {}  # QuantLib compares constant notionals today
    segments = [
        {"kind": "xccy", "calendar": "EUR,US,UK", **swap},
        {"kind": "fx_forward", "calendar": "EUR,US,UK"},
    ]
    assert gap(ours("USD-IN-EUR", points, segments=segments), helpers) < 1e-10


def test_by_default_constant_notionals_are_worth_the_same_at_the_start():
    swap = {"index": "USD-LIBOR-3M", "other_index": "EUR-EURIBOR-3M", "calendar": "TARGET"}
    built = ours("USD-IN-EUR", {"xccy/3M": 0.01}, segments=[{"kind": "xccy", **swap}])
    # One period of 90 days, so each notional just grows at its rate and is discounted back to the start.
    start, end = built.discount(np.array([2, 92]) / 365)
    euros = (np.exp(0.023 * 90 / 365) + 0.01 * 90 / 360) * np.exp(-0.02 * 90 / 365)
    assert np.exp(0.043 * 90 / 365) * end / start == pytest.approx(euros, abs=1e-14)


def test_a_zero_spread_is_linear_between_its_pillars_and_flat_outside():
    built = ours("EUR-FUNDING", {"zero_spread/365D": 0.01, "zero_spread/1095D": 0.02})
    times = np.array([0.5, 2.0, 5.0])
    assert -np.log(built.discount(times)) / times == pytest.approx([0.03, 0.035, 0.04], abs=1e-15)


def test_zero_rates_take_a_day_count_a_compounding_and_their_own_segments():
    segments = [
        {"kind": "zero", "compounding": "semiannual", "day_count": "30/360"},
        {"kind": "zero", "pillars": "73d", "compounding": "simple"},
    ]
    built = ours("X", {"zero/73D": 0.05, "zero/24M": 0.04}, segments=segments)
    assert built.discount(np.array([0.2, 2.0])) == pytest.approx([1 / 1.01, 1.02**-4], abs=1e-15)


@settings(max_examples=25)
@given(
    st.floats(-0.025, 0.04),
    st.lists(st.floats(-3, 3), min_size=len(QUOTES), max_size=len(QUOTES)),
)
def test_quantlib_reprices_every_kind_of_quote_on_random_markets(level, moves):
    market = MARKET
    for name, move in zip(QUOTES, moves, strict=True):
        outright = any(
            f"/{kind}/" in name for kind in ("deposit", "fra", "future", "swap", "zero", "discount")
        )
        if name.startswith("curve") and "convexity" not in name:
            market = market.shift(name, bp=move + 1e4 * level * outright)
    ql_flat(0.0)

    names = "EUR-ESTR", "EUR-EURIBOR-3M", "EUR-EURIBOR-6M", "EUR-EURIBOR-12M", "USD-SOFR", "USD-IN-EUR"
    estr, three, six, twelve, sofr, dollars = (ql_curve(built_curve(market, name)) for name in names)

    def swap(index, tenor, spread=0.0):
        terms = {"discountingTermStructure": estr, "floatingLegSpread": spread}
        return ql.MakeVanillaSwap(ql.Period(tenor), index, 0.0, ql.Period("0D"), **terms)

    def ois(index, tenor, lag):
        return ql.MakeOIS(ql.Period(tenor), index, 0.0, paymentLag=lag, telescopicValueDates=True).fairRate()

    def growth(curve, start, end):
        return curve.discount(start) / curve.discount(end)

    spot, year, euribor = ql.Date(16, 1, 2026), ql.Date(19, 1, 2027), ql.Euribor6M(six)
    flat = swap(euribor, "10Y")
    basis = swap(ql.Euribor1Y(twelve), "10Y").floatingLegNPV() - flat.floatingLegNPV()
    implied = {
        "EUR-ESTR/deposit/TN": ql.Estr(estr).fixing(ql.Date(15, 1, 2026)),
        "EUR-ESTR/swap/1Y6M": ois(ql.Estr(estr), "18M", 1),
        "EUR-EURIBOR-6M/deposit/6M": euribor.fixing(ql_date(TODAY), True),
        "EUR-EURIBOR-6M/fra/3x9": euribor.fixing(ql.Date(14, 4, 2026)),
        "EUR-EURIBOR-6M/swap/30Y": swap(euribor, "30Y").fairRate(),
        "EUR-EURIBOR-3M/future/2026-03": 100 * (1 - 1e-4 - ql.Euribor3M(three).fixing(ql.Date(16, 3, 2026))),
        "EUR-EURIBOR-3M/two_swaps/10Y": flat.fairRate() - swap(ql.Euribor3M(three), "10Y").fairRate(),
        "EUR-EURIBOR-12M/basis/10Y": 1e-4 * basis / flat.floatingLegBPS(),
        "USD-SOFR/swap/10Y": ois(ql.Sofr(sofr), "10Y", 2),
        "USD-IN-EUR/fx_forward/1Y": 1.17e4 * (growth(dollars, spot, year) / growth(estr, spot, year) - 1),
    }
    assert implied == pytest.approx({name: market.quotes[f"curve/{name}"] for name in implied}, abs=1e-10)


def test_bisection_finds_the_same_curve_where_newton_gives_up(monkeypatch):
    expected = built_curve(MARKET, "USD-IN-EUR").log_discounts
    monkeypatch.setattr(_Solver, "together", lambda *_: None)
    assert built_curve(MARKET, "USD-IN-EUR").log_discounts == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize(
    ("name", "points", "spec", "message"),
    [
        ("USD-SOFR", {"future/2025-06": 96.0}, {}, "expired"),
        ("USD-SOFR", {"convexity/2026-06": 1e-4}, {}, "adjusts no future"),
        ("USD-SOFR", {"future/2026-06": 0.04}, {}, "quoted by its price"),
        ("USD-SOFR", {"fra/9x3": 0.04}, {}, "start and length"),
        ("USD-SOFR", {"deposit/ON": 0.04, "deposit/0D/1D": 0.04}, {}, "duplicate"),
        ("USD-SOFR", {"deposit/1M/1M": 0.04}, {}, "Quote a `fra`"),
        (
            "USD-SOFR",
            {"swap/1Y": 0.04},
            {"segments": [{"kind": "swap", "resets": "own"}]},
            "not read `resets`",
        ),
        ("USD-SOFR", {"swap/1Y": 0.04}, {"segments": [{"kind": "swap", "pillars": "2Y"}]}, "has no quote"),
        ("USD-SOFR", {"swap/1Y": 0.04}, {"interpolation": "cubic"}, "log_linear"),
        ("USD-X", {"xccy/1Y": 0.001}, {}, "no other currency"),
        ("USD-IN-EUR", {"fx_forward/1Y": -2e4}, {}, "no positive discount factor"),
        ("GBP-IN-EUR", {"fx_forward/1Y": 20}, {}, "may be on GBPEUR or EURGBP"),
        ("EUR-EURIBOR-6M", {"basis/1Y": 0.001}, {}, "Set `other_index`"),
        ("EUR-X", {"zero_spread/1Y": 0.001, "zero/2Y": 0.02}, {}, "is a spread but has zero quotes"),
    ],
)
def test_what_cannot_be_built_is_refused_with_its_cause(name, points, spec, message):
    with pytest.raises(InputError, match=message):
        ours(name, points, **spec)
