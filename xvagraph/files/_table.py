"""The one table reader: finds the header in a source, and keeps the rows below it."""

import hashlib
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from xvagraph._errors import InputError, Problems, choices
from xvagraph.files._cells import Column, Kind, is_numeric
from xvagraph.files._reading import MOST_BYTES, MOST_TITLE_ROWS, Reading, setting
from xvagraph.files._sheets import Cell, Row, Sheet, frame_sheet, sheets
from xvagraph.files._text import file_bytes, keyword, quoted

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"

#: \udca0 is a no-break space that is still in its code page.
_BLANKS = " \t\xa0\udca0\x00\x1a\ufeff"
_TOTALS = {"total", "totals", "grandtotal", "sum"}
_SPLIT_NUMBER = re.compile(r"(?:^|,)-?\d+,\d")
_UNIT = re.compile(r"[(\[%]")


@dataclass(frozen=True)
class Layout:
    """The columns of one kind of table.

    An alias stands for a column that is absent. No stranger may start with one of `prefixes`.
    """

    name: str
    kinds: Mapping[str, Kind]
    required: tuple[str, ...]
    aliases: Mapping[str, str] = field(default_factory=dict)
    prefixes: tuple[str, ...] = ()

    @cached_property
    def _by_keyword(self) -> dict[str, str]:
        return {keyword(name): name for name in self.kinds}

    def positions(self, header: Sequence[Cell]) -> list[tuple[str, int]]:
        """The known columns of a header, each with its place."""
        words = [keyword(str(cell)[:100]) if "%" not in str(cell) else "" for cell in header]
        found = [(self._by_keyword[word], i) for i, word in enumerate(words) if word in self._by_keyword]
        present = {name for name, _ in found}
        aliases = {keyword(alias): name for alias, name in self.aliases.items() if name not in present}
        return found + [(aliases[word], i) for i, word in enumerate(words) if word in aliases]

    def meant(self, title: str, present: set[str]) -> str | None:
        """The absent column that a stranger's title looks like."""
        absent = {word: name for word, name in self._by_keyword.items() if name not in present}
        word = keyword(_UNIT.split(title[:100])[0])
        claimed = re.split("[ _-]", title.strip().lower())[0] in self.prefixes
        near = [known for known in absent if sorted(known) == sorted(word)]
        near += get_close_matches(word, absent, n=1, cutoff=0.0 if claimed else 0.8)
        return absent[near[0]] if near else None


@dataclass(frozen=True)
class Record:
    """The filled cells of a row, parsed. `bad` names the columns whose cells could not be."""

    where: str
    values: dict[str, Any]
    bad: tuple[str, ...]


@dataclass(frozen=True)
class Table:
    """Rows under a known header. `digest` is the SHA-256 of the file, or of a DataFrame's cells."""

    name: str
    digest: str
    rows: list[Row]
    columns: dict[str, Column]
    flaws: Mapping[int, str]
    required: tuple[str, ...]

    def records(self, problems: Problems) -> Iterator[Record]:
        """Every row, with what is wrong with its cells noted in `problems`."""
        columns = [(name, column.position, column.memo, column) for name, column in self.columns.items()]
        for number, cells in self.rows:
            where = f"{self.name}, row {number}"
            values = {}
            errors = {}
            size = len(cells)
            for name, position, memo, column in columns:
                if position < size and (cell := cells[position]) != "":
                    value = memo[cell] if cell in memo else column.parse(cell)
                    if type(value) is InputError:
                        errors[name] = f"{where}, column `{name}`: {value}"
                    elif value is not None:
                        values[name] = value
            for name in self.required:
                if name not in values and name not in errors:
                    errors[name] = f"{where}: `{name}` is empty. Fill it in, or remove the row."
            if number in self.flaws:
                errors = {"": f"{where} {self.flaws[number]}"}
            problems.extend(errors.values())
            yield Record(where, values, tuple(errors))


