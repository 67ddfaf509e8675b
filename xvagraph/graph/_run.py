"""One computation, in waves: each wave runs the nodes whose keys are known, which makes further keys known.

Work on paths waits until nothing else can run. So bad input is found before any simulation, and all the nodes
that share a tensor run in the same wave.
"""

import threading
import uuid
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

import xarray as xr
from dask.task_spec import DataNode, Task, TaskRef

from xvagraph._errors import InputError
from xvagraph.graph._blocks import Block
from xvagraph.graph._cache import Cache
from xvagraph.graph._dims import PATH, check_labels
from xvagraph.graph._executors import Executor
from xvagraph.graph._keys import Keys, block_key, node_key
from xvagraph.graph._layout import TASK_SIZE, groups
from xvagraph.graph._nodes import Lazy, ancestry, substitute
from xvagraph.graph._store import Result
from xvagraph.graph._tasks import Call, Input, Outcome, Work, fetch, perform

Progress = Callable[[int, int], None]


class Run:
    def __init__(self, targets: Sequence[Lazy[Any]], cache: Cache, progress: Progress | None = None) -> None:
        self.keys = Keys(targets)
        self.seconds: dict[str, float] = defaultdict(float)
        self._cache, self._progress = cache, progress
        #: Held until the run ends, whatever the cache lets go of.
        self._held: dict[str, Result] = {}
        self._problems: dict[str, tuple[str, ...]] = {}
        self._returned: set[str] = set()
        self._lock = threading.Lock()
        self._path_tasks = self._path_tasks_done = self._reported = 0
        self._on_paths = False

    def missing(self) -> list[Lazy[Any]]:
        """The whole results whose keys are known and that are nowhere to be found, one for each key."""
        found = {self.keys.key[lazy]: lazy for lazy in reversed(self.keys.advance(self._known_digest))}
        return [lazy for key, lazy in reversed(found.items()) if key not in self._problems]

    def has(self, key: str) -> bool:
        return self._find(key) is not None or self._cache.address(key) is not None

    def settle(self, executor: Executor) -> None:
        """Make sure that every whole result exists."""
        while missing := self.missing():
            pathless = [lazy for lazy in missing if lazy._paths is None]
            if not pathless and self._problems:
                break
            gathered = [each for lazy in missing for each in lazy._inputs if each._blockwise]
            if not pathless:
                self.make_blocks(gathered, executor)
            self._run_whole(pathless or missing, executor)
            self._release_blocks()
        self._raise_problems()

    def values(self, lazies: Iterable[Lazy[Any]]) -> dict[str, Any]:
        """Results that exist, by `Keys.joined`. Blocks come as one tensor, or as a list of summaries."""
        by_key = {self.keys.joined(lazy): lazy for lazy in lazies}
        parts = {
            key: [block_key(self.keys.key[lazy], block) for block in blocks(lazy)]
            for key, lazy in by_key.items()
        }
        self._load(part for each in parts.values() for part in each)
        found = {}
        for key, lazy in by_key.items():
            values = [self._held[part].value for part in parts[key]]
            if not lazy._blockwise:
                found[key] = values[0]
            else:
                found[key] = values if lazy._node._summarises else _joined(lazy.name, values)
        return found

    def work(
        self, lazies: Sequence[Lazy[Any]], wanted: Sequence[str], labelled: Collection[str] = ()
    ) -> Work:
        """The calls of `lazies`, with the values of the inputs that they take whole."""
        whole = [
            each for lazy in lazies for each in lazy._inputs if not (lazy._blockwise and each._blockwise)
        ]
        calls = {self.keys.key[lazy]: self._call(lazy) for lazy in lazies}
        return Work(calls, self.values(whole), wanted, self._cache.store, frozenset(labelled))

    def make_blocks(self, wanted: Sequence[Lazy[Any]], executor: Executor, *, keep: bool = False) -> None:
        """Make sure that every block of `wanted` exists: held in memory or, with `keep`, in the store."""
        key_of = self.keys.key
        graph: dict[str, Any] = {}
        tasks: list[str] = []
        for paths in dict.fromkeys(lazy._paths for lazy in wanted):
            assert paths is not None
            targets = [lazy for lazy in wanted if lazy._paths == paths]
            tensors = {key_of[lazy]: lazy for lazy in ancestry(targets, blockwise=True)}
            inputs = {k: [key_of[each] for each in v._inputs if each._blockwise] for k, v in tensors.items()}
            heads = list(dict.fromkeys(key_of[lazy] for lazy in targets))
            kept = {key for key, lazy in tensors.items() if lazy._node._keep}
            labelled = {key for key in kept if not tensors[key]._node._summarises}.union(
                heads if keep else ()
            )
            layouts: dict[frozenset[str], list[tuple[Any, str]]] = {}
            for block in paths._blocks:
                at_hand = frozenset(
                    key for key in tensors if self._is_at_hand(key, block, keep and key in heads)
                )
                if at_hand not in layouts:
                    layouts[at_hand] = []
                    for group in groups(heads, inputs, kept, at_hand):
                        work = self.work([tensors[key] for key in group.calls], group.heads, labelled)
                        layouts[at_hand].append((group, _add(graph, "inputs", DataNode, work)))
                source: dict[str, str] = {}
                for group, shared in layouts[at_hand]:
                    for key in group.needs:
                        if key not in source:
                            source[key] = self._add_source(graph, tasks, block_key(key, block))
                    earlier = [TaskRef(task) for task in dict.fromkeys(source[key] for key in group.needs)]
                    stage = tensors[group.heads[-1]]._node.stage
                    tasks.append(_add(graph, stage, Task, perform, TaskRef(shared), block, *earlier))
                    source.update(dict.fromkeys(group.heads, tasks[-1]))
        returned = set() if keep else {key_of[lazy] for lazy in wanted}
        self._path_tasks += len(tasks)
        self._execute(executor, graph, tasks, returned, on_paths=True)
        self._raise_problems()

    def _run_whole(self, lazies: Sequence[Lazy[Any]], executor: Executor) -> None:
        graph: dict[str, Any] = {}
        tasks = []
        count = max(-(-len(lazies) // TASK_SIZE), min(executor.slots, len(lazies) // 16))
        size = -(-len(lazies) // count)
        for start in range(0, len(lazies), size):
            chunk = lazies[start : start + size]
            work = self.work(chunk, [self.keys.key[lazy] for lazy in chunk])
            shared = _add(graph, "inputs", DataNode, work)
            tasks.append(_add(graph, chunk[0]._node.stage, Task, perform, TaskRef(shared), None))
        self._execute(executor, graph, tasks, {self.keys.key[lazy] for lazy in lazies}, on_paths=False)

    def _execute(
        self, executor: Executor, graph: Any, tasks: list[str], returned: set[str], *, on_paths: bool
    ) -> None:
        self._returned, self._on_paths = returned, on_paths
        if tasks:
            executor.run(graph, tasks, returned, self._receive)

    def _receive(self, outcome: Outcome) -> None:
        with self._lock:
            self._cache.learn(outcome.addresses)
            self._problems.update(outcome.problems)
            for result in outcome.results:
                self._cache.remember(result)
                if node_key(result.key) in self._returned:
                    self._held[result.key] = result
            for key, seconds in outcome.seconds.items():
                self.seconds[key] += seconds
            self._path_tasks_done += self._on_paths
            self.report()

    def report(self, *, finished: bool = False) -> None:
        """Progress out of the number of nodes. The work on paths counts for two thirds."""
        if self._progress is not None:
            total, settled = len(self.keys.order), len(self.keys.token)
            on_paths = self._path_tasks_done / max(self._path_tasks, 1)
            # Later waves add tasks, but a bar must not move back.
            self._reported = max(self._reported, min(int((settled + 2 * total * on_paths) / 3), total - 1))
            self._progress(total if finished else self._reported, total)

    def _call(self, lazy: Lazy[Any]) -> Call:
        key_of = self.keys.key.__getitem__ if lazy._blockwise else self.keys.joined
        arguments = substitute(lazy._arguments, lambda each: Input(key_of(each)))
        inputs = tuple(dict.fromkeys(map(key_of, lazy._inputs)))
        return Call(lazy.name, lazy._node, arguments, inputs, self.keys.codes[lazy])

    def _find(self, key: str) -> Result | None:
        if key not in self._held and (result := self._cache.recall(key)):
            self._held[key] = result
        return self._held.get(key)

    def _known_digest(self, key: str) -> str | None:
        address = self._cache.address(key)
        found = self._find(key) or address
        return None if found is None else found.digest

    def _is_at_hand(self, key: str, block: Block, must_be_labelled: bool) -> bool:
        if not must_be_labelled:
            return self.has(block_key(key, block))
        address = self._cache.address(block_key(key, block))
        return address is not None and address.labelled

    def _add_source(self, graph: dict[str, Any], tasks: list[str], key: str) -> str:
        """A task that gives a block which exists already."""
        address = self._cache.address(key)
        if key in self._held:
            return _add(graph, "inputs", DataNode, Outcome([self._held[key]]))
        tasks.append(_add(graph, "read", Task, fetch, self._cache.store, address))
        return tasks[-1]

    def _load(self, keys: Iterable[str]) -> None:
        addresses = [address for key in keys if not self._find(key) and (address := self._cache.address(key))]
        if addresses:
            assert self._cache.store is not None
            values = self._cache.store.read(addresses)
            for each in addresses:
                self._held[each.key] = Result(each.key, each.name, each.stage, each.digest, values[each.key])
                self._cache.remember(self._held[each.key])

    def _release_blocks(self) -> None:
        self._held = {key: result for key, result in self._held.items() if result.digest}

    def _raise_problems(self) -> None:
        in_order = dict.fromkeys(self.keys.key.get(lazy, "") for lazy in self.keys.order if self._problems)
        if problems := [problem for key in in_order for problem in self._problems.get(key, ())]:
            raise InputError(*problems)


def _joined(name: str, tensors: list[Any]) -> Any:
    for tensor in tensors[1:]:
        check_labels(name, tensors[0], tensor)
    return xr.concat(tensors, PATH, coords="minimal", compat="override", join="exact")


def blocks(lazy: Lazy[Any]) -> Sequence[Block | None]:
    return lazy._paths._blocks if lazy._paths is not None and lazy._blockwise else [None]


def _add(graph: dict[str, Any], prefix: str, kind: Any, *content: Any) -> str:
    """Add a task under a name of its own: a cluster would answer a name that it knows with the old result."""
    name = f"{prefix}-{uuid.uuid4().hex}"
    graph[name] = kind(name, *content)
    return name
