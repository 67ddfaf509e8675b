import datetime as dt
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from xvagraph._errors import InputError
from xvagraph.files._cells import Column
from xvagraph.files._table import Layout


@pytest.fixture(scope="module")
def column(read):
    """The values of cells of one kind, from a file with semicolons."""

    def column(kind, *cells, **settings):
        layout = Layout("test", {"row": Column.text, "cell": kind}, ("row",))
        text = "row;cell\n" + "".join(f'r;"{cell}"\n' for cell in cells)
        records = read(text, layout, lambda table, problems: list(table.records(problems)), **settings)
        return [record.values.get("cell") for record in records]

    return column


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1234567.5", 1234567.5),
        ("1,234,567.5", 1234567.5),
        ("1.234.567,5", 1234567.5),
        ("1\u00a0234\u202f567,5", 1234567.5),
        ("1'234'567.5", 1234567.5),
        ("12,34,567.5", 1234567.5),
        ("1,5E+06", 1.5e6),
        ("10m", 1e7),
        ("2.5 MM", 2.5e6),
        ("250K", 2.5e5),
        ("1,25bn", 1.25e9),
        ("(1,500.25)", -1500.25),
        ("\u22127", -7),
        ("\uff11\uff12", 12),
        (".5", 0.5),
        ("0,125", 0.125),
    ],
)
def test_amounts_in_their_usual_spellings(column, text, expected):
    assert column(Column.amount, text) == [expected]


@pytest.mark.parametrize(
    "text", ["0.0255", "2.55%", "2,55 %", "2.550%", "2,550%", "255bp", "255 BPS", "2.55e-2"]
)
def test_a_rate_has_the_same_bits_in_every_unit(column, text):
    assert column(Column.rate, text) == [0.0255]


@pytest.mark.parametrize(
    "text",
    ["nan", "inf", "n/a", "-", "1e999", "ca. 5", "1,23,4", "1 2", "1_000", "5\u00b2", "5%", "#REF!", "(-5)"],
)
def test_what_is_no_amount_is_refused_with_its_place(column, text):
    with pytest.raises(InputError, match=r"table\.csv, row 2, column `cell`"):
        column(Column.amount, text)


@pytest.mark.parametrize(
    ("cells", "settings", "expected"),
    [
        (("1,250", "0.5"), {}, 1250),
        (("1,250", "0,5"), {}, 1.25),
        (("1.250", "3.000.000"), {}, 1250),
        (("1.250", "3,000,000"), {}, 1.25),
        (("1.250",), {"decimal": "comma"}, 1250),
    ],
)
def test_other_cells_or_the_setting_settle_the_decimal_mark(column, cells, settings, expected):
    assert column(Column.amount, *cells, **settings)[0] == expected


@pytest.mark.parametrize("cells", [("1,250",), ("1.250",), ("1.250", "0.5", "0,5")])
def test_an_open_decimal_mark_names_the_setting(column, cells):
    with pytest.raises(InputError, match=r'may be 1\.25 or 1250.*`decimal = "point" or "comma"`'):
        column(Column.amount, *cells)


def test_a_bare_rate_of_two_and_a_half_needs_a_setting(column):
    with pytest.raises(InputError, match=r'2\.5% or 250%.*`rates = "percent"'):
        column(Column.rate, "2.5")
    assert column(Column.rate, "2.5", "0.1", "3%", "5bp", rates="percent") == [0.025, 0.001, 0.03, 0.0005]
    assert column(Column.rate, "0.45", rates="decimal") == column(Column.rate, "45%") == [0.45]


@pytest.mark.parametrize(
    "text",
    [
        *("2026-03-18", "2026/3/18", "20260318", "18/03/2026", "3/18/2026", "18.03.2026", "18.03.26"),
        *("18 Mar 2026", "18-MAR-26", "18Mar2026", "March 18th, 2026", "2026-Mar-18", "46099", "46099.0"),
        *("2026-03-18 00:00:00", "2026-03-18T00:00:00Z", "3/18/2026 5:00 PM", "3/18/26"),
    ],
)
def test_dates_in_their_usual_spellings(column, text):
    assert column(Column.date, text) == [dt.date(2026, 3, 18)]


@pytest.mark.parametrize("text", ["2026-02-30", "31/31/2026", "2026", "5", "2026-03-18T23:00Z", "1800-01-01"])
def test_what_is_no_date_is_refused(column, text):
    with pytest.raises(InputError, match=r"is no date|outside the calendars"):
        column(Column.date, text)


def test_other_dates_or_the_setting_settle_the_order_of_day_and_month(column):
    assert column(Column.date, "03/04/2026", "13/04/2026")[0] == dt.date(2026, 4, 3)
    assert column(Column.date, "03/04/2026", "04/13/2026")[0] == dt.date(2026, 3, 4)
    assert column(Column.date, "03/04/2026", date_order="month_first") == [dt.date(2026, 3, 4)]
    assert column(Column.date, "03.04.2026") == [dt.date(2026, 4, 3)]
    for others in ((), ("2026-04-13",), ("13/04/2026", "04/13/2026")):
        with pytest.raises(InputError, match=r"may be 2026-03-04 or 2026-04-03.*`date_order = "):
            column(Column.date, "03/04/2026", *others)


def test_lists_flags_limits_and_recovery_maps(column):
    assert column(Column.amounts, "10m | 7,5m; 5m") == [(1e7, 7.5e6, 5e6)]
    assert column(Column.flag, "Yes", "FALSE", "1", "n", " ") == [True, False, True, False, None]
    assert column(Column.limit, "Unlimited", "1m") == [math.inf, 1e6]
    assert column(Column.recovery_map, "0: 40% | 5m: 0.2") == [((0, 0.4), (5e6, 0.2))]
    with pytest.raises(InputError, match="limit of 10,000 values"):
        column(Column.amounts, "|".join("1" * 10_001))
    with pytest.raises(InputError, match="is no number"):
        column(Column.amounts, "10m||5m")


@given(st.integers(0, 10**14), st.sampled_from([",.", ".,", " ,", "'."]))
def test_any_grouped_amount_reads_back(column, cents, marks):
    text = f"{cents // 100:,}.{cents % 100:02}".translate(str.maketrans(",.", marks))
    assert column(Column.amount, text) == [cents / 100]


@given(
    st.dates(dt.date(1990, 1, 1), dt.date(2089, 12, 31)),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%y/%m/%d", "%d-%b-%y", "%d.%m.%Y"]),
)
def test_a_date_is_read_rightly_or_is_asked_about(column, date, form):
    try:
        found = column(Column.date, date.strftime(form))
    except InputError as error:
        assert str(date) in str(error) and "date_order" in str(error)
    else:
        assert found == [date]
