"""Digests of values: equal digests mean equal content, in any process."""

import hashlib
from collections.abc import Callable
from enum import Enum
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from xvagraph._frozen import Frozen, FrozenMap
from xvagraph.graph._values import SCALARS, fields, is_own, is_record, plain, refusal

#: Gives the digest of a user's function or class, with all the code that it calls.
CodeDigest = Callable[[Any], str]

_MANY = 16
#: Equal floats can differ, as 0.0 and -0.0 do.
_EXACTLY_EQUAL = SCALARS - {float}


def sha(text: str) -> str:
    """128 bits of SHA-256, in hex."""
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:32]


def digest(value: Any, code: CodeDigest) -> str:
    """The digest of a value of the closed set, or of a function. It covers the code of users' classes."""
    found: dict[int, Any] = {}
    text = repr(_canonical(value, found))
    return sha(text + "".join(code(each) for each in found.values()))


def _canonical(value: Any, found: dict[int, Any]) -> Any:
    """A form whose `repr` identifies the value. Users' code that it meets is added to `found`.

    Whatever is not a scalar or a plain container becomes bytes, which no value of the closed set can be.
    """
    kind = type(value)
    if kind in SCALARS:
        return value
    if kind is tuple and len(value) >= _MANY and isinstance(value[0], Frozen):
        return sha(f"table{_column(value, found)!r}").encode()
    if kind is tuple or kind is list:
        return kind([item if type(item) in SCALARS else _canonical(item, found) for item in value])
    if kind is dict or kind is FrozenMap:
        return {
            _canonical(key, found): item if type(item) in SCALARS else _canonical(item, found)
            for key, item in value.items()
        }
    if isinstance(value, Frozen):
        return _frozen(value, found)
    if isinstance(value, np.ndarray | np.generic):
        return _array(value, found)
    if isinstance(value, xr.DataArray):
        return _tagged(kind, (value.name, value.variable, dict(value.coords.variables)), found)
    if isinstance(value, xr.Dataset):
        return _tagged(kind, (dict(value.variables), sorted(map(str, value.coords)), value.attrs), found)
    if isinstance(value, xr.Variable):
        return _tagged(xr.Variable, (value.dims, value.values, value.attrs), found)
    if isinstance(value, Enum):
        return _tagged(kind, value.name, found)
    if is_record(value):
        return _tagged(kind, fields(value), found)
    if callable(value):
        return _mention(value, found)
    raise refusal(value)


def _column(items: tuple[Any, ...], found: dict[int, Any]) -> Any:
    """Many values at once. Stock inputs go field by field, since a book leaves most fields at their defaults."""
    kinds: dict[Any, None] = dict.fromkeys(map(type, items))
    if len(kinds) == 1 and type(items[0]) in _EXACTLY_EQUAL and items.count(items[0]) == len(items):
        return "all", len(items), items[0]
    if kinds.keys() <= SCALARS:
        return "each", items
    if not all(issubclass(kind, Frozen) and is_own(kind) for kind in kinds):
        return "each", [_canonical(item, found) for item in items]
    names = {kind: place for place, kind in enumerate(kinds)}
    tables = {
        _about(kind)[0]: [
            _column(field, found)
            for field in zip(*(item._values() for item in items if type(item) is kind), strict=True)
        ]
        for kind in kinds
    }
    return "rows", [names[type(item)] for item in items], tables


def _mention(code: Any, found: dict[int, Any]) -> bytes:
    """Stands for a function or class by its place in `found`, since two may share a name."""
    found[id(code)] = code
    return b"code %d" % list(found).index(id(code))


def _tagged(kind: type, content: Any, found: dict[int, Any]) -> bytes:
    name, is_users = _about(kind)
    return sha(f"{name}{_canonical((kind, content) if is_users else content, found)!r}").encode()


@lru_cache(maxsize=256)
def _about(kind: Any) -> tuple[str, bool]:
    return f"{kind.__module__}.{kind.__qualname__}", not is_own(kind) and not kind.__module__.startswith(
        "xarray."
    )


def _frozen(value: Frozen, found: dict[int, Any]) -> bytes:
    # Inputs cannot change, so each remembers its digest. The code of a user's class can, so that is not kept.
    try:
        remembered: bytes | tuple[bytes, dict[int, Any]] = object.__getattribute__(value, "_digest")
    except AttributeError:
        inside: dict[int, Any] = {}
        tag = _tagged(type(value), value._values(), inside)
        remembered = (tag, inside) if inside else tag  # a tuple for each trade would keep the collector busy
        object.__setattr__(value, "_digest", remembered)
    if isinstance(remembered, bytes):
        return remembered
    return remembered[0] + b"".join(_mention(code, found) for code in remembered[1].values())


def _array(array: Any, found: dict[int, Any]) -> bytes:
    if plain(array).dtype.kind in "OUT":
        return sha(f"objects{array.shape}{_canonical(array.tolist(), found)!r}").encode()
    hasher = hashlib.sha256(f"{type(array).__name__}{array.dtype.str}{array.shape}".encode())
    hasher.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return hasher.digest()[:16]
