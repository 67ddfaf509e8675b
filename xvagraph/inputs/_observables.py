"""Amounts that depend on the future, which record the arithmetic that is done on them.

A payoff is called once, on these, and leaves a list of steps. That is plain data, so it is keyed, stored and
sent to workers like any input. Each step knows the day on which it is known, so none can look ahead.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from numbers import Real
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from xvagraph._errors import InputError

MOST_STEPS = 100_000
#: The steps that read the market. The others are "constant", "where", "interpolated", or the name of a ufunc.
OBSERVATIONS = frozenset({"bond", "rate", "fx", "price"})

_LOGICAL = {"bitwise_and": "logical_and", "bitwise_or": "logical_or", "bitwise_xor": "logical_xor"}
_LOGICAL["invert"] = "logical_not"
_BELOW, _ABOVE = ("less", "less_equal"), ("greater", "greater_equal")


@dataclass(frozen=True)
class Step:
    """An `operation` on the earlier steps `inputs`, known from so many days after today."""

    operation: str
    inputs: tuple[int, ...]
    terms: tuple[Any, ...]
    day: int


class Tape:
    """The steps so far, each once."""

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self._places: dict[Step, int] = {}

    def add(self, operation: str, *inputs: int, terms: tuple[Any, ...] = (), day: int = 0) -> int:
        step = Step(operation, inputs, terms, max(day, 0, *(self.steps[each].day for each in inputs)))
        if step not in self._places:
            if len(self.steps) >= MOST_STEPS:
                raise InputError(f"it takes more than the limit of {MOST_STEPS:,} operations. Simplify it.")
            self._places[step] = len(self.steps)
            self.steps.append(step)
        return self._places[step]

    def place(self, value: Any) -> int:
        if isinstance(value, np.ndarray | np.generic) and not value.ndim:
            value = value.item()
        if isinstance(value, Observable):
            if value._tape is not self:
                raise InputError(
                    "it uses an amount that was kept from an earlier call. Keep none between calls."
                )
            return value._place
        if not isinstance(value, Real) or not np.isfinite(float(value)):
            raise InputError(
                f"it uses {value!r:.60} as an amount. Use finite numbers and what the market gives, one at a time."
            )
        return self.add("constant", terms=(float(value),))

    def apply(self, operation: str, *inputs: int) -> int:
        """A barrier on a running extreme becomes one on each price, so that the path need remember only a flag."""
        extreme = self.steps[inputs[0]].operation
        if (
            operation in _BELOW + _ABOVE
            and extreme in ("maximum", "minimum")
            and not self.steps[inputs[1]].day
        ):
            joint = "logical_and" if (extreme == "maximum") == (operation in _BELOW) else "logical_or"
            tests = (self.add(operation, each, inputs[1]) for each in self._operands(inputs[0], extreme))
            return reduce(lambda first, second: self.add(joint, first, second), tests)
        return self.add(operation, *inputs)

    def _operands(self, place: int, operation: str) -> list[int]:
        found, waiting = {place}, [place]
        while waiting:
            if (step := self.steps[waiting.pop()]).operation == operation:
                waiting += set(step.inputs) - found
                found.update(step.inputs)
        leaves = (each for each in found if self.steps[each].operation != operation)
        return sorted(leaves, key=lambda each: (self.steps[each].day, each))


class Observable(NDArrayOperatorsMixin):
    """A number on each path. It takes arithmetic, comparisons, NumPy's ufuncs, `np.where` and `np.clip`."""

    __slots__ = ("_place", "_tape")

    def __init__(self, tape: Tape, place: int) -> None:
        self._tape, self._place = tape, place

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> "Observable":
        name, target = ufunc.__name__, options.pop("out", (self,))[0]
        is_plain = method == "__call__" and not options and isinstance(target, Observable)
        if not is_plain or ufunc.nout != 1 or ufunc.signature or function_named(name) is not ufunc:
            _unsupported(name if method == "__call__" else f"{name}.{method}")
        # `total += amount` gives a new value, as it does for a float.
        return Observable(
            self._tape, self._tape.apply(_LOGICAL.get(name, name), *map(self._tape.place, inputs))
        )

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.where and len(args) == 3:
            return Observable(self._tape, self._tape.add("where", *map(self._tape.place, args)))
        if function is not np.clip or len(args) != 3 or options:
            _unsupported(function.__name__)
        floored = args[0] if args[1] is None else np.maximum(args[0], args[1])
        return floored if args[2] is None else np.minimum(floored, args[2])

    def __bool__(self) -> bool:
        raise InputError(
            "it asks for one value of an amount that differs between paths, as `if`, `and`, `max` and `math` do. "
            "Use np.where, &, |, np.maximum, or functools.reduce(np.maximum, amounts)."
        )

    def __float__(self) -> float:
        return float(bool(self))

    def __repr__(self) -> str:
        return f"<an amount that is known in {self._tape.steps[self._place].day} days>"


def _unsupported(name: str) -> NoReturn:
    raise InputError(
        f"it calls `{name}` in a way that cannot be done path by path. Use arithmetic, comparisons, "
        "np.where(a, b, c), np.clip(a, b, c), and the ufuncs of numpy and scipy.special."
    )


def function_named(name: str) -> Callable[..., Any] | None:
    """Only ever `where` or a ufunc, since the name may come from a store."""
    if name == "where":
        return np.where
    if not isinstance(found := getattr(np, name, None), np.ufunc):
        from scipy import special

        found = getattr(special, name, None)
    return found if isinstance(found, np.ufunc) else None


def needed(steps: list[Step] | tuple[Step, ...], roots: Iterator[int] | list[int]) -> list[int]:
    """The places of the `roots` and of the steps behind them, in order."""
    wanted = set(roots)
    for place in range(max(wanted, default=-1), -1, -1):
        if place in wanted:
            wanted.update(steps[place].inputs)
    return sorted(wanted)
