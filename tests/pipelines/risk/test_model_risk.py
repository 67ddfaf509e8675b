import numpy as np
import pytest

from tests.market_cases import YEARLY
from tests.pipelines import spot_cases as spots
from tests.pipelines.risk.cases import ENGINE, SWAP, assert_same, plain
from tests.pipelines.simulated_cases import FX, MARKET, one_currency
from tests.rate_model_cases import TWO_FACTORS
from xvagraph import G2, HJM, Calibration, Heston, HullWhite, InputError, Lognormal, OptionCalibration
from xvagraph.pipelines import model_risk, xva

FIT = Calibration(index=YEARLY.name)
QUOTES = {f"swaption/EUR/normal/{expiry}Y/{tenor}Y": 0.008 for expiry in (1, 3, 6) for tenor in (1, 4, 9)}
JOB = SWAP.replace(market=MARKET.replace(quotes=MARKET.quotes | QUOTES), simulation=one_currency(paths=1024))


def with_rates(model):
    return JOB.simulation.replace(rates={"EUR": model})


def test_rivals_fitted_to_the_market_are_plain_runs_with_their_fit_errors():
    ho_lee = HJM(reversion=0, hump=0, calibration=FIT)
    found = ENGINE.compute(
        model_risk(JOB, {"Ho-Lee": {"rates/EUR": ho_lee}, "given": {"rates/EUR": TWO_FACTORS}})
    )
    levels = np.array(
        [plain(JOB), *(plain(JOB, simulation=with_rates(each)) for each in (ho_lee, TWO_FACTORS))]
    )
    assert found.model.values.tolist() == ["reference", "Ho-Lee", "given"]
    assert_same(found.level, levels)
    assert_same(found.difference, levels - levels[0])
    # The paths are shared, so a difference is known better than either level.
    assert found.difference_se.sel(model="Ho-Lee", metric="cva") < found.level_se.sel(
        model="Ho-Lee", metric="cva"
    )

    run = xva(JOB.book, JOB.market, with_rates(ho_lee))
    fit, exposure = ENGINE.compute([run.calibrations["EUR"], run.exposure])
    errors, own = (fit.model_price - fit.market_price).values, found.sel(model="Ho-Lee")
    assert own.fit_error.item() == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert own.worst_fit_error.item() == pytest.approx(np.abs(errors).max())
    assert_same(own.pfe, exposure.pfe)


def test_a_rival_that_can_be_the_reference_finds_it_again():
    job = JOB.replace(simulation=with_rates(HJM(reversion=0.0448, sigma=0.0033)))
    rivals = {"Vasicek": HJM(hump=0, calibration=FIT), "Ho-Lee": HJM(hump=0, reversion=0, calibration=FIT)}
    found = ENGINE.compute(
        model_risk(job, {k: {"rates/EUR": v} for k, v in rivals.items()}, fit_to="reference")
    )
    reference, vasicek, ho_lee = found.fit_error.values[:, 0]
    assert reference == 0 <= vasicek < 1e-12 < 1e-5 < ho_lee
    assert abs(found.difference.sel(model="Vasicek")).max() < 1e-5
    assert abs(found.difference.sel(model="Ho-Lee", metric="cva")) > 1


def test_equity_models_on_one_curve_agree_on_a_long_options_cva_but_not_on_its_quantile():
    strikes = {f"equity_option/A/{days}D/{k}": 0.2 for days in (365, 1095) for k in (80, 100, 125)}
    trade = spots.equity_option(days=1095, option="put", strike=100, currency="EUR")
    reference = spots.HESTON
    settings = one_currency(
        rates={"EUR": HullWhite(reversion=0, sigma=0)}, equity={"A": reference}, paths=1024
    )
    job = JOB.replace(
        book=JOB.book.replace(trades=[trade]),
        market=spots.market(strikes),
        simulation=settings.replace(grid=["365D", "730D", "1095D"], default_time="start"),
    )
    fitted = Heston(reversion=1.2, calibration=OptionCalibration(fixed="reversion"))
    rivals = {
        "again": {"equity/A": fitted},
        "lognormal": {"equity/A": Lognormal(calibration=OptionCalibration())},
    }
    found = ENGINE.compute(model_risk(job, rivals, fit_to="reference")).squeeze()

    price = 1e4 * spots.ql_option(
        "put", 100, 1095, spots.ql_heston(reference, spots.SPOT, spots.YIELD, FX["rd"])
    )
    assert found.level.sel(metric="npv").values[:2] == pytest.approx(price, rel=1e-6)
    assert found.fit_error.sel(model="again") < 1e-7 < 1e-3 < found.fit_error.sel(model="lognormal")
    # In any model, a long option's CVA is its price times the expected loss rate.
    expected = found.level.sel(metric="npv") * 0.6 * -np.expm1(-0.02 * 3)
    assert (abs(found.level.sel(metric="cva") - expected) < 4 * found.level_se.sel(metric="cva")).all()
    tail = found.sel(time=2)
    assert tail.pfe[0] - tail.pfe[2] > tail.pfe_se[0]


@pytest.mark.parametrize(
    ("rivals", "settings", "message"),
    [
        ({}, {}, "from 1 to 50 rivals"),
        ({"reference": {"rates/EUR": TWO_FACTORS}}, {}, "call none"),
        ({"A": {"rates/EUX": TWO_FACTORS}}, {}, 'The rival "A".*no model of "rates/EUX".*rates/EUR'),
        ({"A": TWO_FACTORS}, {}, "names no model"),
        (
            {"A": {"rates/EUR": G2(calibration=Calibration(index="USD-SOFR"))}},
            {},
            'The rival "A".*not in EUR',
        ),
        ({"A": {"rates/EUR": TWO_FACTORS}}, {"fit_to": "other"}, "`fit_to`"),
    ],
)
def test_bad_rivals_are_refused(rivals, settings, message):
    with pytest.raises(InputError, match=message):
        model_risk(JOB, rivals, **settings)
