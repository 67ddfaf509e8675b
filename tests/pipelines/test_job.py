import datetime as dt
import hashlib
import io
from importlib.resources import files

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from xvagraph._errors import InputError
from xvagraph.pipelines._job import Job, read_job

TABLES = ("trades", "netting_sets", "market", "fixings")
SAMPLE = {
    each.name: each.read_text()
    for each in (files("xvagraph.pipelines") / "sample").iterdir()
    if each.is_file()
}


def written(folder, *edits):
    """The sample, after each (file, old text, new text)."""
    texts = dict(SAMPLE)
    for name, old, new in edits:
        assert old in texts[name]
        texts[name] = texts[name].replace(old, new, 1)
    for name, text in texts.items():
        (folder / name).write_text(text, "utf-8")
    return folder / "job.toml"


def problems(folder, *edits):
    with pytest.raises(InputError) as caught:
        read_job(written(folder, *edits))
    return caught.value.problems


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    return read_job(written(tmp_path_factory.mktemp("sample")))


def test_the_sample_reads_as_written(sample):
    assert (len(sample.book.trades), len(sample.book.netting_sets), sample.book.bank) == (18, 5, "BANK")
    assert sample.market.date == dt.date(2026, 6, 30)
    assert sample.market.quotes["credit/ACME/5Y"] == 0.015
    assert sample.market.fixings["EUR-EURIBOR-6M"].rates[dt.date(2026, 3, 12)] == 0.02172
    assert sample.market.discount["USD"] == "USD-SOFR"
    assert sample.simulation.rates["GBP"].sigma == (0.0102, 0.0094)
    assert sample.hashes == {
        name.split(".")[0]: hashlib.sha256(t.encode()).hexdigest()
        for name, t in SAMPLE.items()
        if name != "scenarios.csv"
    }


def test_frames_parquet_and_one_workbook_give_the_same_job(sample, tmp_path):
    frames = {name: pd.read_csv(io.StringIO(SAMPLE[f"{name}.csv"])) for name in TABLES}
    with pd.ExcelWriter(tmp_path / "book.xlsx") as writer:
        for number, (name, frame) in enumerate(frames.items()):
            frame.to_excel(writer, sheet_name=f"Sheet{number}")
            frame.to_parquet(tmp_path / f"{name}.parquet")
    for name in TABLES:
        (written(tmp_path).parent / f"{name}.csv").unlink()
        assert read_job(tmp_path, **{name: frames[name]}) == sample
        assert read_job(tmp_path, **{name: tmp_path / f"{name}.parquet"}) == sample
    assert (
        read_job(written(tmp_path, *(("job.toml", f'"{name}.csv"', '"book.xlsx"') for name in TABLES)))
        == sample
    )


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("date = 2026-06-30", 'date = "30 June 2026"'),
        ("sigma = 0.0098", 'sigma\u00a0= "98bp"'),
        ("USD = 0.078", 'USD = "0.078"'),
        ("# A small", "\ufeff# A small"),
        ('trades = "trades.csv"', 'trades = { path = "trades.csv", decimal = "point" }'),
        ('fixings = "fixings.csv"', ""),
    ],
)
def test_other_spellings_of_the_job_file(sample, tmp_path, old, new):
    assert read_job(written(tmp_path, ("job.toml", old, new))) == sample


def test_a_file_has_its_own_settings(sample, tmp_path):
    own = ("job.toml", '"fixings.csv"', '{ path = "fixings.csv", rates = "percent" }')
    assert read_job(written(tmp_path, own, ("fixings.csv", "2.172%", "2.172"))) == sample


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", "reads version 1"),
        ("version = 1", "", "needs `version = 1`"),
        ("date = 2026-06-30", 'date = "03/04/2026"', "may be 2026-03-04 or 2026-04-03"),
        ("date = 2026-06-30", "", "valuation date is missing"),
        ('bank = "BANK"', "bank = BANK", "not a TOML job file"),
        ("[reading]", "[raeding]", 'Did you mean "reading"?'),
        ("# decimal", "decimals", 'Did you mean "decimal"?'),
        ("[market.discount]", "[market.discounts]", 'Did you mean "discount"?'),
        ("seed = 1", "sead = 1", "has no `sead`"),
        ('method = "bootstrap"', 'methd = "bootstrap"', 'Did you mean "method"?'),
        ('"fixings.csv"', '"fixing.csv"', 'Did you mean "fixings.csv"?'),
        ('"trades.csv"', '"in\\trades.csv"', "single quotes"),
        ('USD = "USD-SOFR"', 'USD = "USD-SOFRR"', 'Did you mean "USD-SOFR"?'),
        pytest.param("seed = 1", "seed = " + "[" * 5000 + "]" * 5000, "limit of 20", id="deep value"),
        pytest.param("seed = 1", "a." * 100_000 + "a = 1", "limit of 20", id="deep key"),
    ],
)
def test_one_fault_in_the_job_file_gets_one_message(tmp_path, old, new, message):
    (problem,) = problems(tmp_path, ("job.toml", old, new))
    assert message in problem


