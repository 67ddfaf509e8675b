"""The history of realised initial margin, and the forecasts that earlier runs stored."""

import datetime as dt
import json
import os
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from xvagraph._arrays import Floats
from xvagraph._errors import InputError, Problems, choices
from xvagraph.files._cells import Column
from xvagraph.files._reading import MOST_UNPACKED_BYTES, Reading
from xvagraph.files._table import Layout, Record, Source, read_table
from xvagraph.files._text import file_bytes
from xvagraph.inputs._initial_margin import MARGIN_CLASSES, SIDES

MAPS_FILE, MAPS_FORMAT = "initial_margin.json", 1
#: The null distribution of a test is simulated on all its observations.
MOST_OBSERVATIONS = 5000

HISTORY = Layout(
    name="history",
    kinds={
        "forecast": Column.text,
        "date": Column.date,
        "netting_set": Column.text,
        "horizon": Column.text,
        **dict.fromkeys(("value", *(f"value_{name}" for name in MARGIN_CLASSES), *SIDES), Column.amount),
    },
    required=("forecast", "date", "netting_set"),
    aliases={"run": "forecast", "npv": "value", "im_received": "received", "im_posted": "posted"},
)
_MONTH = 365.25 / 12


@dataclass(frozen=True)
class ClassMap:
    """A margin class's fit on two dates, as `VarianceMap` holds it, its `weights` [side, date] and its `value`."""

    estimator: str
    origin: Floats
    unit: Floats
    table: Floats
    weights: Floats
    value: float


@dataclass(frozen=True)
class Observation:
    """What was `realised` by side on a `date`, and the forecast for it that was `made` earlier.

    The forecast is given on the two dates of its grid around `date`, and `shares` interpolate between them.
    `fixed` is by [side, date], and `percentiles` by [side, date, percent].
    """

    netting_set: str
    horizon: str
    made: dt.date
    date: dt.date
    realised: dict[str, float]
    shares: Floats
    classes: tuple[ClassMap, ...]
    fixed: Floats
    percentiles: Floats


class _Maps(NamedTuple):
    path: Path
    made: dt.date
    days: Floats
    sets: dict[str, Any]


def read_history(source: Source, reading: Reading) -> list[Observation]:
    """In the order of set, horizon and date. Forecasts are found from the table's folder, and read one at a time."""
    table, problems = read_table(source, HISTORY, reading), Problems()
    if not table.rows:
        raise InputError(f"{table.name} has a header but no observations. Add a row for each.")
    folder = Path(source).parent if isinstance(source, str | os.PathLike) else Path()
    by_forecast = defaultdict(list)
    for record in table.records(problems):
        if not record.bad:
            by_forecast[folder / record.values["forecast"].replace("\\", "/")].append(record)
    tests: dict[tuple[str, str], dict[dt.date, tuple[str, Observation]]] = defaultdict(dict)
    for path, records in by_forecast.items():
        with problems.gather(records[0].where):
            maps = _maps(path / MAPS_FILE if os.path.isdir(path) else path)  # noqa: PTH112 (is_dir can raise)
            for record in records:
                with problems.gather(record.where):
                    each = _observation(record, maps)
                    first, _ = tests[each.netting_set, each.horizon].setdefault(
                        each.made, (record.where, each)
                    )
                    if first != record.where:
                        raise InputError(
                            f'the forecast of {each.made} for "{each.netting_set}" already has an outcome at the '
                            f"horizon {each.horizon} ({first}). Keep one, or tell them apart in a column `horizon`."
                        )
    for (name, horizon), rows in tests.items():
        if len(rows) > MOST_OBSERVATIONS:
            problems.append(
                f'{table.name} has {len(rows):,} rows for "{name}" at the horizon {horizon}, and the limit is '
                f"{MOST_OBSERVATIONS:,}. Keep fewer forecasts."
            )
    problems.raise_any()
    return [tests[key][made][1] for key in sorted(tests) for made in sorted(tests[key])]


