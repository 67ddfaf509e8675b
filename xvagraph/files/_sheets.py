"""Rows of raw cells from CSV, Excel, Parquet and DataFrames. A file's content says which it is."""

import csv
import datetime as dt
import io
import math
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache, partial
from itertools import zip_longest
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, TypeAlias

from xvagraph._errors import InputError
from xvagraph.files._numbers import FRACTIONS, MULTIPLES
from xvagraph.files._reading import (
    MOST_CELLS,
    MOST_COLUMNS,
    MOST_LIST_VALUES,
    MOST_ROWS,
    MOST_UNPACKED_BYTES,
    Reading,
)
from xvagraph.files._text import decoded

if TYPE_CHECKING:
    import pandas as pd

#: Text as it was written, or a fraction that its file stores as a number. An empty cell is "".
Cell: TypeAlias = str | float
Row: TypeAlias = tuple[int, Sequence[Cell]]

UNCALCULATED = "#UNCALCULATED"

_SEPARATORS = ",;\t|"
_LITERAL = re.compile(r'"([^"]*)"|\\(.)')
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})"')
_FAR_CELL = re.compile(rb'c r="[A-Z]{1,3}(\d{7,9})"[^<>/]{0,100}><(?!/)')


@dataclass(frozen=True)
class Sheet:
    """One way to see a source as numbered rows: a worksheet, or a text split at one separator."""

    rows: Callable[[], Iterator[Row]]
    name: str = ""
    separator: str = ""


def sheets(data: bytes, reading: Reading) -> list[Sheet]:
    if data.startswith(b"PK\x03\x04"):
        return _worksheets(data)
    if data.startswith(b"PAR1"):
        return [_parquet(data)]
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old .xls workbook, or has a password. Save it as plain .xlsx or as CSV.")
    text = decoded(data, reading.encoding)
    if re.match(r"\s*<(\?xml|!doctype|html|table)", text[:1000], re.IGNORECASE):
        raise InputError(
            "this is a web page or XML, not a table. Open it in Excel, and save it as .xlsx or as CSV."
        )
    # Excel writes a line of separators for each row that was ever formatted.
    end = text.find("\n", len(text.rstrip(_SEPARATORS + " \n")))
    text = text if end < 0 else text[:end]
    _check_size(text.count("\n"), 0)
    return [Sheet(partial(_csv_rows, text, separator), separator=separator) for separator in _SEPARATORS]


def _check_size(rows: int, columns: int) -> None:
    sizes = (
        ("rows", rows, MOST_ROWS),
        ("columns", columns, MOST_COLUMNS),
        ("cells", rows * columns, MOST_CELLS),
    )
    for what, size, most in sizes:
        if size > most:
            raise InputError(f"the table has more than the limit of {most:,} {what}. Split it, or trim it.")


def _csv_rows(text: str, separator: str) -> Iterator[Row]:
    # Strict, because an unclosed quote would otherwise swallow the rows below it.
    padding = re.compile(f'" +(?=[{separator}\n]|$)')

    def lines() -> Iterator[str]:
        for found in re.finditer(".*\n|.+", text):
            line = found[0]
            if len(line) > MOST_ROWS:  # splitting it could take ten times the file's size
                _check_size(0, line.count(separator) // MOST_LIST_VALUES)
            yield padding.sub('"', line) if '" ' in line else line

    reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True, strict=True)
    widest = min(MOST_COLUMNS, MOST_CELLS // max(rows := text.count("\n"), 1))
    number = 1
    try:
        for cells in reader:
            if len(cells) > widest:
                _check_size(min(rows, MOST_ROWS), len(cells))
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"row {number} is not valid CSV ({error}). Close its quotes, and double a quote inside a cell."
        ) from None


def _worksheets(data: bytes) -> list[Sheet]:
    try:
        unpacked = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
    except Exception as error:
        raise _unreadable("an .xlsx workbook", error) from None
    if unpacked > MOST_UNPACKED_BYTES:
        raise InputError(f"the workbook unpacks to more than the limit of {MOST_UNPACKED_BYTES >> 20:,} MB.")
    workbook = _workbook(data, calculated=False)
    return [Sheet(partial(_excel_rows, data, sheet), name=sheet.title) for sheet in workbook.worksheets]


def _workbook(data: bytes, *, calculated: bool) -> Any:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=calculated)
    except Exception as error:
        raise _unreadable("an .xlsx workbook", error) from None


def _unreadable(what: str, error: Exception) -> InputError:
    """Libraries raise errors of every type on a damaged file."""
    return InputError(f"the file cannot be read as {what} ({error!s:.200}). Save it again, or as CSV.")


def _excel_rows(data: bytes, sheet: Any) -> Iterator[Row]:
    """Reads the saved results too once it meets a formula, since one without a result looks empty there."""
    results: Iterator[tuple[int, Any]] | None = None
    widest = 0
    above: dict[int, tuple[int, Cell]] = {}
    try:
        merged = _survey(sheet)
        sheet.reset_dimensions()  # exporters often state them wrongly
        for number, cells in enumerate(sheet.iter_rows(), 1):
            values = [_excel_cell(cell) for cell in cells]
            if any(cell.data_type == "f" for cell in cells):
                if results is None:
                    twin = _workbook(data, calculated=True)[sheet.title]
                    twin.reset_dimensions()
                    results = enumerate(twin.iter_rows(), 1)
                saved = next(row for at, row in results if at == number)
                for i, (cell, result) in enumerate(zip(cells, saved, strict=True)):
                    if cell.data_type == "f":
                        missing = result.value is None and result.data_type == "n"
                        values[i] = UNCALCULATED if missing else _excel_cell(result)
            # A cell merged down several rows holds for each, but is stored in the first alone.
            for i, last in merged.get(number, ()):
                if i < len(values):
                    above[i] = (last, values[i])
            above = {i: each for i, each in above.items() if each[0] >= number}
            for i, (_, value) in above.items():
                values += [""] * (i + 1 - len(values))
                values[i] = value
            widest = max(widest, len(values))
            while values and values[-1] == "":
                values.pop()
            # Formatting alone can reach the last row or column of a sheet, so only its cost is limited.
            _check_size(number - 1 if values else 0, len(values))
            if number * widest > MOST_CELLS:
                _check_size(MOST_ROWS, MOST_COLUMNS)
            yield number, values
    except InputError:
        raise
    except Exception as error:
        raise _unreadable("an .xlsx workbook", error) from None


