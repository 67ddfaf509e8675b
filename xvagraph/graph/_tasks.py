"""What runs on a worker: many nodes in one task, each result checked, the lasting ones stored."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import xarray as xr

from xvagraph._errors import EngineError, InputError, NodeError, WiringError
from xvagraph.graph._blocks import Block
from xvagraph.graph._code import CodeDigests
from xvagraph.graph._digest import digest
from xvagraph.graph._dims import PATH, check_labels, describe
from xvagraph.graph._keys import block_key, node_key
from xvagraph.graph._nodes import Node
from xvagraph.graph._store import Address, Result, Store
from xvagraph.graph._values import arrays, detached, is_own, snapshot


@dataclass(frozen=True)
class Input:
    """Stands in a call's arguments for the result with this key."""

    key: str


@dataclass(frozen=True)
class Call:
    """A node with its arguments, and the digests that its key assumed.

    `code` is that of the node's function. `codes` pairs each function and class in the arguments with its own.
    """

    name: str
    node: Node[Any]
    arguments: dict[str, Any]
    inputs: tuple[str, ...]
    code: str
    codes: tuple[tuple[Any, str], ...]


@dataclass(frozen=True)
class Parts:
    """A result as one part or as its blocks: each at hand, in the store, or the key of an earlier task's."""

    name: str
    form: Literal["whole", "summaries", "tensor"]
    parts: Sequence[Result | Address | str]

    def joined(self, read: Mapping[str, Any]) -> Any:
        values = [
            each.value if isinstance(each, Result) else read[each if isinstance(each, str) else each.key]
            for each in self.parts
        ]
        if self.form != "tensor":
            return values[0] if self.form == "whole" else values
        for tensor in values[1:]:
            check_labels(self.name, values[0], tensor)
        return xr.concat(values, PATH, coords="minimal", compat="override", join="exact")


@dataclass(frozen=True)
class Work:
    """Calls by key, the values that they start from, and the keys to deliver. Blocks may share one."""

    calls: Mapping[str, Call]
    given: Mapping[str, Any]
    wanted: Sequence[str]
    store: Store | None
    #: The wanted keys to store as labelled Zarr groups, not in a pack.
    labelled: frozenset[str] = frozenset()
    #: Wanted tensors that are stored although their nodes do not ask for it, for another task to read.
    passed_on: frozenset[str] = frozenset()
    #: Further values to start from. A task reads these itself, so that they do not pass through the client.
    stored: Mapping[str, "Parts"] = field(default_factory=dict)
    #: A task that is quicker than this, in seconds, leaves its small results for the client to save with others.
    worth_saving: float = 0.0
    #: A user's classes, of which stored values may be instances.
    classes: tuple[type, ...] = ()


@dataclass
class Outcome:
    results: list[Result] = field(default_factory=list)
    addresses: list[Address] = field(default_factory=list)
    unsaved: list[Result] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)
    problems: dict[str, tuple[str, ...]] = field(default_factory=dict)


def perform(work: Work, block: Block | None, *earlier: Outcome) -> Outcome:
    """Compute the wanted keys, on one block or, without one, as whole results."""
    outcome = Outcome(problems={key: found for each in earlier for key, found in each.problems.items()})
    if outcome.problems:
        return outcome
    evaluation, finished = _Evaluation(work, block, earlier, outcome.seconds), False
    try:
        for key in work.wanted:
            call = work.calls[key]
            try:
                value = evaluation.value(key)
            except InputError as error:
                outcome.problems[key] = error.problems
                continue
            value_digest = digest(value, evaluation.code) if block is None else ""
            outcome.results.append(
                Result(block_key(key, block), call.name, call.node.stage, value_digest, value)
            )
        finished = True
    finally:  # what was finished is kept even when a later node fails
        if work.store is not None:
            _save(work, outcome, block, may_wait=finished)
    return outcome


def fetch(store: Store, address: Address, classes: Sequence[type] = ()) -> Outcome:
    value = store.read([address], classes)[address.key]
    for array in arrays(value):
        array.flags.writeable = False
    return Outcome([Result(address.key, address.name, address.stage, address.digest, value)])


def check(store: Store, address: Address) -> Outcome:
    store.check([address])
    return Outcome()


def _read(work: Work, earlier: Sequence[Outcome]) -> dict[str, Any]:
    addresses = [part for each in work.stored.values() for part in each.parts if isinstance(part, Address)]
    read = work.store.read(addresses, work.classes) if addresses and work.store else {}
    read.update((each.key, each.value) for done in earlier for each in done.results)
    return {key: each.joined(read) for key, each in work.stored.items()}


def _save(work: Work, outcome: Outcome, block: Block | None, *, may_wait: bool) -> None:
    assert work.store is not None
    packed = []
    for result in outcome.results:
        key = node_key(result.key)
        if key in work.labelled:
            outcome.addresses += work.store.write([result], labelled=True)
        elif block is None or work.calls[key].node._keep or key in work.passed_on:
            packed.append(result)
    if may_wait and sum(outcome.seconds.values()) < work.worth_saving:
        outcome.unsaved = packed
    elif packed:
        outcome.addresses += work.store.write(packed)


