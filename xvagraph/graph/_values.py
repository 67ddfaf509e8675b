"""The closed set of values that nodes take and return. Anything else is refused, never guessed at."""

import copy
import dataclasses
import datetime as dt
from collections.abc import Iterator
from enum import Enum
from typing import Any

import numpy as np
import xarray as xr

from xvagraph._errors import WiringError
from xvagraph._frozen import Frozen

SCALARS = frozenset({type(None), bool, int, float, str, dt.date})
ALLOWED = (
    "Nodes take and return numbers, text, dates, enums, NumPy and xarray arrays, xvagraph's inputs, "
    "frozen dataclasses, and lists, tuples and dicts of these."
)


def is_record(value: Any) -> bool:
    """Whether `value` is an instance of a frozen dataclass."""
    return dataclasses.is_dataclass(value) and getattr(type(value), "__dataclass_params__", None) is not None and (
        type(value).__dataclass_params__.frozen  # type: ignore[union-attr]
    )


def fields(value: Any) -> dict[str, Any]:
    if isinstance(value, Frozen):
        return value._content()
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}


def refusal(value: Any) -> WiringError:
    return WiringError(f"a {type(value).__module__}.{type(value).__qualname__} cannot be cached safely. {ALLOWED}")


def snapshot(value: Any) -> Any:
    """An argument as it is now, safe from later changes by the caller."""
    if type(value) in SCALARS or isinstance(value, Frozen | Enum | np.generic) or callable(value):
        return value
    if isinstance(value, xr.DataArray | xr.Dataset):
        value = value.compute()
    copied = copy.deepcopy(value) if isinstance(value, _COPIED) or is_record(value) else value
    for array in arrays(copied):
        array.flags.writeable = False
    return copied


_COPIED = (np.ndarray, xr.DataArray, xr.Dataset, list, tuple, dict)


def arrays(value: Any) -> Iterator[np.ndarray[Any, Any]]:
    """Every data array inside a value, which must belong to the closed set."""
    if isinstance(value, np.ndarray):
        yield value
    elif type(value) in SCALARS or isinstance(value, Frozen | Enum | np.generic):
        return
    elif isinstance(value, xr.DataArray):
        yield value.variable.values
    elif isinstance(value, xr.Dataset):
        yield from (each.values for name, each in value.variables.items() if name not in value.coords)
    elif isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            if type(item) not in SCALARS:
                yield from arrays(item)
    elif is_record(value):
        yield from arrays(fields(value))
    else:
        raise refusal(value)
