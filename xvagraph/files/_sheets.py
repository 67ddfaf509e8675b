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
from functools import partial
from itertools import zip_longest
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, TypeAlias

from xvagraph._errors import InputError
from xvagraph.files._reading import MOST_CELLS, MOST_COLUMNS, MOST_ROWS, MOST_UNPACKED_BYTES, Reading
from xvagraph.files._text import decoded

if TYPE_CHECKING:
    import pandas as pd

#: Text as it was written, or a fraction that its file stores as a number. An empty cell is "".
Cell: TypeAlias = str | float
Row: TypeAlias = tuple[int, Sequence[Cell]]

UNCALCULATED = "#UNCALCULATED"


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
    _check_size(text.count("\n") - 1, 0)
    return [Sheet(partial(_csv_rows, text, separator), separator=separator) for separator in ",;\t|"]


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
    lines = (
        padding.sub('"', line[0]) if '" ' in line[0] else line[0] for line in re.finditer(".*\n|.+", text)
    )
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    number = 1
    try:
        for cells in reader:
            if len(cells) > MOST_COLUMNS:
                _check_size(0, len(cells))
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
    try:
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


def _excel_cell(cell: Any) -> Cell:
    value = cell.value
    if type(value) in (int, float) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        # The cell shows 2.5% and holds 0.025, which `rates = "percent"` must not scale again.
        return f"{Decimal(repr(value)).scaleb(2):f}%"
    return _cell(value)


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
