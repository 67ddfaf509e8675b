"""The smile models' calls, against QuantLib, and their tables for paths against their exact prices."""

import numpy as np
import pytest
import QuantLib as ql

from tests.pipelines.spot_cases import BATES, HESTON, ql_curve, ql_date, ql_heston, ql_option, ql_process
from xvagraph import Heston, HestonCIR, InputError, LocalVolatility, OptionCalibration
from xvagraph.inputs._asset_models import calls_today
from xvagraph.models._black import black_on_paths

WILD = Heston(variance=0.04, long_variance=0.04, reversion=0.5, vol_of_vol=1.0, correlation=-0.9)
RISING = HESTON.replace(correlation=0.8, reversion=0.2, vol_of_vol=0.9)
WITH_RATE = HestonCIR(**HESTON._content(), rate=0.03, long_rate=0.04, rate_reversion=0.2, rate_sigma=0.15)


@pytest.mark.parametrize("model", [HESTON, BATES, WILD, RISING])
@pytest.mark.parametrize("days", [30, 730, 7300])
def test_todays_calls_are_quantlibs(model, days):
    strikes = np.exp(np.array([-0.4, 0, 0.3]) * np.sqrt(days / 365))
    expected = [ql_option("call", each, days, ql_heston(model, 1.0, 0.0, 0.0)) for each in strikes]
    np.testing.assert_allclose(calls_today(model, strikes, days / 365, 0.0), expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("model", [HESTON, BATES, WILD, WITH_RATE])
@pytest.mark.parametrize("span", [0.02, 1.0, 20.0])
def test_the_table_for_paths_gives_the_price_of_the_model_that_starts_in_that_state(model, span):
    for variance, rate in (0.0, 0.05), (0.003, 0.0), (0.15, 0.02):
        strikes = np.append(np.exp(np.linspace(-3, 3, 7) * np.sqrt((variance + 0.01) * span)), [1e-30, 1e30])
        states = {"variance": variance} | ({"rate": rate} if model is WITH_RATE else {})
        expected = calls_today(model.replace(**states), strikes, span, 1e-4 * span)
        paths = {name: np.full(strikes.size, each) for name, each in states.items()}
        np.testing.assert_allclose(
            model.call(strikes, 3.0, 3.0 + span, paths, 1e-4 * span), expected, atol=1e-4
        )


LEVELS = np.exp(np.linspace(-3, 3, 121))


@pytest.mark.parametrize(
    ("level", "start", "days"), [(1.0, 0, 730), (0.7, 1, 365), (1.5, 1, 1095), (0.6, 1, 10)]
)
def test_local_volatility_prices_as_the_cev_model_that_it_copies(level, start, days):
    model, strikes = (
        LocalVolatility(sigma=(0.2 * LEVELS**-0.4).tolist(), levels=LEVELS.tolist()),
        [0.8, 1, 1.1],
    )
    engine = ql.AnalyticCEVEngine(level, 0.2, 0.6, ql_curve(0.0))
    expected = [ql_option("call", level * each, days, engine) / level for each in strikes]
    found = model.call(np.array(strikes), start, start + days / 365, {"level": np.full(3, level)}, 0.0)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-4 if start else 2e-5)


def test_local_volatility_adds_up_its_steps_and_the_variance_of_the_rates():
    model = LocalVolatility(sigma=[[0.1], [0.3]], levels=[1], times=1.5)
    ql_date()
    engine = ql.AnalyticEuropeanEngine(ql_process(1.0, 0.0, 0.0, np.sqrt((0.015 + 0.045 + 0.01) / 2)))
    expected = [ql_option("call", each, 730, engine) for each in (0.7, 1.2)]
    np.testing.assert_allclose(
        calls_today(model, np.array([0.7, 1.2]), 2.0, 0.01), expected, rtol=0, atol=2e-5
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Heston(variance=0.04), "needs `vol_of_vol`"),
        (lambda: Heston(calibration=OptionCalibration(fixed="reversion")), "needs `reversion`"),
        (lambda: Heston(calibration={"fixed": "revertion"}), 'Did you mean "reversion"'),
        (lambda: HestonCIR(calibration={}), "needs `rate_sigma`"),
        (lambda: LocalVolatility(sigma=[0.2, 0.2], levels=[1.1, 0.9]), "must rise"),
        (lambda: LocalVolatility(sigma=[0.2], levels=[1], times=1), "need 2 rows"),
        (lambda: LocalVolatility(sigma=[0.2, 0.3], levels=[1]), "equally long"),
    ],
)
def test_incomplete_parameters_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize("deviation", [0.0, 1e-6, 0.01, 0.3, 4.0])
def test_blacks_formula_from_the_table_is_quantlibs(deviation):
    forwards = np.exp(np.linspace(-12, 12, 1001) * (deviation or 0.1))
    expected = [ql.blackFormula(ql.Option.Call, 1.0, each, deviation) for each in forwards]
    found = black_on_paths(forwards[None], np.ones((1, 1001)), np.array([[deviation]]))[0]
    assert (np.abs(found - expected) < 1e-12 * (forwards + 1)).all()
    assert found.min() >= 0
