"""Digests of code: a function, and every function, class and constant that it can reach.

The walk follows live objects, not files, so it also sees what a notebook redefines.
"""

import dataclasses
import datetime as dt
import dis
import functools
import importlib
import inspect
import itertools
import logging
import re
import sys
from collections.abc import Iterator
from decimal import Decimal
from enum import Enum
from pathlib import Path, PurePath
from types import BuiltinFunctionType, CodeType, FunctionType, GenericAlias, MethodType, ModuleType, UnionType
from typing import Any

import numpy as np
from pydantic import BaseModel

from xvagraph._errors import WiringError
from xvagraph._frozen import Frozen
from xvagraph.graph._digest import digest, sha
from xvagraph.graph._dims import Dims
from xvagraph.graph._libraries import OWN_CODE, files_digest, library_digest
from xvagraph.graph._nodes import Node
from xvagraph.graph._values import SCALARS, is_record

#: Immutable values that their `repr` identifies.
_PRINTABLE = (
    *(bytes, complex, range, slice, type(...), dt.date, dt.timedelta, Decimal, PurePath),
    *(np.dtype, np.ufunc, Dims, logging.Logger),
)
#: Where decorators and descriptors keep the function that they wrap.
_WRAPPED = ("__wrapped__", "__func__", "py_func", "pyfunc", "func")
_LOOKUP_BY_NAME = {"globals", "eval", "exec"}
#: Among the names that a function uses, this one means that it may reach any member of a module.
_ANY_NAME = "getattr"
_METHODS = (FunctionType, staticmethod, classmethod, property)
_GENERATED = {"__init__", "__repr__", "__eq__", "__hash__", "__setattr__", "__delattr__", "__replace__"}


