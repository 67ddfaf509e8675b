"""The engine: computes lazy results, reusing whatever its memory or its store already holds."""

import copy
import os
from collections.abc import Callable, Mapping, Sequence
from types import TracebackType
from typing import Any, Self, TypeVar, overload

import xarray as xr

from xvagraph._errors import EngineError, InputError, WiringError
from xvagraph.graph._cache import Cache
from xvagraph.graph._executors import Executor, Threads
from xvagraph.graph._keys import block_key
from xvagraph.graph._memory import Footprint, total
from xvagraph.graph._nodes import Lazy, lazies, substitute
from xvagraph.graph._plan import Plan, Step, explain
from xvagraph.graph._run import Progress, Run, blocks
from xvagraph.graph._store import DamagedEntry, Result, Store, StoreError

T = TypeVar("T")
K = TypeVar("K")

_MOST_FRESH_LOSSES = 5
_MOST_PRUNED = 50
#: A worker that is cut off for a moment loses the store too, and says so when it is back.
_MOST_OUTAGES = 2


class Engine:
    """Computes lazy results with Dask.

    `cache` is a folder or a URL for the Zarr store; without one, results are reused only from memory.
    Tasks run on threads, or on `workers` local processes, or on the cluster whose address or
    `distributed.Client` is `scheduler`. `progress(done, total)` is called as work finishes.
    """

    def __init__(
        self,
        cache: str | os.PathLike[str] | None = None,
        *,
        workers: int | None = None,
        scheduler: Any = None,
        progress: Progress | None = None,
    ) -> None:
        if workers is not None and scheduler is not None:
            raise InputError("Give either a number of local workers or a scheduler to join, not both.")
        self._cache = Cache(None if cache is None else Store(cache))
        self._progress = progress
        self._executor: Executor = Threads()
        if workers is not None or scheduler is not None:
            from xvagraph.graph._cluster import Cluster

            self._executor = Cluster(scheduler, workers)
        self._log: Callable[[], tuple[Step, ...]] = tuple

    @property
    def log(self) -> tuple[Step, ...]:
        """Every node of the last computation: whether it ran, for how long, and why."""
        return self._log()

    @overload
    def compute(self, wanted: Lazy[T]) -> T: ...
    @overload
    def compute(self, wanted: Mapping[K, Any]) -> dict[K, Any]: ...
    @overload
    def compute(self, wanted: Sequence[Any]) -> Sequence[Any]: ...
    def compute(self, wanted: Any) -> Any:
        """The value of a lazy result, or of each in a tuple, list or dict of them.

        A path tensor comes whole and in memory. For one that may not fit, use `tensor`.
        """
        targets = _targets(wanted)

        def values(run: Run) -> Any:
            run.make_blocks([lazy for lazy in targets if lazy._blockwise], self._executor)
            found = run.values(targets)
            return substitute(wanted, lambda lazy: copy.deepcopy(found[run.keys.joined(lazy)]))

        return self._run(targets, values)

    def tensor(self, wanted: Lazy[xr.DataArray]) -> xr.DataArray:
        """A path tensor backed by Dask, with one chunk for each block. A chunk is computed when it is used."""
        from xvagraph.graph._tensors import dask_backed

        if not (wanted._blockwise and wanted._node._result.classes == (xr.DataArray,)):
            raise WiringError(f"{wanted.name} is no tensor on paths. Use `compute` for it.")
        return self._run([wanted], lambda run: dask_backed(wanted, run, self._cache))

    def keep(self, wanted: Lazy[xr.DataArray] | Lazy[xr.Dataset]) -> list[str]:
        """Store an xarray result with its labels, so that later runs read it and `xarray.open_zarr` can.

        Gives the location of its Zarr group, or of one for each block of paths.
        """
        store = self._cache.store
        if store is None or not set(wanted._node._result.classes) <= {xr.DataArray, xr.Dataset}:
            raise WiringError(
                f"To keep {wanted.name}, it must be an xarray object and the engine needs a cache."
            )

        def locations(run: Run) -> list[str]:
            key = run.keys.key[wanted]
            if wanted._blockwise:
                run.make_blocks([wanted], self._executor, keep=True)
            elif not getattr(self._cache.address(key), "labelled", False):
                result = Result(
                    key, wanted.name, wanted._node.stage, run.keys.token[wanted], run.values([wanted])[key]
                )
                self._cache.learn(store.write([result], labelled=True))
            found = (self._cache.address(block_key(key, block)) for block in blocks(wanted))
            addresses = [address for address in found if address]
            run.check(addresses, self._executor)  # plain xarray would take a lost chunk for NaN
            return [store.entry_url(address.entry) for address in addresses]

        return self._run([wanted], locations)

    def plan(self, wanted: Any) -> Plan:
        """What `compute` would run and reuse, and why. Nothing is computed or written."""
        targets = _targets(wanted)
        self._cache.refresh(create=False)
        run = Run(targets, self._cache)
        run.missing()
        keys, needed = run.keys, set(targets)
        running = {}
        for lazy in reversed(keys.order):
            if lazy._blockwise:
                known = lazy in keys.key
                exists = known and all(run.has(block_key(keys.key[lazy], block)) for block in blocks(lazy))
                runs = lazy in needed and not exists
            else:
                runs = lazy not in keys.token
            if runs:
                running[lazy] = 0.0
                needed.update(lazy._inputs)
        return Plan(explain(keys, running, self._cache.history)[0](), _footprint(keys.order))

    def close(self) -> None:
        """Stop the local cluster, if there is one, and leave the scheduler."""
        self._executor.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self.close()

    def _run(self, targets: Sequence[Lazy[Any]], finish: Callable[[Run], T]) -> T:
        self._log = tuple
        self._cache.refresh(create=True)
        with self._executor.ready(self._cache.store):
            run, result = self._persevere(targets, finish)
        run.report(finished=True)
        keys = run.keys
        # A call that several runs in one graph repeat is computed for the first, and reused by the others.
        first = {
            (keys.key[lazy], lazy.name): lazy
            for lazy in reversed(keys.order)
            if keys.key.get(lazy) in run.seconds
        }
        ran = {lazy: run.seconds[key] for (key, _), lazy in first.items()}
        self._log, changes = explain(keys, ran, self._cache.history)
        self._cache.note_run(changes, (key for lazy, key in keys.key.items() if lazy._blockwise))
        return result

    def _persevere(self, targets: Sequence[Lazy[Any]], finish: Callable[[Run], T]) -> tuple[Run, T]:
        """Start again from what is stored, when an entry is lost or the store fails a worker but not us."""
        known = self._cache.entries()
        seconds: dict[str, float] = {}
        fresh_losses = pruned = outages = 0
        while True:
            run = Run(targets, self._cache, self._progress)
            run.seconds.update(seconds)
            try:
                if (needs := _footprint(run.keys.order)) != Footprint():
                    self._executor.admit(needs)
                run.settle(self._executor)
                return run, finish(run)
            except StoreError:
                outages += 1
                if not self._executor.is_remote or outages > _MOST_OUTAGES:
                    raise
            except DamagedEntry as damage:
                if self._cache.discard(entry := damage.args[0]):
                    fresh_losses += entry not in known
                else:
                    pruned += 1
                if fresh_losses > _MOST_FRESH_LOSSES or pruned > _MOST_PRUNED:
                    raise EngineError(
                        "Results that this run has just stored cannot be read back. Check that nothing keeps "
                        "pruning the cache, and that it is one place for this process and every worker."
                    ) from damage
            finally:
                run.save()
            seconds = run.seconds
            assert self._cache.store is not None
            self._cache.store.require()
            self._cache.refresh(create=False)


def _footprint(order: Sequence[Lazy[Any]]) -> Footprint:
    return total(lazy._footprint for lazy in order if lazy._footprint)


def _targets(wanted: Any) -> list[Lazy[Any]]:
    targets = list(lazies(wanted))
    if not isinstance(wanted, Lazy) and type(wanted) not in (tuple, list, dict):
        raise WiringError(
            f"An engine takes a lazy result, or a tuple, list or dict of them, not {wanted!r:.80}."
        )
    return targets
