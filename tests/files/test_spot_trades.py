"""Equity and FX products, their quotes and their models in native files."""

import pytest

from tests.pipelines.simulated_cases import day
from tests.pipelines.spot_cases import BATES, equity_forward, equity_option, fx_option, market, simulation
from xvagraph import Book, Heston, InputError, LocalVolatility, NettingSet
from xvagraph.files._writing import job_texts
from xvagraph.pipelines import Job, read_job

BOOK = Book(
    trades=[
        equity_forward("a", strike=0.2),
        equity_option("b", strike=1250.5),
        fx_option("c", settlement="cash"),
    ],
    netting_sets=[NettingSet(id="S", counterparty="C")],
)
LOCAL = LocalVolatility(sigma=[[0.3, 0.2], [0.25, 0.2]], levels=[0.8, 1.2], times=1)
JOB = Job(
    BOOK,
    market({"equity/A/forward/3Y": 104.5, "equity_option/A/1Y/97.5": 0.2}, funding={"A": "USD-SOFR"}),
    simulation(equity={"A": BATES, "B": Heston(calibration={"expiries": "1Y"}), "C": 0.3}, fx={"USD": LOCAL}),
)


def written(folder, **edits):
    for name, text in job_texts(JOB.book, JOB.market, JOB.simulation).items():
        old, new = edits.get(name.partition(".")[0], ("", ""))
        assert old in text
        (folder / name).write_text(text.replace(old, new))
    return folder


def test_a_job_reads_back_as_it_was_written(tmp_path):
    assert read_job(written(tmp_path)) == JOB


def test_a_strike_is_a_price_even_where_rates_are_in_percent(tmp_path):
    job = read_job(written(tmp_path, job=('rates = "decimal"', 'rates = "percent"')))
    assert job.book == BOOK
    assert job.market.quotes["equity/A/dividend/1Y"] == pytest.approx(0.00015)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("1250.5", "110%"), 'row 3: trade "b": column `strike`'),
        (("1250.5", "0"), 'row 3: EquityOption "b", `strike`'),
        ((f"{day(1500)},cash", ",cash"), 'row 4: FXOption "c" needs `expiry`'),
    ],
)
def test_a_bad_term_is_refused_with_its_row(tmp_path, edit, message):
    with pytest.raises(InputError, match=message):
        read_job(written(tmp_path, trades=edit))