class _Evaluation:
    """Runs calls depth first, and lets go of each tensor after its last use."""

    def __init__(
        self, work: Work, block: Block | None, earlier: Sequence[Outcome], seconds: dict[str, float]
    ):
        self.code = CodeDigests()
        self._calls, self._block, self._seconds = work.calls, block, seconds
        self._values = {
            **work.given,
            **_read(work, earlier),
            **{node_key(each.key): each.value for done in earlier for each in done.results},
        }
        self._uses = Counter([*work.wanted, *(key for call in work.calls.values() for key in call.inputs)])
        self._siblings: dict[str, Iterator[tuple[str, Any]]] = {}
        self._booked = 0.0
        foreign = (call for call in work.calls.values() if not is_own(call.node.function))
        self._exposed = {*work.wanted, *(key for call in foreign for key in call.inputs)}

    def value(self, key: str) -> Any:
        if key not in self._values:
            if self._calls[key].node._together is not None and self._block is not None:
                self._run_with_siblings(key)
            else:
                self._run(key)
        return self._values[key]

    def _run(self, key: str) -> None:
        call, arguments = self._calls[key], self._arguments(key)
        if not is_own(call.node.function):
            arguments = detached(arguments)
        began = self._clock()
        with _blaming(call):
            value = call.node.function(**arguments)
        self._accept(key, value, began)

    def _run_with_siblings(self, key: str) -> None:
        call = self._calls[key]
        assert call.node._together is not None
        if key not in self._siblings:
            # Siblings run as one, so none of them may wait for another.
            kin = {other for other, each in self._calls.items() if each.node.function is call.node.function}
            waiting = kin.difference(self._siblings)
            depth: dict[str, int] = {}
            for other, each in self._calls.items():
                depth[other] = max(
                    (depth.get(source, 0) + (source in waiting) for source in each.inputs), default=0
                )
            keys = [other for other in self._calls if other in waiting and depth[other] == depth[key]]
            values = call.node._together(_OnDemand(keys, self._arguments))
            self._siblings.update(dict.fromkeys(keys, zip(keys, values, strict=True)))
        while key not in self._values:
            began = self._clock()
            with _blaming(call):
                other, value = next(self._siblings[key])
            self._accept(other, value, began)

    def _arguments(self, key: str) -> dict[str, Any]:
        """Computes the call's inputs if need be."""
        call = self._calls[key]
        # Keys are made on the client, so a worker with other code would store wrong results under them.
        if any(
            self.code(code) != assumed for code, assumed in ((call.node.function, call.code), *call.codes)
        ):
            raise EngineError(
                f"Where {call.name} runs, its code or a library differs from what this process keyed it by. "
                "Install the same code everywhere, restart workers after an edit, and change no global "
                "variable during a run."
            )
        for each in call.inputs:
            self.value(each)
        arguments: dict[str, Any] = _filled(call.arguments, self._values)
        for name, wanted in call.node._slots.items():
            # Wiring could not check an input whose node declares a base class, or no dimensions.
            is_open = wanted.dims is not None or type(call.arguments[name]) is Input
            if is_open and not wanted.holds(arguments[name]):
                raise NodeError(
                    f"{call.name} takes {wanted} as `{name}`, but was given {describe(arguments[name])}."
                )
        return arguments | dict.fromkeys(call.node._block_parameters, self._block)

    def _clock(self) -> float:
        """Stands still for the time that is booked to a node, so that siblings are not charged for their inputs."""
        return time.perf_counter() - self._booked

    def _accept(self, key: str, value: Any, began: float) -> None:
        call = self._calls[key]
        # Stock nodes pass a NaN on, so a tensor that only they read is not searched: their results are.
        searched = key in self._exposed or not is_own(call.node.function)
        self._values[key] = _checked(call, value, self._block, searched)
        self._seconds[key] = self._clock() - began
        self._booked += self._seconds[key]
        for each in call.inputs:
            self._uses[each] -= 1
            if not self._uses[each]:
                del self._values[each]


class _OnDemand(Sequence[Mapping[str, Any]]):
    def __init__(self, keys: list[str], arguments: Callable[[str], Mapping[str, Any]]) -> None:
        self._keys, self._arguments = keys, arguments

    def __len__(self) -> int:
        return len(self._keys)

    def __getitem__(self, place: Any) -> Any:
        return self._arguments(self._keys[place])


@contextmanager
def _blaming(call: Call) -> Iterator[None]:
    """Name the node in an error that escapes from it."""
    try:
        yield
    except (InputError, NodeError, EngineError):
        raise
    except Exception as error:
        raise NodeError(f"{call.name} failed: {type(error).__name__}: {error}") from error


def _filled(value: Any, values: Mapping[str, Any]) -> Any:
    if type(value) is Input:
        return values[value.key]
    if type(value) is dict:
        return {key: _filled(item, values) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)([_filled(item, values) for item in value])
    return value


def _checked(call: Call, value: Any, block: Block | None, searched: bool) -> Any:
    """A result, once it is known to be what its node declares and free of NaN. Its arrays become read-only."""
    declared = call.node._result
    if not declared.holds(value):
        raise NodeError(f"{call.name} declares {declared}, but returned {describe(value)}.")
    if block is not None and declared.has_paths:
        for tensor in value.data_vars.values() if isinstance(value, xr.Dataset) else [value]:
            paths = getattr(tensor, "sizes", {}).get(PATH, "no")
            if paths != block.size:
                raise NodeError(f"{call.name} returned {paths} paths for a block of {block.size}.")
    try:
        if not is_own(call.node.function):
            value = snapshot(value)  # it may be a view of an array that its author changes later
        found = arrays(value, numbers=True)
    except WiringError as error:
        raise NodeError(f"{call.name} returned a value that is no result: {error}") from None
    for array in found:
        if searched and array.dtype.kind in "fc" and array.size and np.isnan(array.min()):
            raise NodeError(f"{call.name} returned NaN. Check its inputs and its arithmetic.")
        array.flags.writeable = False
    return value