def _maps(path: Path) -> _Maps:
    data = file_bytes(path, MOST_UNPACKED_BYTES)
    try:
        stored = json.loads(data)
        if stored["format"] > MAPS_FORMAT:
            raise InputError(
                f"{path} has the format {stored['format']}, of a later xvagraph. Upgrade to read it."
            )
        if not stored["netting_sets"]:
            raise InputError(f"{path} is of a run that forecast no initial margin. Name another run.")
        days = _numbers(stored["days"], len(stored["days"]))
        if len(days) < 2 or days[0] or (np.diff(days) <= 0).any():
            raise ValueError
        return _Maps(path, dt.date.fromisoformat(stored["date"]), days, dict(stored["netting_sets"]))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, RecursionError, OverflowError):
        raise _damaged(path) from None


def _observation(record: Record, maps: _Maps) -> Observation:
    cells = record.values
    name, date = cells["netting_set"], cells["date"]
    if name not in maps.sets:
        raise InputError(
            f'{maps.path} has no forecast for "{name}". {choices(name, maps.sets, "Netting sets")}'
        )
    if not 0 < (day := (date - maps.made).days) <= maps.days[-1]:
        raise InputError(
            f"{date} is not among the {maps.days[-1]:,.0f} days after {maps.made}, which {maps.path} covers. "
            "Give the date on which the margin was realised."
        )
    realised = {side: cells[side] for side in SIDES if side in cells}
    if not realised or min(realised.values()) <= 0:
        raise InputError(
            "give the margin `received`, `posted` or both, as amounts above zero. Leave empty a side that had none."
        )
    after = int(np.searchsorted(maps.days, day))
    near, stored = slice(after - 1, after + 1), maps.sets[name]
    share = (day - maps.days[after - 1]) / (maps.days[after] - maps.days[after - 1])
    months = round(day / _MONTH)
    try:
        values = _values(cells, list(stored["classes"]))
        return Observation(
            name,
            # A month's forecast falls due a few days early or late, and is still a month's.
            cells.get("horizon", f"{months}M" if months and abs(day - months * _MONTH) <= 5 else f"{day}D"),
            maps.made,
            date,
            realised,
            np.array([1 - share, share]),
            tuple(_class_map(stored["classes"][each], near, value) for each, value in values.items()),
            _numbers([side[near] for side in stored["fixed"]], 2, 2),
            _numbers([side[near] for side in stored["percentiles"]], 2, 2, 101),
        )
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, IndexError, OverflowError):
        raise _damaged(maps.path) from None


def _values(cells: dict[str, Any], classes: list[str]) -> dict[str, float]:
    given = {name: value for name, value in cells.items() if name.startswith("value")}
    columns = [f"value_{name}" for name in classes]
    if len(classes) == 1 and given.keys() == {"value"}:
        return {classes[0]: given["value"]}
    if not set(columns) <= given.keys() or any(given[name] for name in given.keys() - {"value", *columns}):
        wanted = ", ".join(f"`{name}`" for name in (["value"] if len(classes) == 1 else columns))
        raise InputError(
            f"the forecast needs the realised value of its own trades, in {wanted}. Fill in that, and no other class."
        )
    return {name: given[column] for name, column in zip(classes, columns, strict=True)}


def _class_map(stored: dict[str, Any], near: slice, value: float) -> ClassMap:
    points = {"regression": 3, "kernel": max(len(stored["table"][0]), 1)}[stored["estimator"]]
    origin, unit = (_numbers(stored[name][near], 2) for name in ("origin", "unit"))
    if (unit <= 0).any():
        raise ValueError
    weights = _numbers([side[near] for side in stored["weights"]], 2, 2)
    return ClassMap(
        stored["estimator"], origin, unit, _numbers(stored["table"][near], 2, points), weights, value
    )


def _numbers(stored: Any, *shape: int) -> Floats:
    found = np.array(stored, dtype=float)
    if found.shape != shape or not np.isfinite(found).all():
        raise ValueError
    return found


def _damaged(path: Path) -> InputError:
    return InputError(f"{path} is not a whole {MAPS_FILE}. Name that file of a run, or the run's folder.")
