import numpy as np
import pytest

from tests.pipelines.simulated_cases import FX, computed, run_of, standard_scores, swap, two_currencies
from xvagraph import CSA, InputError
from xvagraph.inputs._asset_models import AssetModel


class Geometric(AssetModel):
    components = ("other",)

    def evolve(self, motion):
        def path(moves):
            return np.vstack([0 * moves[:1], moves.cumsum(axis=0)])

        level = np.exp(0.3 * path(motion.increments) - 0.045 * motion.times[:, None])
        squares = path(motion.increments**2)
        return {"level": level, "other": path(motion.components["other"]), "squares": squares}


def simulation(**more):
    pairs = [*two_currencies().correlation.pairs, ("equity/A", "fx/USD", 0.6), ("equity/A", "rates/EUR", 0.4)]
    return two_currencies(
        equity={"A": Geometric(currency="USD")}, correlation=pairs, generator="pseudo", **more
    )


def states(run, look_backs=()):
    layer = run._simulated.layer(look_backs)
    own, market = computed(layer.assets["equity/A"], layer.scenarios)
    return {
        name.removeprefix("equity/A/"): each.sel(factor=name)
        for each in (own, market)
        for name in each.factor.values
    }


@pytest.mark.parametrize("look_backs", [(), (30,)])
def test_a_foreign_asset_is_a_martingale_with_the_right_covariances(look_backs):
    found = states(run_of([swap(length=5)], simulation(paths=32768)), look_backs)
    last = {name: each.values[:, -1] for name, each in found.items()}
    noise, rate = np.log(last["level"]) - np.log(last["level"]).mean(), last["EUR/rate"]
    with_rate = 0.4 * 0.3 * FX["sd"] * -np.expm1(-5 * FX["ad"]) / FX["ad"]
    for samples, expected in [
        (last["deflator"], 1.0),
        (last["level"], np.exp(-0.6 * 0.3 * FX["eta"] * 5)),
        (noise * rate, with_rate),
        (last["other"] ** 2, 5.0),
        (last["other"] * noise, 0.0),
        (last["squares"], 5.0 + (0.6 * FX["eta"]) ** 2 * 5 / 52),
    ]:
        assert abs(standard_scores(samples, expected)) < 4


def test_look_back_dates_leave_the_asset_where_it_was_on_the_exposure_dates():
    run = run_of([swap(length=5)], simulation(paths=64), csa=CSA(margin_period="2W"))
    coarse, fine = states(run)["deflator"], states(run, (14,))["deflator"]
    np.testing.assert_allclose(fine.sel(time=coarse.time), coarse, rtol=1e-9)


def test_a_table_names_its_model():
    assert two_currencies(equity={"A": {"model": "Geometric"}}).equity["A"] == Geometric()
    with pytest.raises(InputError, match=r'"geometrik" is no model.*geometric'):
        two_currencies(equity={"A": {"model": "geometrik"}})