def read_table(source: Source, layout: Layout, reading: Reading) -> Table:
    """Raises `InputError` if the source holds no such table. Faults in rows wait for `records`."""
    failure = Problems()
    if isinstance(source, str | os.PathLike):
        name = Path(source).name
        data = file_bytes(Path(source), MOST_BYTES)
        with failure.gather(name):
            return _table(name, data, sheets(data, reading), layout, reading)
    else:
        import pandas as pd

        if not isinstance(source, pd.DataFrame):
            raise InputError(f"`{layout.name}` must be a path or a DataFrame, not a {type(source).__name__}.")
        name = f"the {layout.name} DataFrame"
        with failure.gather(name):
            sheet = frame_sheet(source)
            data = ascii(list(sheet.rows())).encode()
            return _table(name, data, [sheet], layout, reading)
    raise InputError(*failure)


def _table(name: str, data: bytes, views: list[Sheet], layout: Layout, reading: Reading) -> Table:
    sheet, skipped, header = _header(views, layout, reading)
    name = f'{name}, sheet "{sheet.name}"' if sheet.name and len(views) > 1 else name
    positions = _positions(header, layout, reading)
    rows = [row for row in islice(sheet.rows(), skipped + 1, None) if _is_data(row[1], header)]
    if rows and _is_total(
        rows[-1][1], {i for key, i in positions.items() if not is_numeric(layout.kinds[key])}
    ):
        rows.pop()
    misspelt = _misspelt(header, rows, positions, layout, reading)
    missing = [key for key in layout.required if key not in positions and key not in misspelt]
    if missing:
        titles = ", ".join(quoted(cell) for cell in header[:20] if cell != "")
        needs = ", ".join(f"`{key}`" for key in missing)
        raise InputError(*misspelt.values(), f"the header lacks {needs}. It has {titles}.")
    if misspelt:
        # The rows would only repeat that the column is missing.
        raise InputError(*misspelt.values())
    columns: dict[str, Column] = {}
    for key, position in positions.items():
        columns[key] = Column(position, layout.kinds[key], rows, columns, reading, sheet.separator)
    flaws = dict(_overflows(rows, header, sheet.separator))
    if rows and _is_units(rows[0][1], positions[layout.required[0]]):
        flaws[rows[0][0]] = (
            f"looks like a row of units, since it has no figure and no `{layout.required[0]}`. "
            "Fill that in, or remove the row and write cells like 2.5% or 10m."
        )
    return Table(name, hashlib.sha256(data).hexdigest(), rows, columns, flaws, layout.required)


def _header(views: list[Sheet], layout: Layout, reading: Reading) -> tuple[Sheet, int, Sequence[Cell]]:
    """The sheet and the row, near its top, that name the most columns."""
    if reading.sheet is not None and views and views[0].name:
        titles = [view.name for view in views]
        views = [view for view in views if view.name.lower() == reading.sheet.lower()]
        if not views:
            raise InputError(
                f'there is no sheet "{reading.sheet}". {choices(reading.sheet, titles, "Sheets")}'
            )
    found = []
    failures = []
    for view in views:
        best: tuple[tuple[int, int], int, Sequence[Cell]] = ((0, 0), 0, ())
        try:
            for i, (_, cells) in enumerate(islice(view.rows(), MOST_TITLE_ROWS + 1)):
                names = {name for name, _ in layout.positions(cells)}
                score = (len(names & set(layout.required)), len(names))
                if score > best[0]:
                    best = (score, i, cells)
        except InputError as error:
            failures.append(error)  # it may only be the wrong separator
        if best[2]:
            found.append((*best, view))
    if not found:
        wanted = ", ".join(f"`{name}`" for name in layout.required)
        raise (
            failures[0]
            if failures
            else InputError(
                f"no header was found. Give the table a row of column names, with {wanted}, "
                f"and at most {MOST_TITLE_ROWS} rows above it."
            )
        )
    complete = [each for each in found if each[3].name and each[0][0] == len(layout.required)]
    if len(complete) > 1:
        found = [each for each in complete if keyword(each[3].name) == keyword(layout.name)]
        if not found:
            titles = [each[3].name for each in complete]
            raise InputError(
                f"{len(titles)} sheets hold such a table. Choose one under [files] in the job file: "
                f'{layout.name} = {{ path = "...", sheet = "{titles[0]}" }}. Sheets: {", ".join(titles)}.'
            )
    _, skipped, header, sheet = max(found, key=lambda each: each[0])
    return sheet, skipped, header


