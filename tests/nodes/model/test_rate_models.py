"""The law of G2++ and the humped HJM model.

Logs are linear in the shocks. So a path without shocks gives their means, and a path for each single shock gives
their covariances, without sampling error.
"""

from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql

from tests.market_cases import TODAY, flat_curve, ideal_swap, ql_date, ql_flat, reference
from tests.nodes.model.test_calibration import ideal_basket, usd_2014_basket
from tests.pipelines.simulated_cases import FX, computed, run_of
from tests.rate_model_cases import FIGURES, HUMPED, MODELS, TWO_FACTORS, bond_volatility, integral, mixed
from xvagraph import G2, HJM, Calibration, Grid, HullWhite, InputError, Simulation
from xvagraph.nodes.model._factor_fit import factor_fit
from xvagraph.nodes.model._gaussian import factor_loadings, factor_option_prices
from xvagraph.nodes.scenarios._scenarios import State, scenarios, state
from xvagraph.nodes.valuation._flows import Kind
from xvagraph.nodes.valuation._plain import log_growths
from xvagraph.nodes.valuation._prices import Claims

GRID = Grid(dates=["1D", "100D", "730D", "1825D"])


def probed(simulation):
    layer = run_of([], simulation.replace(grid=GRID))._simulated.layer()
    steps, terms = computed(layer.steps, layer.terms)
    count, size = len(steps.loadings), len(steps.shocks)
    normals = steps.mixing @ np.eye(count * size, count * size + 1, 1).reshape(count, size, -1)
    shocks = steps.timeline.tensor(normals.transpose(1, 0, 2), slice(1, None), factor=steps.shocks)
    return scenarios.function(shocks, steps), terms


def covariance(first, second):
    return (first[1:] - first[0]) @ (second[1:] - second[0])


def log_mean(logs):
    return logs[0] + covariance(logs, logs) / 2


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_bonds_have_the_law_of_the_model_after_long_steps(model):
    found, terms = probed(Simulation(currency="EUR", rates={"EUR": model}))
    short, long = np.log(terms["EUR"].bonds(state(found, "EUR"), 4, np.array([5 * 365, 17 * 365])))
    assert [log_mean(short), log_mean(long)] == pytest.approx([0, 0], abs=1e-13)
    for logs, maturity in (short, 5), (long, 17):
        expected = integral(
            lambda t, end=maturity: bond_volatility(model, t, end) @ bond_volatility(model, t, 17), 5
        )
        assert covariance(logs, long) == pytest.approx(expected, rel=1e-9)


def test_correlations_are_those_of_the_ten_year_rate():
    found, terms = probed(mixed())
    euro, dollar = (
        np.log(terms[each].bonds(state(found, each), 4, np.array([9 * 365]))[0]) for each in terms
    )
    level = bond_volatility(TWO_FACTORS, 0, 10) / np.linalg.norm(bond_volatility(TWO_FACTORS, 0, 10))

    def rate(t):
        foreign = FX["rho_df"] * bond_volatility(HUMPED, t, 9)[0] - FX["rho_ds"] * FX["eta"]
        return bond_volatility(TWO_FACTORS, t, 9) @ level * foreign

    assert covariance(euro, dollar) == pytest.approx(integral(rate, 5), rel=1e-9)
    assert log_mean(dollar) == pytest.approx(0, abs=1e-13)


