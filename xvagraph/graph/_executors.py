"""Running a Dask graph of tasks: on threads, or on a cluster."""

import os
import warnings
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache
from typing import Any, Protocol

from dask.task_spec import Task, TaskRef

from xvagraph._errors import EngineError, InputError
from xvagraph.graph._keys import node_key
from xvagraph.graph._tasks import Outcome

Graph = Mapping[str, Any]
Receiver = Callable[[Outcome], None]
MOST_WORKERS = 512


class Executor(Protocol):
    slots: int
    #: Whether tasks run in other processes, so that whatever they are given or return must travel.
    is_remote: bool

    def serial(self) -> "Executor":
        """For tasks that hold Python's lock: the same, with at most one task at a time in each process."""

    def run(self, graph: Graph, tasks: Collection[str], returned: Collection[str], receive: Receiver) -> None:
        """Run `graph`, and hand over the outcome of each of `tasks` with at least its `returned` results."""

    def close(self) -> None: ...


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """Tasks already fill the cores, and a product's last bits would depend on how BLAS splits it."""
    limit: AbstractContextManager[Any] = _blas().limit(limits=1)
    return limit


class Threads:
    is_remote = False

    def __init__(self, slots: int | None = None) -> None:
        self.slots = slots or cores()

    def serial(self) -> "Threads":
        return Threads(1)

    def run(self, graph: Graph, tasks: Collection[str], returned: Collection[str], receive: Receiver) -> None:
        from dask.threaded import get

        receipts = {f"receive-{task}": Task(f"receive-{task}", receive, TaskRef(task)) for task in tasks}
        # Leaving the pool waits for running tasks, so none is still writing when an error reaches the caller.
        with one_blas_thread(), ThreadPoolExecutor(self.slots) as pool:
            get({**graph, **receipts}, list(receipts), pool=pool)

    def close(self) -> None:
        pass


class Cluster:
    is_remote = True

    def __init__(self, scheduler: Any, workers: int | None) -> None:
        from distributed import Client, LocalCluster

        self._owned: list[Any] = []
        if workers is not None:
            if not 1 <= workers <= MOST_WORKERS:
                raise InputError(f"Give from 1 to {MOST_WORKERS} workers, not {workers}.")
            # Without these, the scheduler's HTTP server would listen on every interface.
            scheduler = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                protocol="tcp",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
            )
            self._owned.append(scheduler)
        try:
            self._client = scheduler if isinstance(scheduler, Client) else Client(scheduler, timeout=10)
        except (OSError, ValueError) as error:
            self.close()
            raise EngineError(
                f"No Dask scheduler answers at {scheduler}: {error}. Check the address, and that it is running."
            ) from None
        if self._client is not scheduler:
            self._owned.append(self._client)
        self.slots = max(sum(self._client.nthreads().values()), 1)

    def serial(self) -> "Cluster":
        return self

    def run(self, graph: Graph, tasks: Collection[str], returned: Collection[str], receive: Receiver) -> None:
        from distributed import KilledWorker, as_completed

        wanted = frozenset(returned)
        receipts = {
            f"receive-{task}": Task(f"receive-{task}", _receipt, TaskRef(task), wanted) for task in tasks
        }
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            futures = self._client.get({**graph, **receipts}, list(receipts), sync=False)
        try:
            for future in as_completed(futures):
                receive(future.result())
        except KilledWorker as error:
            raise EngineError(
                f"A task keeps killing its worker, perhaps for lack of memory: {error}"
            ) from error
        finally:
            self._client.cancel([future for future in futures if not future.done()])

    def close(self) -> None:
        while self._owned:
            self._owned.pop().close()


def _receipt(outcome: Outcome, wanted: frozenset[str]) -> Outcome:
    """What travels back to the client: no tensor that it did not ask for."""
    return replace(outcome, results=[each for each in outcome.results if node_key(each.key) in wanted])
