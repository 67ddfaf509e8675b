"""What runs a Dask graph of tasks, and the one that does so on threads."""

import os
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any, Protocol

from dask.task_spec import Task, TaskRef

from xvagraph.graph._memory import Footprint, check_process
from xvagraph.graph._store import Store
from xvagraph.graph._tasks import Outcome

Graph = Mapping[str, Any]
Receiver = Callable[[Outcome], None]


class Executor(Protocol):
    slots: int
    #: Whether tasks run in other processes, so that whatever they are given or return must travel.
    is_remote: bool

    def ready(self, store: Store | None) -> AbstractContextManager[None]:
        """Encloses a computation. On entry, makes sure that tasks can run and can use the store."""

    def admit(self, needs: Footprint) -> None:
        """Inside `ready`, refuse a computation that would not fit into memory."""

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

    def ready(self, store: Store | None) -> AbstractContextManager[None]:
        return nullcontext()

    def admit(self, needs: Footprint) -> None:
        check_process(needs, self.slots, holds_results=True)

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