class CodeDigests:
    """Digests that hold for one computation. Code may be edited between two."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, str]] = {}
        #: Every class of a user's that the code reaches and of which a result may be an instance.
        self.classes: dict[type, None] = {}

    def __call__(self, code: Any) -> str:
        if id(code) not in self._known:
            walk = _Walk()
            self._known[id(code)] = code, sha(OWN_CODE + walk.text(code, "a node"))
            self.classes.update(dict.fromkeys(walk.classes))
        return self._known[id(code)][1]


class _Walk:
    def __init__(self) -> None:
        self._seen: dict[int, tuple[int, Any]] = {}
        self.classes: list[type] = []

    def text(self, value: Any, where: str) -> str:
        """A text that changes whenever `value`, or anything that it refers to, does."""
        if type(value) in SCALARS or isinstance(value, _PRINTABLE):
            return repr(value)
        if isinstance(value, re.Pattern):
            return repr((value.pattern, value.flags))
        if isinstance(value, set | frozenset):
            return f"set{sorted(_Walk().text(item, where) for item in value)}"
        if isinstance(value, list | tuple | dict):
            items = [item for pair in value.items() for item in pair] if isinstance(value, dict) else value
            return f"{self.text(type(value), where)}{[self.text(item, where) for item in items]}"
        if isinstance(value, CodeType):
            shape = (
                value.co_code,
                value.co_exceptiontable,
                value.co_names,
                value.co_varnames,
                value.co_argcount,
            )
            return f"{shape}{value.co_freevars}{self.text(value.co_consts, where)}"
        if isinstance(value, ModuleType):
            if id(value) in self._seen:
                return f"seen {self._seen[id(value)][0]}"
            self._seen[id(value)] = len(self._seen), value
            return self._module(value, {_ANY_NAME})
        if not callable(value) or is_record(value) or isinstance(value, Frozen):
            return self._data(value, where)
        if id(value) in self._seen:
            return f"seen {self._seen[id(value)][0]}"
        self._seen[id(value)] = len(self._seen), value
        return sha(self._callable(value, where))

    def _callable(self, value: Any, where: str) -> str:
        if isinstance(value, Node):
            return self.text((value.function, getattr(value, "_merge", None)), where)
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, functools.partial):
            return self.text((value.func, value.args, value.keywords), where)
        if isinstance(value, MethodType | BuiltinFunctionType):
            return self.text((getattr(value, "__func__", value.__name__), value.__self__), where)
        return self._data(value, where)

    def _data(self, value: Any, where: str) -> str:
        home = sys.modules.get(type(value).__module__)
        library = home and library_digest(home)
        if library:
            if type(value).__module__ == "typing" or isinstance(value, GenericAlias | UnionType):
                return repr(value)
            if isinstance(value, functools.partialmethod):
                return self.text((value.func, value.args, value.keywords), where)
            if isinstance(value, property):
                return self.text((value.fget, value.fset), where)
            for attribute in _WRAPPED:
                if callable(wrapped := getattr(value, attribute, None)):
                    return library + self.text(wrapped, where)
            # Such as `scipy.stats.norm`: an object that the library itself defines.
            if names := [name for name, each in vars(home).items() if each is value]:
                return library + names[0]
        try:
            if callable(value) and not (is_record(value) or isinstance(value, Frozen)):
                raise WiringError
            return digest(value, lambda code: self.text(code, where))
        except WiringError:
            raise WiringError(
                f"{where} is a {type(value).__name__}, whose changes no cache key could see. "
                "Create it inside the node, or pass what it holds as an argument."
            ) from None

    def _function(self, function: FunctionType) -> str:
        name, code, scope = function.__qualname__, function.__code__, function.__globals__
        cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
        captured = {key: cell.cell_contents for key, cell in cells.items() if _is_filled(cell)}
        home = sys.modules.get(scope.get("__name__", ""))
        if library := home and library_digest(home):
            # A library's decorator may hold a user's function.
            inside = [
                each for each in (*captured.values(), *vars(function).values()) if type(each) is FunctionType
            ]
            registered = list(getattr(function, "registry", {}).values())
            constants = [each for each in captured.values() if type(each) in SCALARS]
            return f"{library}{function.__module__}.{name}{self.text(inside + registered + constants, name)}"

        names = {each for inner in _nested(code) for each in inner.co_names}
        steps = [step for inner in _nested(code) for step in dis.get_instructions(inner)]
        loaded = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        used = {key: scope[key] for key in sorted(loaded) if key in scope} | captured
        used |= {f"import {module.__name__}": module for module in _imports(steps, scope)}
        if home and loaded & _LOOKUP_BY_NAME:
            used["its module"] = home
        # Of a module that is handed on, or searched by name, any member may be used.
        handed_on = {"its module"} | {
            step.argval
            for step, after in itertools.pairwise(each for each in steps if each.opname != "EXTENDED_ARG")
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF")
            and after.opname not in ("LOAD_ATTR", "LOAD_METHOD")
        }
        parts = [self.text((code, function.__defaults__, function.__kwdefaults__, vars(function)), name)]
        for key, value in used.items():
            by_name = isinstance(value, ModuleType) and key not in handed_on
            parts.append(
                self._module(value, names) if by_name else self.text(value, f"`{key}`, which {name} uses,")
            )
        return repr(parts)

    def _module(self, module: ModuleType, names: set[str], within: tuple[str, ...] = ()) -> str:
        if library := library_digest(module):
            return library + module.__name__
        # The file covers what is looked up by a computed name; the named members cover what they import.
        file = Path(getattr(module, "__file__", None) or "")
        parts = [files_digest([file], file.parent) if file.is_file() else ""]
        wanted = vars(module).keys() if _ANY_NAME in names else names & vars(module).keys()
        for name in sorted(each for each in wanted if not each.startswith("__")):
            member = vars(module)[name]
            if not isinstance(member, ModuleType):
                parts.append(self.text(member, f"`{module.__name__}.{name}`"))
            elif member.__name__ not in within:
                parts.append(self._module(member, names, (*within, module.__name__)))
        return repr(parts)

    def _class(self, cls: type) -> str:
        home = sys.modules.get(cls.__module__)
        if library := home and library_digest(home):
            return f"{library}{cls.__module__}.{cls.__qualname__}"
        if dataclasses.is_dataclass(cls) or issubclass(cls, Frozen | Enum):
            self.classes.append(cls)
        members: dict[str, Any] = {}
        for name, member in vars(cls).items():
            if name in _GENERATED and dataclasses.is_dataclass(cls) and not _is_written(member):
                continue
            if type(member).__name__ in ("member_descriptor", "_tuplegetter", "getset_descriptor"):
                continue
            is_special = name.startswith("_abc_") or name[0] == name[-1] == "_"
            is_special |= name.startswith("model_") and issubclass(cls, BaseModel)
            if isinstance(member, cls):  # a member of an enum
                members[name] = getattr(member, "value", name)
            elif not is_special or isinstance(member, _METHODS):
                members[name] = member
        for field in dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ():
            defaults = (field.default, field.default_factory)
            # On a worker, the mark of no default is a copy.
            members[f"field {field.name}"] = [
                each for each in defaults if type(each) is not type(dataclasses.MISSING)
            ]
        if issubclass(cls, Frozen):
            members["fields"] = [
                (name, None if field.is_required() else field.get_default(call_default_factory=True))
                for name, field in cls.model_fields.items()
            ]
        parts = [name + self.text(members[name], f"`{cls.__name__}.{name}`") for name in sorted(members)]
        # Not the qualified name, which a class loses when it travels to a worker with its code.
        return f"{cls.__name__}{self.text(cls.__bases__, cls.__name__)}{parts}"


def _is_written(method: Any) -> bool:
    """Whether a method of a dataclass is its author's, and not one that the decorator made."""
    code = getattr(inspect.unwrap(method), "__code__", None)
    return code is not None and "__create_fn__" not in code.co_qualname and code.co_name in _GENERATED


def _is_filled(cell: Any) -> bool:
    try:
        cell.cell_contents  # noqa: B018
    except ValueError:
        return False
    return True


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _imports(steps: list[dis.Instruction], scope: dict[str, Any]) -> Iterator[ModuleType]:
    """The modules that a function imports in its body."""
    steps = [step for step in steps if step.opname != "EXTENDED_ARG"]
    for position, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":
            level, members = steps[position - 2].argval, steps[position - 1].argval
            try:
                yield importlib.__import__(step.argval, scope, None, members or (), level)
            except ImportError:
                continue  # the node will meet this too, and may be prepared for it
