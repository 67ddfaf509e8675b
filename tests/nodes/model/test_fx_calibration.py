import numpy as np
import pytest
from scipy.integrate import quad

from tests.market_cases import TODAY, years
from xvagraph import (
    Book,
    Engine,
    FXForward,
    Grid,
    HullWhite,
    InputError,
    Lognormal,
    Market,
    NettingSet,
    OptionCalibration,
    Simulation,
)
from xvagraph.pipelines import xva

QUOTES = {"curve/EUR/zero/1Y": 0.02, "curve/USD/zero/1Y": 0.02, "fx/EURUSD": 1.0}
QUOTES |= {"credit/A/hazard/1Y": 0.01, "recovery/A": 0.4}
VOLATILITIES = {1: 0.08, 3: 0.09, 10: 0.12}
RATES = {"EUR": HullWhite(reversion=0.03, sigma=0.01), "USD": HullWhite(reversion=0.1, sigma=0.015)}
PAIRS = [("rates/EUR", "rates/USD", 0.4), ("rates/EUR", "fx/USD", 0.3), ("rates/USD", "fx/USD", -0.35)]


def run(volatilities=VOLATILITIES, expiries=(), fx=None):
    quotes = QUOTES | {f"fx_option/EURUSD/{years(n)}": value for n, value in volatilities.items()}
    trade = FXForward(
        id="T",
        netting_set="A",
        end="2036-01-13",
        pay_currency="EUR",
        pay_notional=1,
        receive_currency="USD",
        receive_notional=1,
    )
    simulation = Simulation(
        currency="EUR",
        rates=RATES,
        fx=fx or {"USD": Lognormal(calibration=OptionCalibration(expiries=expiries))},
        correlation=PAIRS,
        grid=Grid(dates=[years(10), "11Y"]),
        paths=16384,
    )
    book = Book(trades=[trade], netting_sets=[NettingSet(id="A", counterparty="A")])
    return xva(book, Market(date=TODAY, quotes=quotes), simulation)


def implied(model, expiry):
    def integrand(u):
        eta = model.sigma[np.searchsorted(model.times, u)]
        d, f = (m.sigma[0] * (1 - np.exp(-m.reversion * (expiry - u))) / m.reversion for m in RATES.values())
        return eta**2 + d**2 + f**2 + 0.6 * eta * d + 0.7 * eta * f - 0.8 * d * f

    return np.sqrt(
        quad(integrand, 0, expiry, points=[t for t in model.times if t < expiry] or None)[0] / expiry
    )


def test_the_fit_gives_each_options_variance_and_is_linear_in_variance_between_quotes():
    model = (
        run(VOLATILITIES | {10: 0.16}, expiries=[years(n) for n in (1, 2, 10, 12)]).fx_models["USD"].compute()
    )
    expected = [0.08, np.sqrt((0.08**2 + 3 * 0.09**2) / 4), 0.16, 0.16]
    assert [implied(model, n) for n in (1, 2, 10, 12)] == pytest.approx(expected, abs=1e-11)


def test_simulated_paths_price_the_option_as_the_market_does_and_the_fit_can_be_frozen():
    fitted = run()
    with Engine() as engine:
        table, models, total = engine.compute([fitted.calibrations["fx/USD"], fitted.fx_models, fitted.total])
        assert engine.compute(run(fx=models).total).identical(total)
        assert models["USD"] == Lognormal(sigma=table.attrs["sigma"], times=table.attrs["times"])
        # A day before it settles, the forward's exposure is the option's payoff.
        price = np.exp(-0.2) * table.market_price.values[-1]
        for each, right in (fitted, True), (run(fx={"USD": 0.12}), False):
            payoffs = np.maximum(engine.tensor(each.netted_value("A")).isel(time=1).values, 0)
            assert (abs(payoffs.mean() - price) < 4 * payoffs.std() / np.sqrt(payoffs.size)) == right


def test_an_option_that_no_volatility_reaches_is_named():
    table = run({1: 0.2, 3: 0.05}).calibrations["fx/USD"].compute()
    assert "fx_option/EURUSD/1095D" in table.attrs["warning"]
    assert table.model_volatility.values[1] > 0.11


def test_missing_volatilities_are_refused():
    with pytest.raises(InputError, match="The USD FX model needs EURUSD volatilities"):
        run({})