def test_faults_in_every_file_are_reported_at_once(tmp_path):
    found = problems(
        tmp_path,
        ("trades.csv", "2026-07-02,10Y,50m", "2026-07-32,10Y,fifty"),
        ("trades.csv", "swap-003", "swap-002"),
        ("trades.csv", "swap-004,BOREAL-1", "swap-004,BOREAL-9"),
        ("trades.csv", "18Y", "28Y"),
        ("netting_sets.csv", "DELTA-2,DELTA", "DELTA-2,ECHO"),
        ("market.csv", "fx/EURUSD,1.1690\n", ""),
        ("fixings.csv", "EUR-EURIBOR-6M,2026-03-12,2.172%\n", ""),
    )
    for words in (
        ("row 2, column `start`",),
        ("row 2, column `notional`",),
        ("row 4", "duplicate"),
        ("row 7", "BOREAL-9"),
        ("swap-010", "grid"),
        ("ECHO",),
        ("fx/", "USD"),
        ("EUR-EURIBOR-6M", "2026-03-12"),
    ):
        assert any(all(word in problem for word in words) for problem in found), (words, found)


@pytest.mark.parametrize(
    "edit",
    [
        ("netting_sets.csv", "500k", "lots"),
        ("market.csv", "1.1690", "n/a"),
        ("market.csv", "recovery/ACME,40%", "recovery/ACME,40"),
        ("market.csv", "quote,value", "quote,price"),
        ("fixings.csv", "2.172%", "2.172"),
        ("fixings.csv", "2026-03-12", "soon"),
    ],
    ids=lambda edit: edit[2],
)
def test_a_bad_row_is_not_reported_again_as_missing(tmp_path, edit):
    assert len(problems(tmp_path, edit)) == 1


SCRAPS = st.one_of(
    st.sampled_from(
        [*',;|"\n\t=[]{}.%-#0\\', "nan", "1e400", "99999Y", "self", "true", "0000-00-00", "\x00"]
    ),
    st.text(max_size=6),
).map(lambda text: text.encode()) | st.binary(max_size=4)
ANY_VALUE = st.recursive(
    st.sampled_from(
        ["0", "-1", "1e308", "nan", "true", '""', '"5%"', '"3M"', "2026-01-01", "10:00:00", "9" * 30]
    ),
    lambda inner: (
        st.lists(inner, max_size=2).map(lambda items: f"[{', '.join(items)}]")
        | st.tuples(st.sampled_from(["a", "self", "source", "path", "step"]), inner).map(
            "{{{0[0]} = {0[1]}}}".format
        )
    ),
    max_leaves=3,
)
ANY_CELL = st.one_of(
    st.none(), st.booleans(), st.integers(), st.floats(), st.text(), st.binary(), st.dates(), st.times(),
    st.decimals(), st.lists(st.floats(), max_size=2),
)  # fmt: skip


def assert_a_job_or_our_error(path, **tables):
    try:
        assert isinstance(read_job(path, **tables), Job)
    except InputError as error:
        assert error.problems and all(error.problems)


@settings(max_examples=60)
@given(
    st.sampled_from(sorted(SAMPLE)),
    st.lists(st.tuples(st.integers(0, 9999), st.integers(0, 9), SCRAPS), min_size=1, max_size=3),
)
def test_any_damaged_file_gives_a_job_or_our_error(tmp_path_factory, name, splices):
    path = written(tmp_path_factory.mktemp("fuzz"))
    data = SAMPLE[name].encode()
    for place, cut, scrap in splices:
        at = place * 7919 % len(data)
        data = data[:at] + scrap + data[at + cut :]
    path.with_name(name).write_bytes(data)
    assert_a_job_or_our_error(path)


@given(st.sampled_from([line for line in SAMPLE["job.toml"].splitlines() if " = " in line]), ANY_VALUE)
def test_any_value_of_a_setting_gives_a_job_or_our_error(tmp_path_factory, line, value):
    edit = ("job.toml", line, f"{line.lstrip('# ').split(' = ')[0]} = {value}")
    assert_a_job_or_our_error(written(tmp_path_factory.mktemp("fuzz"), edit))


@settings(max_examples=40)
@given(st.sampled_from(TABLES), st.integers(0, 99), st.integers(0, 99), ANY_CELL)
def test_any_cell_of_a_frame_gives_a_job_or_our_error(tmp_path_factory, name, row, column, cell):
    frame = pd.read_csv(io.StringIO(SAMPLE[f"{name}.csv"]), dtype=object)
    cells = frame.to_numpy(copy=True)
    cells[row % len(frame), column % frame.shape[1]] = cell
    changed = pd.DataFrame(cells, columns=frame.columns)
    assert_a_job_or_our_error(written(tmp_path_factory.mktemp("fuzz")), **{name: changed})