@pytest.mark.parametrize("currency", ["EUR", "USD"])
@pytest.mark.parametrize(
    ("kind", "fixing", "start", "end", "pay", "power"),
    [
        (Kind.TERM, 400, 402, 584, 584, 1.0),
        (Kind.TERM, 700, 702, 884, 800, 0.5),
        (Kind.DISCOUNTED, 300, 302, 390, 302, 1.0),
        (Kind.OVERNIGHT, 0, 0, 365, 367, 1.0),
        (Kind.OVERNIGHT, 600, 600, 965, 965, 1.0),
    ],
)
def test_a_fixing_between_dates_has_its_exact_law(currency, kind, fixing, start, end, pay, power):
    found, terms = probed(mixed())
    model, market = mixed().rates[currency], state(found, currency)
    columns = 0, 0, kind, pay, fixing, start, end, 0.0, 1.0, 1.0, power
    *_, (logs,) = log_growths(Claims(*(np.array([each]) for each in columns)), terms[currency], market)
    near, far = np.log(terms[currency].bonds(market, 4, np.array([5 * 365, 9 * 365])))
    settled = (end if kind == Kind.OVERNIGHT else fixing) / 365

    def between(t, first, second):
        return bond_volatility(model, t, second) - bond_volatility(model, t, first)

    def with_growth(other):
        sign = -power if kind == Kind.DISCOUNTED else power
        return integral(lambda t: sign * between(t, start / 365, end / 365) @ other(t), settled, start / 365)

    variance = abs(with_growth(lambda t: power * between(t, start / 365, end / 365)))
    assert covariance(logs, logs) == pytest.approx(variance, rel=1e-7)
    assert covariance(logs, near - far) == pytest.approx(with_growth(lambda t: between(t, 5, 9)), rel=1e-7)
    # g is fair under the payment's forward measure, which sets its mean under that of the last date.
    assert log_mean(logs + near) == pytest.approx(-with_growth(lambda t: between(t, pay / 365, 5)), rel=1e-7)


def swaption(model, rate, strike, sign):
    swap, curve = ideal_swap(5, 5, 1.0), flat_curve(rate)
    payments = swap.floating.plus(-strike, swap.annuity)
    values, loadings = sign * payments.values(curve, curve), factor_loadings(model, np.array(5.0), payments)
    return factor_option_prices(values[None], loadings[None]).item()


def test_g2_gives_the_reference_swaptions_and_bond():
    case = FIGURES["g2"]
    found = [swaption(TWO_FACTORS, case["rate"], case["strike"], sign) for sign in (1, -1)]
    assert found == pytest.approx([case["payer"], case["receiver"]], abs=1e-10)

    # The textbook's factors have mean zero. Those here are measured from today's forward rate.
    bond, (a, b) = case["bond"], TWO_FACTORS.reversion
    quantlib = ql.G2(ql_flat(case["rate"]), a, 0.01, b, 0.008, -0.7)
    assert quantlib.discountBond(2, 7, ql.Array(bond["factors"])) == pytest.approx(bond["price"], abs=1e-10)
    paths, terms = probed(Simulation(currency="EUR", rates={"EUR": TWO_FACTORS}))
    first, second = bond["factors"]
    states = state(paths, "EUR").at(3)[:, :1] + np.array([[first + second], [(a - b) * second]])
    rate, twist = np.tile(states[:, None], (5, 1))
    found = terms["EUR"].bonds(State(rate, np.ones((5, 1)), rate, twist), 3, np.array([7 * 365])).item()
    assert found * np.exp(-5 * case["rate"]) == pytest.approx(bond["price"], abs=1e-10)


@pytest.mark.parametrize("strike", [0.02, 0.045, 0.07])
@pytest.mark.parametrize("parameters", [(1.2, 0.02, 0.02, 0.011, -0.9), (0.1, 0.006, 0.7, 0.015, 0.3)])
def test_g2_swaptions_agree_with_quantlib(parameters, strike):
    curve, count = ql_flat(0.04), ql.Actual365Fixed()
    dates = ql.Schedule([ql_date(TODAY) + 365 * year for year in range(5, 11)])
    index = ql.IborIndex(
        "", ql.Period("365D"), 0, ql.EURCurrency(), ql.NullCalendar(), ql.Unadjusted, False, count, curve
    )
    swap = ql.VanillaSwap(ql.Swap.Payer, 1.0, dates, strike, count, dates, index, 0.0, count)
    option = ql.Swaption(swap, ql.EuropeanExercise(dates[0]))
    option.setPricingEngine(ql.G2SwaptionEngine(ql.G2(curve, *parameters), 9, 800))
    a, sigma, b, eta, rho = parameters
    model = G2(reversion=(a, b), sigma=(sigma, eta), rho=rho)
    assert swaption(model, 0.04, strike, 1) == pytest.approx(option.NPV(), abs=1e-10)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (HJM(sigma=0.01), HullWhite(reversion=0, sigma=0.01)),
        (
            HJM(reversion=0.1, sigma=(0.01, 0.02), times=1, hump=0),
            HullWhite(reversion=0.1, sigma=(0.01, 0.02), times=1),
        ),
        (G2(reversion=(0.5, 0.1), sigma=(0, 0.01), rho=0.3), HullWhite(reversion=0.1, sigma=0.01)),
        (G2(reversion=(0.1, 0.1), sigma=(0.03, 0.04), rho=0), HullWhite(reversion=0.1, sigma=0.05)),
    ],
)
def test_one_factor_forms_become_hull_white_and_price_like_it(model, expected):
    assert Simulation(currency="EUR", rates={"EUR": model}).rates["EUR"] == expected
    assert swaption(model, 0.03, 0.035, 1) == pytest.approx(swaption(expected, 0.03, 0.035, 1), rel=1e-10)


