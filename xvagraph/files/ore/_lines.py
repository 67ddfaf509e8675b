"""The files of quotes and of fixings: a date, a name and a value on each line."""

import datetime as dt
import hashlib
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from xvagraph._errors import InputError, Problems
from xvagraph.files._reading import MOST_BYTES
from xvagraph.files._text import cleaned, decoded, file_bytes, quoted
from xvagraph.files.ore._values import date, index_name, number
from xvagraph.inputs._fixings import Fixings, fixing_fault

_MOST_FAULTS = 10


class Line(NamedTuple):
    file: str
    number: int
    date: dt.date
    name: str
    value: str

    @property
    def where(self) -> str:
        return f"{self.file}, line {self.number}"


class LineFile:
    def __init__(self, path: Path) -> None:
        self.path, self._data = path, file_bytes(path, MOST_BYTES)
        self.digest = hashlib.sha256(self._data).hexdigest()

    def lines(self) -> Iterator[Line]:
        """Raises at the end for the lines that are malformed. Values stay text until they are needed."""
        name, faults = self.path.name, Problems()
        with faults.gather(name):
            text = decoded(self._data)
        faults.raise_any()
        for mark in ',;"':
            text = text.replace(mark, " ")
        for position, line in enumerate(text.split("\n"), 1):
            try:
                cells = line.split()
                if not cells or cells[0][0] == "#" or not line.strip("\x1a\x00 "):
                    continue
                if len(cells) != 3:
                    raise InputError(
                        f"{quoted(' '.join(cells))} is not a date, a name and a value with a decimal point. "
                        "Correct it, or start it with #."
                    )
                yield Line(name, position, date(cells[0]), cleaned(cells[1]), cells[2])
            except InputError as error:
                faults.append(f"{name}, line {position}: {error}")
                if len(faults) == _MOST_FAULTS:
                    break
        faults.raise_any()


def _value(lines: list[Line]) -> float:
    """The value on which the lines of one name and date agree."""
    values = []
    for line in lines:
        try:
            values.append(number(line.value))
        except InputError as error:
            raise InputError(f"{line.where}: {line.name:.100}: {error}") from None
        if values[-1] != values[0]:
            raise InputError(
                f"{line.where}: {line.name:.100} is {line.value} on {line.date}, but {lines[0].value} in "
                f"{lines[0].where}. Keep one of them."
            )
    return values[0]


class Quotes:
    """The quotes of one day, by ORE's names."""

    def __init__(self, files: list[LineFile], today: dt.date) -> None:
        self.source = ", ".join(file.path.name for file in files)
        self._lines: dict[str, list[Line]] = {}
        other = None
        for line in (line for file in files for line in file.lines()):
            if line.date == today:
                self._lines.setdefault(line.name, []).append(line)
            else:
                other = line
        if not self._lines:
            found = f" {other.where} is of {other.date}." if other else ""
            raise InputError(f"{self.source} has no quotes of the asofDate, {today}.{found} Check the file.")

    def __contains__(self, name: str) -> bool:
        return name in self._lines

    def __getitem__(self, name: str) -> float:
        if name not in self._lines:
            raise InputError(f'the quote "{name:.200}" is not in {self.source}. Add it.')
        return _value(self._lines[name])

    def where(self, name: str) -> str:
        return self._lines[name][0].where

    def starting(self, prefix: str) -> list[str]:
        return [name for name in self._lines if name.startswith(prefix)]


def _history_name(name: str) -> str:
    """As ORE calls it."""
    name = re.sub("^FX/(...)(...)/(.*)", r"FX-\3-\1-\2", name)
    return index_name(re.sub("^inflation/", "", re.sub("^commodity/", "COMM-", name)))


def read_fixings(
    files: list[LineFile], names: Iterable[str], last: dt.date, problems: Problems
) -> dict[str, Fixings]:
    """The fixings of the indices and assets of those `names`, up to the date `last`."""
    wanted = {_history_name(each): each for each in names}
    found: dict[str, dict[dt.date, list[Line]]] = {}
    for file in files:
        with problems.gather():
            for line in file.lines():
                if line.date <= last and (name := wanted.get(index_name(line.name))):
                    # ORE takes any day of a month for that month's index.
                    day = line.date.replace(day=1) if name.startswith("inflation/") else line.date
                    found.setdefault(name, {}).setdefault(day, []).append(line)
    fixings = {}
    for name, by_date in found.items():
        rates = {}
        for day, lines in by_date.items():
            with problems.gather():
                if fault := fixing_fault(name, day, rate := _value(lines)):
                    raise InputError(f"{lines[0].where}: {fault}")
                rates[day] = rate
        fixings[name] = Fixings(rates=rates, source=", ".join(file.path.name for file in files))
    return fixings
