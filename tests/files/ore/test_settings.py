"""`ore.xml`, the netting and simulation files, and the market."""

import datetime as dt
import re

import pytest
import QuantLib as ql

from tests.files.ore import case
from tests.files.ore.case import el, main, netting, portfolio, simulation, swap, terms
from xvagraph import CSA, Grid, HullWhite, InputError
from xvagraph.files.ore._credit import cds_maturity
from xvagraph.pipelines import read_job

FILES = case.files()


def read(folder, **changes):
    return read_job(case.write(folder, **changes))


def edited(name, old, new):
    assert old in FILES[name]
    return {name.partition(".")[0]: FILES[name].replace(old, new, 1)}


def test_the_settings_are_taken_over(tmp_path):
    job = read(tmp_path)
    settings = job.simulation
    assert (job.market.date, job.book.bank) == (dt.date(2026, 6, 30), "BANK")
    assert (settings.paths, settings.seed, settings.pfe_quantile, settings.default_time) == (
        64,
        7,
        0.9,
        "end",
    )
    assert settings.grid == Grid(step="3M", count=24, calendar="TARGET")
    assert settings.rates == dict.fromkeys(("EUR", "USD"), HullWhite(reversion=0.02, alpha=0.008))
    assert settings.fx["USD"].sigma == (0.09,)
    assert settings.correlation.pairs == (("rates/USD", "fx/USD", 0.2),)
    assert len(job.hashes) == len(FILES)


def test_a_correlation_with_the_inverse_spot_changes_sign(tmp_path):
    job = read(tmp_path, **edited("simulation.xml", "FX:USDEUR", "FX:EURUSD"))
    assert job.simulation.correlation.pairs == (("rates/USD", "fx/USD", -0.2),)


def test_only_what_the_book_needs_is_read(tmp_path):
    broken = FILES["market.txt"].replace(" 0.036", " oops").replace(" 1.12", " oops")
    job = read(tmp_path, portfolio=portfolio(swap("t")), market=broken)
    assert set(job.market.curves) == {"ESTR", "E6M"}
    assert job.market.aliases["curve/E6M/fra/6M/6M"] == "FRA/RATE/EUR/6M/6M"
    assert job.simulation == read(tmp_path).simulation  # so the scenarios stay as they are


def test_todays_fixing_is_dropped_if_it_is_to_be_implied(tmp_path):
    implied = read(tmp_path, ore=main({"implyTodaysFixings": "Y"}))
    assert list(implied.market.fixings["EUR-EURIBOR-6M"].rates) == [dt.date(2026, 3, 12)]
    assert len(read(tmp_path).market.fixings["EUR-EURIBOR-6M"].rates) == 2


def test_each_term_of_a_csa_reaches_its_party(tmp_path):
    amounts = {"ThresholdReceive": 1, "ThresholdPay": 2, "MinimumTransferAmountReceive": 3}
    csa = netting("true", held=5, Bilateral="CallOnly", MinimumTransferAmountPay=4, **amounts)
    assert read(tmp_path, netting=csa).book.netting_sets[0].csa == CSA(
        threshold=1,
        own_threshold=2,
        minimum_transfer=3,
        own_minimum_transfer=4,
        independent_amount=5,
        posted_by="counterparty",
        currency="EUR",
        margin_period="2W",
        flows="paid",
    )


@pytest.mark.parametrize(
    ("grid", "xva", "period", "flows"),
    [
        ({}, {}, "0D", "paid"),
        ({"CloseOutLag": "10D", "MporMode": "StickyDate"}, {}, "10D", "unpaid"),
        ({"CloseOutLag": "2W", "MporMode": "ActualDate"}, {}, "2W", "paid"),
        ({"CloseOutLag": "2W", "MporMode": "ActualDate"}, {"mporCashFlowMode": "NonePay"}, "2W", "unpaid"),
    ],
)
def test_without_a_lag_the_close_out_grid_sets_the_margin_period(tmp_path, grid, xva, period, flows):
    texts = {"ore": main(calculationType="NoLag", **xva), "simulation": simulation(**grid)}
    csa = read(tmp_path, netting=netting("true"), **texts).book.netting_sets[0].csa
    assert (csa.margin_period, csa.flows) == (period, flows)


def test_what_is_not_produced_and_a_short_grid_are_warned_of(tmp_path):
    warnings = read(
        tmp_path, ore=main(dim="Y", mva="Y", kva="N"), simulation=simulation(Grid="1Y,3Y")
    ).warnings
    assert "ore.xml asks for results that are not produced: dim, mva." in warnings
    assert any("The grid ends on 2029-07-02, before 1 of the trades" in each for each in warnings)