def test_hjm_without_a_hump_is_calibrated_as_hull_white():
    def simulated(**given):
        return Simulation(currency="EUR", rates={"EUR": HJM(calibration=Calibration(), **given)}).rates["EUR"]

    assert simulated(hump=0, reversion=0) == HullWhite(reversion=0, calibration=Calibration())
    assert simulated(hump=0) == HullWhite(reversion=0, calibration=Calibration(fit_reversion=True))
    assert isinstance(simulated(), HJM)


@pytest.mark.parametrize(
    ("truth", "held"),
    [(TWO_FACTORS, {}), (TWO_FACTORS, {"rho": -0.7}), (HJM(reversion=0.3, sigma=0.006, hump=0.004), {})],
)
def test_a_fit_recovers_the_prices_of_its_own_model(truth, held):
    points = [(expiry, tenor) for expiry in (0.5, 2, 5, 10) for tenor in (1, 3, 10)]
    basket = ideal_basket(points, [0.2] * len(points), flat_curve(0.04))
    basket = replace(basket, market_prices=basket.model_prices(truth))
    model, warnings = factor_fit(basket, type(truth)(calibration=Calibration(), **held))
    assert not warnings
    assert all(getattr(model, name) == value for name, value in held.items())
    assert basket.model_prices(model) == pytest.approx(basket.market_prices, rel=1e-7)
    assert swaption(model, 0.04, 0.05, 1) == pytest.approx(swaption(truth, 0.04, 0.05, 1), rel=1e-6)


@pytest.mark.parametrize("family", [G2, HJM])
def test_a_second_state_fits_a_market_surface_better_than_hull_white(family):
    basket, best = usd_2014_basket(), reference("de_boer")["recomputed"]
    fitted, _ = factor_fit(basket, family(calibration=Calibration()))
    rivals = fitted, HullWhite(reversion=best["reversion"], sigma=best["sigma"])
    ours, theirs = (np.linalg.norm(basket.model_prices(each) - basket.market_prices) for each in rivals)
    assert ours < theirs


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"model": "g2", "sigma": [0.01, 0.01]}, "give `reversion` and `rho`, or a `calibration`"),
        ({"model": "g2", "calibration": {"method": "bootstrap"}}, 'Use the "global" method'),
        ({"model": "G2", **FIGURES["g2"]["model"], "calibration": {}}, "nothing to fit"),
        ({"model": "g2", **FIGURES["g2"]["model"], "sigma": [1, 0.8]}, "too volatile"),
        ({"model": "hjm", "hump": 0.01}, "give `sigma`"),
        ({"model": "hjm", "reversion": 0.1, "calibration": {"fit_reversion": True}}, "is held"),
        ({"model": "g2++"}, '"g2\\+\\+" is no model.*g2'),
    ],
)
def test_a_bad_model_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        Simulation(currency="EUR", rates={"EUR": table})


def test_too_few_swaptions_are_refused():
    with pytest.raises(InputError, match="cannot fit 5 parameters to 1 swaptions"):
        factor_fit(ideal_basket([(5, 5)], [0.2], flat_curve(0.04)), G2(calibration=Calibration()))
