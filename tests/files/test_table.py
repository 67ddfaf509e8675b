import datetime as dt
import hashlib
import io
import zipfile

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from xvagraph._errors import InputError
from xvagraph.files._cells import Column
from xvagraph.files._table import Layout

LAYOUT = Layout(
    "deals",
    {"deal_id": Column.text, "start": Column.date, "amount": Column.amount, "spread": Column.rate},
    required=("deal_id", "start"),
    aliases={"id": "deal_id"},
)
CLEAN = "deal_id,start,amount,spread\nZürich 1,2026-03-18,1500000.5,0.0125\n007,2026-04-01,1.125e0,\n"
EXPECTED = [
    {"deal_id": "Zürich 1", "start": dt.date(2026, 3, 18), "amount": 1500000.5, "spread": 0.0125},
    {"deal_id": "007", "start": dt.date(2026, 4, 1), "amount": 1.125},
]
HEADER = list(EXPECTED[0])
ROWS = [HEADER, *(list(row.values()) for row in EXPECTED)]


@pytest.fixture(scope="module")
def values(read):
    def values(content, **settings):
        return read(
            content, LAYOUT, lambda table, found: [each.values for each in table.records(found)], **settings
        )

    return values


def workbook(formats=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell, form in formats:
            sheet[cell].number_format = form
    book.save(file := io.BytesIO())
    return file.getvalue()


def edited(data, change):
    """A workbook with the XML of its first sheet changed."""
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(file := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name.endswith("sheet1.xml") else old.read(name))
    return file.getvalue()


FORMS = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "separate accents": CLEAN.replace("ü", "u\u0308"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r").rstrip(),
    "semicolons and commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " , "),
    "padded quotes": CLEAN.replace("007,", ' "007" ,'),
    "title": "Deals, as of today\nExported by,desk\n\n" + CLEAN,
    "header in words": CLEAN.replace("deal_id,start", "Deal ID ,START"),
    "alias": CLEAN.replace("deal_id", "Id"),
    "gaps and comments": CLEAN.replace("\n0", "\n\n  \n,,,\n# the second\n0"),
    "extra column": CLEAN.replace("\n", ",note\n"),
    "unknown code page in an extra column": CLEAN.encode().replace(b"\n", ",Москва\n".encode("cp1251")),
    "trailing separators": CLEAN.replace("5\n", "5,\n").replace("e0,", "e0,,"),
    "short row": CLEAN.replace("e0,", "e0"),
    "total": CLEAN + "Total,,1500001.625,\n",
    "repeated header": CLEAN.replace("\n0", "\ndeal_id,start,amount,spread\n0"),
    "excel": workbook(Notes=[["about"]], Data=[["Title"], [], *([None, *row] for row in ROWS)]),
    "parquet": pd.DataFrame(EXPECTED).astype({"spread": "float32"}).to_parquet(),
    "frame": pd.DataFrame(EXPECTED).astype({"start": "datetime64[ns]"}),
    "frame with an index": pd.DataFrame(EXPECTED).convert_dtypes().set_index("deal_id"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_rows(values, form):
    assert values(FORMS[form]) == EXPECTED


@pytest.mark.parametrize(("name", "page"), [("Москва", "cp1251"), ("銀行", "cp932"), ("银行A", "gbk")])
def test_another_script_in_a_code_page_needs_the_setting(values, name, page):
    data = CLEAN.replace("Zürich 1", name).encode(page)
    with pytest.raises(InputError, match=r"row 2, column `deal_id`.*`encoding = "):
        values(data)
    assert values(data, encoding=page)[0]["deal_id"] == name
    assert values(CLEAN, encoding=page) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no header was found.*`deal_id`, `start`"),
        (CLEAN.replace("start", "when"), 'lacks `start`. It has "deal_id", "when"'),
        (CLEAN.replace("spread", "spraed"), '"spraed" is unknown. Did you mean `spread`'),
        (CLEAN.replace("spread", "Spread (%)"), "Units go in the cells"),
        (CLEAN.replace("spread", "Amount"), "both give `amount`"),
        (CLEAN.replace("1500000.5", "1,500,000.5"), "row 2 has 6 cells, but the header has 4"),
        (CLEAN.replace("1.125e0", "1,125"), "row 3 has 5 cells"),
        (CLEAN.replace("0.0125", '0.0125,"a note'), "row 2 is not valid CSV"),
        (CLEAN.replace("spread\n", "spread\n,,EUR,bp\n"), "row 2 looks like a row of units"),
        (CLEAN.replace("007", ""), "row 3: `deal_id` is empty"),
        (CLEAN + "Total,2026-13-01,5,\n", "row 4, column `start`"),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
        (b"PK\x03\x04 and no more", "cannot be read as an .xlsx"),
        (b"PAR1 and no more", "cannot be read as Parquet"),
        (workbook(A=ROWS, B=ROWS), '2 sheets hold such a table.*sheet = "A"'),
        (
            workbook(A=[HEADER, ["a", "2026-03-18", "=1+1"]]),
            "row 2, column `amount`: its formula has no saved",
        ),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_a_fault_is_named(values, content, message):
    with pytest.raises(InputError, match=message):
        values(content)


def test_a_column_that_only_looks_misspelt_can_be_ignored(values):
    assert "spread" not in values(CLEAN.replace("spread", "spreads"), ignore_columns="Spreads")[0]


def test_the_setting_or_its_name_chooses_a_sheet(values):
    assert values(workbook(A=ROWS[:2], B=ROWS), sheet="b") == EXPECTED
    assert values(workbook(A=ROWS[:2], Deals=ROWS)) == EXPECTED


def test_excel_formulas_give_their_saved_results(values):
    data = workbook(A=[HEADER, ["a", "2026-03-18", "=1+1"]])
    saved = edited(data, lambda xml: xml.replace(b"<v />", b"<v>2</v>").replace(b"<v/>", b"<v>2</v>"))
    assert values(saved)[0]["amount"] == 2


def test_a_cell_that_excel_shows_in_percent_is_not_scaled_twice(values):
    data = workbook([("D2", "0.00%")], A=[HEADER, ["a", "2026-03-18", 1, 0.025], ["b", "2026-03-18", 1, 2.5]])
    assert [row["spread"] for row in values(data, rates="percent")] == [0.025, 0.025]


def test_a_stored_number_is_never_read_by_a_decimal_mark(values):
    assert values(workbook(A=ROWS), decimal="comma") == EXPECTED


def test_xml_entities_in_a_workbook_are_not_expanded(values):
    declared = b'<!DOCTYPE worksheet [<!ENTITY one "1">]><worksheet'
    data = edited(
        workbook(A=ROWS), lambda xml: xml.replace(b"<worksheet", declared).replace(b">1.1", b">&one;.1")
    )
    with pytest.raises(InputError, match=r"cannot be read as an \.xlsx"):
        values(data)


@given(
    st.sampled_from(["excel", "sheet", "parquet"]), st.integers(0, 9999), st.binary(min_size=1, max_size=3)
)
def test_any_damaged_workbook_or_parquet_file_gives_rows_or_our_error(values, form, place, scrap):
    def damaged(data):
        at = place * 7919 % len(data)
        return data[:at] + scrap + data[at + len(scrap) :]

    data = edited(workbook(A=ROWS), damaged) if form == "sheet" else damaged(FORMS[form])
    try:
        assert len(values(data)) <= len(EXPECTED)
    except InputError as error:
        assert str(error).count("table.csv") >= len(error.problems)


def test_input_beyond_a_limit_is_refused(values, tmp_path):
    with pytest.raises(InputError, match="limit of 1,000,000 rows"):
        values(CLEAN + "a\n" * 1_000_000)
    with pytest.raises(InputError, match="limit of 1,000 columns"):
        values("a," * 1000 + CLEAN)
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(256 * 2**20 + 1)
    with pytest.raises(InputError, match="limit of 256 MB"):
        values(tmp_path / "huge.csv")


def test_a_missing_file_gets_a_suggestion(values, tmp_path):
    (tmp_path / "deals.csv").touch()
    with pytest.raises(InputError, match=r'does not exist. Did you mean "deals\.csv"'):
        values(tmp_path / "deal.csv")


def test_the_digest_follows_the_content(table_of):
    assert table_of(CLEAN, LAYOUT).digest == hashlib.sha256(CLEAN.encode()).hexdigest()
    frames = [pd.DataFrame(EXPECTED), pd.DataFrame(EXPECTED), pd.DataFrame(EXPECTED).assign(amount=1)]
    first, same, other = (table_of(frame, LAYOUT).digest for frame in frames)
    assert first == same != other