REFUSED = {
    "ore.xml: <flipViewXVA>": {"ore": main(flipViewXVA="Y")},
    "ore.xml: <collateralBalancesFile> in <xva>": {"ore": main(collateralBalancesFile="balances.xml")},
    "ore.xml: <iborFallbackConfig> in <Setup>": {"ore": main({"iborFallbackConfig": "fallback.xml"})},
    "ore.xml: <Setup> needs <asofDate>": {"ore": main({"asofDate": None})},
    'netting.xml: netting set "NS": calculationType AsymmetricCVA': {
        "ore": main(calculationType="AsymmetricCVA"),
        "netting": netting("true"),
    },
    "<ApplyInitialMargin>": {"netting": netting("true", ApplyInitialMargin="true")},
    "<CallFrequency> of 1Y": {"netting": netting("true", every="1Y")},
    "simulation.xml: the model of EUR: <ReversionType>": edited("simulation.xml", ">HullWhite<", ">Hagan<"),
    "the model of USD: the book needs it": edited("simulation.xml", "<Currency>USD</Currency>", ""),
    'YieldCurve "ESTR": "cubic" interpolation': edited(
        "curveconfig.xml", "<Segments>", terms(InterpolationMethod="Cubic") + "<Segments>"
    ),
    "<AverageOIS> in <Segments>": edited(
        "curveconfig.xml", "<Segments>", "<Segments>" + el("AverageOIS", el("Type", "Average OIS"))
    ),
    'conventions.xml: OIS "OIS": <Rule>': edited(
        "conventions.xml", "<SpotLag>", "<Rule>Forward</Rule><SpotLag>"
    ),
    'has no <FRA> "FRA"': edited("conventions.xml", "<Id>FRA<", "<Id>other<"),
    '<DefaultCurves> has no entry for "BANK"': edited("todaysmarket.xml", 'name="BANK"', 'name="other"'),
    'the quote "FRA/RATE/EUR/6M/6M" is not in market.txt': edited("market.txt", "FRA/RATE", "FRA/OTHER"),
    "is 1.13 on 2026-06-30, but 1.12": {"market": FILES["market.txt"] + "2026-06-30 FX/RATE/EUR/USD 1.13"},
    "market.txt, line 1: .* is not a date, a name and a value": edited("market.txt", "1.12", "1,12"),
    "market.txt, line .*Rates are decimals": edited("market.txt", "0.022", "2.2"),
    "no quotes of the asofDate, 2026-07-01": {"ore": main({"asofDate": "2026-07-01"})},
    "fixings.txt, line 1: a fixing of 215%": edited("fixings.txt", "0.0215", "2.15"),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_would_change_a_number_is_refused(tmp_path, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, **REFUSED[message])


def test_the_faults_of_all_files_come_at_once(tmp_path):
    faults = {
        "ore": main(flipViewXVA="Y"),
        "portfolio": portfolio(swap("sound"), swap("t", case.fixed(Novelty=1, Oddity=2))),
        "netting": netting("true", ApplyInitialMargin="true"),
        "simulation": simulation(Sequence="Halton"),
        "fixings": "no fixings here at all",
        **edited("market.txt", "FRA/RATE", "FRA/OTHER"),
    }
    with pytest.raises(InputError) as refused:
        read(tmp_path, **faults)
    files = [re.match(r"\w+", each)[0] for each in refused.value.problems]
    assert files == ["ore", "portfolio", "portfolio", "simulation", "netting", "fixings", "curveconfig"]


@pytest.mark.parametrize(("start", "job"), [(".", "Input/ore.xml"), ("Input", "ore.xml"), ("Input", "..")])
def test_the_files_are_found_from_any_folder(tmp_path, monkeypatch, start, job):
    expected = read(tmp_path)
    monkeypatch.chdir(tmp_path / start)
    assert read_job(job) == expected


def test_a_job_may_have_any_name_and_never_takes_the_current_folders_files_for_its_own(tmp_path, monkeypatch):
    moved = case.write(tmp_path / "mine").rename(tmp_path / "mine/monday.job")
    case.write(tmp_path / "theirs", portfolio=portfolio(swap("theirs")))
    monkeypatch.chdir(tmp_path / "theirs")
    assert len(read_job(moved).book.trades) == 3


def test_calendar_adjustments_pass_unless_they_change_a_calendar_in_use(tmp_path):
    def adjusted(**holidays):
        job = case.write(tmp_path, ore=main({"calendarAdjustment": "holidays.xml"}))
        days = (
            el("Calendar", el("AdditionalHolidays", el("Date", day)), name=k) for k, day in holidays.items()
        )
        (job.parent / "holidays.xml").write_text(el("CalendarAdjustments", *days))
        return read_job(job)

    assert adjusted(JPY="2027-03-16", EUR="2026-12-25") == read(tmp_path)
    with pytest.raises(InputError, match=r"holidays\.xml: .* calendar TARGET, from 2027-03-16"):
        adjusted(EUR="2027-03-16")


@pytest.mark.parametrize(
    ("changes", "day"),
    [
        ({}, 1),
        (
            edited(
                "conventions.xml", "<PointsFactor>", "<AdvanceCalendar>UK</AdvanceCalendar><PointsFactor>"
            ),
            3,
        ),
    ],
)
def test_an_fx_forward_rolls_by_its_pairs_convention(tmp_path, changes, day):
    saturday = portfolio(case.forward("t").replace("2028-06-30", "2028-07-01"))
    assert read(tmp_path, portfolio=saturday, **changes).book.trades[0].end == dt.date(2028, 7, day)


def test_several_portfolios_make_one_book(tmp_path):
    job = case.write(tmp_path, ore=main({"portfolioFile": "portfolio.xml, more.xml"}))
    (job.parent / "more.xml").write_text(portfolio(swap("more")))
    assert len(read_job(job).book.trades) == 4


@pytest.mark.parametrize(("rule", "months"), [(ql.DateGeneration.CDS2015, 6), (ql.DateGeneration.CDS, 3)])
def test_a_cds_ends_where_quantlib_says(rule, months):
    for today in (dt.date(2025, 1, 1) + dt.timedelta(days) for days in range(366)):
        expected = ql.cdsMaturity(ql.Date.from_date(today), ql.Period("5Y"), rule).to_date()
        assert cds_maturity(today, "5Y", months) == expected
