"""The closed set of values that nodes take and return. Anything else is refused, never guessed at."""

import copy
import dataclasses
import datetime as dt
import functools
from enum import Enum
from typing import Any

import numpy as np
import xarray as xr

from xvagraph._errors import WiringError
from xvagraph._frozen import Frozen, FrozenMap

SCALARS = frozenset({type(None), bool, int, float, str, dt.date})
_CONTAINERS = frozenset({list, tuple, dict, FrozenMap})
ALLOWED = (
    "Nodes take and return numbers, text, dates, enums, NumPy and xarray arrays, xvagraph's inputs, "
    "frozen dataclasses, and lists, tuples and dicts of these."
)


def is_record(value: Any) -> bool:
    """Whether `value` is an instance of a frozen dataclass."""
    return bool(getattr(getattr(type(value), "__dataclass_params__", None), "frozen", False))


def fields(value: Any) -> dict[str, Any]:
    if isinstance(value, Frozen):
        return value._content()
    kind: Any = type(value)
    found = {name: getattr(value, name) for name in _field_names(kind)}
    for name in getattr(value, "__dict__", found).keys() - found.keys():
        if not isinstance(getattr(type(value), name, None), functools.cached_property):
            raise WiringError(
                f"a {type(value).__qualname__} holds `{name}` outside its fields, where no cache key sees it. "
                "Make it a field."
            )
    return found


@functools.lru_cache(maxsize=256)
def _field_names(cls: Any) -> tuple[str, ...]:
    return tuple(field.name for field in dataclasses.fields(cls))


def plain(array: Any) -> Any:
    """An array, unless it has more to it than its values: a mask, named fields, or a subclass's arithmetic."""
    if array.dtype.kind == "V" or (
        isinstance(array, np.ndarray) and type(array) not in (np.ndarray, np.memmap)
    ):
        raise refusal(array)
    return array


def refusal(value: Any) -> WiringError:
    return WiringError(
        f"a {type(value).__module__}.{type(value).__qualname__} cannot be cached safely. {ALLOWED}"
    )


def snapshot(value: Any) -> Any:
    """A value as it is now, safe from later changes by whoever made it."""
    if type(value) in SCALARS or isinstance(value, Frozen | Enum | np.generic) or callable(value):
        return value
    if isinstance(value, xr.DataArray | xr.Dataset):
        value = value.compute()
    if not arrays(value) and isinstance(value, FrozenMap):
        return value
    copied = copy.deepcopy(value)
    for array in arrays(copied):
        array.flags.writeable = False
    return copied


def arrays(value: Any, *, numbers: bool = False) -> list[np.ndarray[Any, Any]]:
    """Every data array inside a value of the closed set, and with `numbers` every float as an array too."""
    found, pending = [], [value]
    for each in pending:
        kind = type(each)
        if kind is str:
            continue
        if isinstance(each, np.ndarray):
            found.append(plain(each))
            if numbers and each.dtype.kind == "O":
                pending += each.ravel().tolist()
        elif kind in _CONTAINERS:
            pending += each.values() if isinstance(each, dict) else each
        elif numbers and isinstance(each, float | np.inexact):
            found.append(np.asarray(each))
        elif kind in SCALARS:
            continue
        elif is_record(each):
            pending += fields(each).values()
        elif isinstance(each, xr.DataArray):
            data = each.variable.data
            pending.append(data if type(data) is np.ndarray else each.variable.values)
        elif isinstance(each, xr.Dataset):
            pending += [each.variables[name].values for name in each.data_vars]
        elif not isinstance(each, Frozen | Enum | np.generic):
            raise refusal(each)
    return found


def is_own(code: Any) -> bool:
    """Whether a function or class belongs to xvagraph itself."""
    return str(getattr(code, "__module__", "")).partition(".")[0] == "xvagraph"


def size_of(value: Any) -> int:
    """Roughly the bytes that a result holds."""
    return 500 + sum(array.nbytes for array in arrays(value))


def detached(value: Any) -> Any:
    """A copy that shares only read-only arrays with the original, so that the cache cannot be changed."""
    if isinstance(value, xr.DataArray | xr.Dataset):
        for array in (*arrays(value), *(each.values for each in value.coords.variables.values())):
            array.flags.writeable = False
        return value.copy(deep=False)
    if isinstance(value, np.ndarray):
        view = value.view()
        view.flags.writeable = False
        return view
    if type(value) is dict:
        return {key: detached(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(detached(item) for item in value)
    if is_record(value):
        return rebuild(type(value), {name: detached(item) for name, item in fields(value).items()})
    return value


def rebuild(cls: type, values: dict[str, Any]) -> Any:
    """An input or a frozen dataclass from fields that were checked when it was first made."""
    if issubclass(cls, Frozen):
        return cls.model_construct(**values)
    record = object.__new__(cls)
    for name, value in values.items():
        object.__setattr__(record, name, value)
    return record