def _survey(sheet: Any) -> dict[int, list[tuple[int, int]]]:
    """The (column, last row) of the cells merged downwards, by first row. Refuses too long a sheet.

    openpyxl's streaming mode tells neither, and takes minutes to reach the end of a long sheet.
    """
    from openpyxl.utils import column_index_from_string

    merged: dict[int, list[tuple[int, int]]] = {}
    with sheet._get_source() as source:
        text = b""
        while chunk := source.read(2**22):
            text = text[-200:] + chunk  # a tag may lie across two chunks
            _check_size(max(map(int, _FAR_CELL.findall(text)), default=0) - 1, 0)
            for letters, first, last in _MERGED.findall(text):
                if first != last:
                    column = column_index_from_string(letters.decode()) - 1
                    merged.setdefault(int(first), []).append((column, int(last)))
    return merged


def _excel_cell(cell: Any) -> Cell:
    value = cell.value
    if type(value) in (int, float):
        power, unit = _shown_unit(cell.number_format or "")
        if unit:
            # The unit is kept, so that `rates = "percent"` does not scale the cell again.
            shown = Decimal(repr(value)).scaleb(power)
            return f"{shown:f}{unit}" if unit == "%" else plain(_cell(value)) + unit
    return _cell(value)


@lru_cache(maxsize=256)
def _shown_unit(form: str) -> tuple[int, str]:
    """The power of ten and the unit that a number format shows: 0.00% scales the cell, and 0"bp" does not."""
    codes = _LITERAL.sub("", form)
    if "%" in codes:
        return 2, "%"
    label = "".join(map("".join, _LITERAL.findall(form.split(";")[0]))).strip().lower()
    scaled = re.search("[0#],+(?![0#,])", codes)  # 0.0,,"m" shows the whole amount in millions
    return 0, label if label in FRACTIONS | MULTIPLES and not scaled else ""


def _parquet(data: bytes) -> Sheet:
    try:
        import pyarrow.parquet as pq
    except ImportError:
        raise InputError("reading Parquet needs the pyarrow package. Install it with pip.") from None
    try:
        file = pq.ParquetFile(io.BytesIO(data))
        about = file.metadata
        _check_size(about.num_rows, about.num_columns)
        if sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)) > MOST_UNPACKED_BYTES:
            raise InputError(f"the file unpacks to more than the limit of {MOST_UNPACKED_BYTES >> 20:,} MB.")
        return frame_sheet(file.read(use_threads=False).to_pandas())
    except InputError:
        raise
    except Exception as error:
        raise _unreadable("Parquet", error) from None


def frame_sheet(frame: "pd.DataFrame") -> Sheet:
    """A named index counts as columns. Rows are numbered from 1, by position."""
    _check_size(*frame.shape)
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    try:
        frame = frame.reset_index(named) if named else frame
        header = [_cell(name[-1] if isinstance(name, tuple) else name) for name in frame.columns]
        columns = [_column(frame.iloc[:, i]) for i in range(len(header))]
    except (ArithmeticError, ValueError, TypeError, RecursionError) as error:
        raise InputError(f"a cell or a label is not text, a number or a date ({error!r:.200}).") from None
    return Sheet(lambda: enumerate([header, *zip_longest(*columns)]))


def _column(series: "pd.Series[Any]") -> list[Cell]:
    # Through its shortest text, a float32 0.025 stays 0.025.
    single = str(series.dtype).lower() == "float32"
    values = series.to_numpy("float32", na_value=math.nan).astype(str).astype(float) if single else series
    return ["" if gap else _cell(value) for value, gap in zip(values.tolist(), series.isna(), strict=True)]


def _cell(value: Any) -> Cell:
    if type(value) is str:
        return value
    if value is None:
        return ""
    if isinstance(value, bool | Integral):
        return str(value)
    if isinstance(value, Real | Decimal):
        number = float(value)
        if math.isfinite(number) and not (number.is_integer() and abs(number) < 1e18):
            return number
        return f"{number:.0f}"
    if isinstance(value, dt.datetime) and value.tzinfo and value.time() != dt.time():
        return value.isoformat(timespec="seconds")  # perhaps midnight elsewhere, on another day
    if isinstance(value, dt.date):
        return (value.date() if isinstance(value, dt.datetime) else value).isoformat()
    if isinstance(value, bytes):
        return value.decode("utf-8", "surrogateescape")
    if (
        isinstance(value, Iterable)
        and not isinstance(value, str | dict | set)
        and getattr(value, "ndim", None) != 0
    ):
        return "|".join(plain(_cell(each)) for each in value)
    return str(value)


def plain(cell: Cell) -> str:
    """A cell as text that only one number fits: a stored 1.234 must not pass for 1,234."""
    return cell if isinstance(cell, str) else f"{cell!r}e0" if "e" not in repr(cell) else repr(cell)
