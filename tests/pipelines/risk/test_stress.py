"""Stress tests against plain runs, and the table of scenarios."""

import pandas as pd
import pytest

from tests.pipelines.risk.cases import ENGINE, FITTED, MIXED, SWAP, assert_same, plain, strip
from tests.pipelines.simulated_cases import FX
from xvagraph import CSA, HullWhite, InputError, Shift
from xvagraph.files._reading import Reading
from xvagraph.files._scenarios import read_scenarios
from xvagraph.pipelines import stress


def with_csa(job, **terms):
    return job.replace(
        book=job.book.change(netting_sets=[job.book.netting_sets[0].replace(csa=CSA(**terms))])
    )


def test_the_empty_scenario_is_the_base_case_exactly():
    found = ENGINE.compute(stress(FITTED, {"nothing": []}))
    assert_same(found.base, plain(FITTED))
    assert not found.change.any()
    assert not found.change_se.any()


def test_a_scenario_is_a_recalibrated_run_with_todays_collateral():
    job = with_csa(FITTED, threshold=0)
    found = ENGINE.compute(stress(job, {"shock": [Shift("curve/EUR-*", bp=80), Shift("fx/*", percent=15)]}))
    market = job.market.shift("curve/EUR-*", bp=80).shift("fx/*", percent=15)
    held = with_csa(job, balance=plain(job)[0, 0])  # without a threshold, the balance is the value

    assert_same(found.level[0], plain(held, market=market))
    assert_same(found.change[0], plain(held, market=market) - plain(job))
    # Either fault would show: a call that is met at once, or models that are left as they were.
    for faulty in plain(job, market=market), plain(held, job.market, market=market):
        assert abs(found.level[0].values - faulty)[:, 1].max() > 10
    uncovered = found.change.sel(netting_set="BOTH", metric="npv").item()
    assert found.peak_pfe.sel(netting_set="BOTH").item() >= uncovered * (1 - 1e-12) > 1e5
    assert (found.breaches.item(), found.attrs["calibration"]) == (0, "refitted")


def test_overlapping_shifts_compound_and_add_in_any_order():
    shifts = [
        Shift("credit/*", bp=25),
        Shift("credit/C/*", percent=50),
        Shift("credit/C/hazard/1Y", percent=20),
    ]
    found = ENGINE.compute(stress(MIXED, {"one": shifts, "other": shifts[::-1]}))
    market = MIXED.market.shift("credit/C/*", percent=80).shift("credit/*", bp=25)
    assert_same(found.level, [plain(MIXED, market=market)] * 2)


def test_model_parameters_can_be_stressed():
    shifts = [Shift("model/rates/USD/sigma", percent=50), Shift("model/rates/USD/reversion", bp=100)]
    shifts.append(Shift("model/correlation/fx/USD/rates/EUR", bp=-1000))
    model = HullWhite(reversion=FX["af"] + 0.01, sigma=1.5 * FX["sf"])
    pairs = [
        (a, b, rho - 0.1 * ((a, b) == ("rates/EUR", "fx/USD")))
        for a, b, rho in MIXED.simulation.correlation.pairs
    ]
    simulation = MIXED.simulation.replace(rates={**MIXED.simulation.rates, "USD": model}, correlation=pairs)
    assert_same(ENGINE.compute(stress(MIXED, {"wild": shifts})).level[0], plain(MIXED, simulation=simulation))


def test_a_sweep_of_sizes_follows_the_swaption_strip():
    sizes = range(-200, 201, 100)
    found = ENGINE.compute(stress(SWAP, {str(bp): Shift("curve/EUR-*", bp=bp) for bp in sizes}))
    assert (abs(found.total_level - [strip(bp) for bp in sizes]) <= 4 * found.total_level_se + 1e-6).all()


def test_a_fit_that_fails_in_a_scenario_is_reported_under_its_name():
    found = ENGINE.compute(stress(FITTED, {"inverted": Shift("swaption/*/3Y/2Y", percent=-80)}))
    (warning,) = found.attrs["warnings"]
    assert warning.startswith('Scenario "inverted": Calibration of EUR')


def test_a_shift_that_matches_no_quote_is_an_error_that_names_its_row():
    table = pd.DataFrame({"scenario": ["a", "b"], "quote": ["curve/*", "curve/JPY*"], "absolute": "1bp"})
    with pytest.raises(InputError, match=r'Scenario "b": .*row .*"curve/JPY\*" matches no quote'):
        stress(MIXED, table)


def test_a_shift_of_quotes_that_the_book_does_not_read_gives_a_warning():
    found = ENGINE.compute(stress(SWAP, {"elsewhere": Shift("credit/D/*", bp=100)}))
    assert not found.change.any()
    assert "does not read" in found.attrs["warnings"][0]


def test_a_redundant_cross_does_not_contradict_the_spots_that_move():
    spots = {"fx/EURGBP": 0.8, "fx/USDGBP": 0.8 * FX["spot"]}
    job = MIXED.replace(market=MIXED.market.replace(quotes={**MIXED.market.quotes, **spots}))
    found = ENGINE.compute(stress(job, {"dollar": Shift("fx/USD*", percent=10)}))
    assert_same(found.level[0, 1], plain(MIXED)[1])
    assert_same(found.level[0, 0, 0], plain(MIXED, market=MIXED.market.shift("fx/*", percent=10))[0, 0])


def scenarios(tmp_path, text):
    (tmp_path / "scenarios.csv").write_text(text, "utf-8")
    return read_scenarios(tmp_path / "scenarios.csv", Reading())[0]


@pytest.mark.parametrize(
    "text",
    [
        "scenario,quote,absolute,relative\nup,curve/*,12.5bp,\nflat,none,,\nup,fx/*,,-7.5%\n",
        "\ufeffName;Pattern;Relative;Absolute\r\nup;curve/*;;+0,125 %\r\nflat;None;;\r\n\r\nup; fx/* ;\u22127,5%;\r\n",
    ],
)
def test_a_table_gives_each_scenario_its_shifts(tmp_path, text):
    assert scenarios(tmp_path, text) == {
        "up": [Shift("curve/*", bp=12.5), Shift("fx/*", percent=-7.5)],
        "flat": [],
    }


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("up,curve/*,25,", "row 2.*no unit"),
        ("up,fx/*,,0.1", "row 2.*no unit"),
        ("up,fx/*,,10bp", "row 2"),
        ("up,fx/*,,-150%", "row 2.*-100"),
        ("up,curve/*,,", "row 2.*has no shift"),
        ("up,curve/*,1bp,\nup,CURVE/*,2bp,", "row 3.*earlier row"),
        ("up,curve/*,1bp,\nUp,fx/*,,2%", "row 3.*Spell them alike"),
        ("", "no scenarios"),
    ],
)
def test_an_unclear_row_is_refused(tmp_path, rows, words):
    with pytest.raises(InputError, match=words):
        scenarios(tmp_path, f"scenario,quote,absolute,relative\n{rows}\n")
