import numpy as np
import pytest
from scipy.integrate import quad

from tests.curve_cases import TIES, cpi_volatilities, oil_volatilities, simulation
from tests.pipelines.simulated_cases import FX, bond_volatility, computed, run_of, standard_scores, swap
from xvagraph import InputError, Schwartz


def states(name, look_backs=(), **changes):
    layer = run_of([swap(length=5)], simulation(**changes))._simulated.layer(look_backs)
    own, market = computed(layer.assets[name], layer.scenarios)
    return own.sel(factor=f"{name}/deflator"), market.sel(factor="USD/deflator")


@pytest.mark.parametrize("look_backs", [(), (30,)])
@pytest.mark.parametrize(
    ("name", "volatilities"), [("commodity/OIL", oil_volatilities), ("inflation/CPI", cpi_volatilities)]
)
def test_a_foreign_price_has_the_law_of_its_model_after_yearly_steps(name, volatilities, look_backs):
    asset, dollar = (each.values[:, -1] for each in states(name, look_backs, paths=16384))
    variance = quad(lambda u: np.square(volatilities(u)).sum(), 0, 5)[0]
    with_dollar = quad(
        lambda u: (
            volatilities(u)[0] * (TIES["fx/USD"] * FX["eta"] - TIES["rates/USD"] * bond_volatility("f", u))
        ),
        0,
        5,
    )[0]
    noise = np.log(asset / dollar) + variance / 2 + with_dollar
    for samples, expected in [
        (asset, 1),
        (noise, 0),
        (noise**2, variance),
        (noise * np.log(dollar), with_dollar),
    ]:
        assert abs(standard_scores(samples, expected)) < 4
    # Antithetic noise cancels, which leaves the drift without sampling error.
    asset, dollar = (each.values[:, -1] for each in states(name, look_backs, paths=16, antithetic=True))
    assert np.log(asset / dollar).mean() == pytest.approx(-variance / 2 - with_dollar, rel=1e-7)


@pytest.mark.parametrize("name", ["commodity/OIL", "inflation/CPI"])
def test_look_back_dates_leave_the_price_where_it_was_on_the_exposure_dates(name):
    coarse, fine = (states(name, look_backs, paths=64)[0] for look_backs in ((), (14,)))
    np.testing.assert_allclose(fine.sel(time=coarse.time), coarse, rtol=1e-7)


def test_each_factor_needs_its_parameters():
    with pytest.raises(InputError, match="2 values of `sigma` need 2 of `reversion`"):
        Schwartz(sigma=(0.2, 0.3), reversion=0.1)