def _positions(header: Sequence[Cell], layout: Layout, reading: Reading) -> dict[str, int]:
    ignored = {keyword(title) for title in reading.ignore_columns}
    positions: dict[str, int] = {}
    for name, i in layout.positions(["" if keyword(str(cell)) in ignored else cell for cell in header]):
        if positions.setdefault(name, i) != i:
            raise InputError(
                f"the columns {quoted(header[positions[name]])} and {quoted(header[i])} both give `{name}`. "
                "Remove or rename one."
            )
    return positions


def _is_data(cells: Sequence[Cell], header: Sequence[Cell]) -> bool:
    """Whether a row is more than a gap, a comment, a code fence, or the header again."""
    filled = (cell for cell in cells if cell != "" and str(cell).strip(_BLANKS))
    first = next(filled, None)
    if first is None or cells == header:
        return False
    return not (str(first).startswith(("# ", "```")) and next(filled, None) is None)


def _is_total(cells: Sequence[Cell], texts: set[int]) -> bool:
    """Whether a row says "Total" and has nothing else in the columns, at `texts`, that name things."""
    filled = [(i, keyword(str(cell))) for i, cell in enumerate(cells) if str(cell).strip()]
    return filled[0][1] in _TOTALS and not any(i in texts for i, _ in filled[1:])


def _is_units(cells: Sequence[Cell], key: int) -> bool:
    """Whether a row has no figure, and nothing in the column, at `key`, that names it."""
    return not any(cells[key : key + 1]) and not re.search("[0-9]", "".join(map(str, cells)))


def _misspelt(
    header: Sequence[Cell], rows: list[Row], positions: dict[str, int], layout: Layout, reading: Reading
) -> dict[str, str]:
    """A message for each column that a filled stranger looks like."""
    ignored = {keyword(title) for title in reading.ignore_columns}
    messages = {}
    for i, title in enumerate(map(str, header)):
        if i in positions.values() or keyword(title) in ignored:
            continue
        meant = layout.meant(title, set(positions))
        if meant and (meant in layout.required or any(i < len(row) and row[i] != "" for _, row in rows)):
            units = " Units go in the cells, as in 2.5% or 10m." if _UNIT.search(title) else ""
            messages[meant] = (
                f"the column {quoted(title.strip())} is unknown. Did you mean `{meant}`?{units} Rename it, "
                f"or to leave it unread, {setting('ignore_columns', quoted(title.strip())[1:-1])}."
            )
    return messages


def _overflows(rows: list[Row], header: Sequence[Cell], separator: str) -> Iterator[tuple[int, str]]:
    """Rows that a separator inside a cell has shifted to the right."""
    size = len(header)
    usual = max(size, min((len(cells) for _, cells in rows), default=0))
    shown = "a tab" if separator == "\t" else f'"{separator}"'
    for number, cells in rows if separator else ():
        # What falls off the end may be empty cells, so a long row is also searched for a split number.
        split = separator == "," and len(cells) > usual and _SPLIT_NUMBER.search(",".join(map(str, cells)))
        if split or (len(cells) > size and any(str(cell).strip() for cell in cells[size:])):
            remedy = f"Put quotes around any cell that holds {shown}, such as a number or a list."
            yield number, f"has {len(cells)} cells, but the header has {size}. {remedy}"
