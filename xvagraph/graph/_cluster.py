"""Running a Dask graph of tasks on a cluster, and noticing when the cluster cannot."""

import asyncio
import logging
import operator
import pickle
import queue
import time
import warnings
from collections import Counter, defaultdict
from collections.abc import Awaitable, Callable, Collection, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import cloudpickle
import dask
from dask.task_spec import DataNode, Task, TaskRef
from dask.utils import key_split, parse_timedelta
from distributed import Client, KilledWorker, LocalCluster, default_client

from xvagraph._collector import collector_paused
from xvagraph._errors import EngineError, InputError, NodeError, XvaGraphError, abridged
from xvagraph.graph import _worker
from xvagraph.graph._executors import Graph, Receiver
from xvagraph.graph._files import cause
from xvagraph.graph._memory import Footprint, check_process, check_worker
from xvagraph.graph._store import DamagedEntry, Store, StoreError, new_id

MOST_WORKERS = 512
_CONNECT_SECONDS = 10
#: How long nothing may happen before the scheduler is asked whether it and its workers are still there.
_QUIET_SECONDS = 1.0
#: A new worker imports the libraries before it answers, which takes a while from a network drive.
_IMPORT_SECONDS = 60
_MOST_NAMED = 5


class _TidyClient(Client):
    """Closes at once if it cannot connect. Left to the garbage collector, that can deadlock the next client."""

    def start(self, **options: Any) -> None:
        try:
            super().start(**options)  # type: ignore[no-untyped-call]
        except Exception:
            self.close()  # type: ignore[no-untyped-call]
            raise


class Cluster:
    is_remote = True

    def __init__(self, scheduler: Any, workers: int | None) -> None:
        self.slots = 1
        self._owned: list[Any] = []
        self._terms: _worker.Terms = _worker.versions(), None, ""
        self._store: Store | None = None
        self._patience = _patience()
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
        self._client: Any = scheduler if isinstance(scheduler, Client) else self._connect(scheduler)
        if self._client.status != "running" or self._client.asynchronous:
            raise InputError("The Dask client is closed or asynchronous. Give an open, ordinary one.")
        self._address: str = getattr(self._client.scheduler, "address", "")

    def _connect(self, scheduler: Any) -> Any:
        try:
            self._owned.append(_TidyClient(scheduler, timeout=min(_CONNECT_SECONDS, self._patience)))  # type: ignore[no-untyped-call]
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            self.close()
            advice = "Check the address, and that it is running."
            if str(scheduler).startswith("tls://") or dask.config.get("distributed.comm.require-encryption"):
                advice += " For TLS, Dask's configuration must name its authority and a client certificate."
            reason = cause(error.__cause__ or error)
            raise EngineError(f"No Dask scheduler accepts us at {scheduler}: {reason}. {advice}") from None
        return self._owned[-1]

    def admit(self, needs: Footprint) -> None:
        check_process(needs, 0, holds_results=self._store is None)
        answer = self._begin(partial(self._client.scheduler.identity, n_workers=-1))
        # A scheduler that does not answer is reported when it is first given work.
        if _is_done(answer, self._patience) and not answer.exception():
            for address, worker in sorted(answer.result()["workers"].items()):
                check_worker(needs, address, worker["nthreads"], worker["memory_limit"] or 0)

    def serial(self) -> "Cluster":
        return self

    @contextmanager
    def ready(self, store: Store | None) -> Iterator[None]:
        probe = new_id()
        self._store, self._terms = store, (_worker.versions(), store.url if store else None, probe)
        if store is not None:
            with store.reporting():
                store.write_json(f"probes/{probe}.json", True)
        try:
            self._examine_workers()
            yield
        except StoreError:
            store = None  # asking it again would only delay the message, and pruning removes the probe
            raise
        finally:
            if store is not None:
                with suppress(StoreError), store.reporting():
                    store.files.remove(f"probes/{probe}.json")

    def run(self, graph: Graph, tasks: Collection[str], returned: Collection[str], receive: Receiver) -> None:
        with collector_paused():
            sealed, receipts = _sealed(graph, tasks, returned, self._terms)
        self._workers()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            futures = dict(zip(receipts, self._client.get(sealed, receipts, sync=False), strict=True))
        done: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        waiting = {self._begin(partial(_itself, future)): name for name, future in futures.items()}
        try:
            for each in waiting:
                each.add_done_callback(done.put)
            while waiting:
                try:
                    finished = done.get(timeout=_QUIET_SECONDS)
                except queue.Empty:
                    self._workers()
                    continue
                receive(self._outcome(finished))
                # While we hold on to it, the scheduler would compute it again when its worker dies.
                futures.pop(waiting.pop(finished)).release()
        finally:
            for each, name in waiting.items():
                each.cancel()
                futures[name].release()

    def close(self) -> None:
        while self._owned:
            with suppress(OSError):  # a scheduler that has stopped answering cannot be taken leave of
                self._owned.pop().close()
        # Clients that close in another order than they opened leave Dask looking for one.
        if dask.config.get("scheduler", None) == "dask.distributed":
            try:
                default_client()
            except ValueError:
                dask.config.set(scheduler=None)

    def _outcome(self, finished: Future[Any]) -> Any:
        try:
            return finished.result()
        except (XvaGraphError, DamagedEntry, MemoryError):
            raise
        except KilledWorker as error:
            raise EngineError(
                f"A task of the stage {key_split(error.task)} keeps killing its worker, last "
                f"{error.last_worker.address}. Give workers more memory, or see their logs."
            ) from None
        except (Exception, CancelledError) as error:
            self._examine_workers()  # a lost scheduler, or a worker that joined without our code, explains it best
            raise EngineError(f"The cluster failed: {type(error).__name__}: {cause(error)}.") from error

    def _examine_workers(self) -> None:
        """Refuse, by address, each worker that has other code or another store."""
        ask = partial(self._client.run, _worker.examine, self._terms, on_error="return")
        asked = {address: self._begin(partial(ask, workers=[address])) for address in self._workers()}
        deadline = time.monotonic() + max(self._patience, _IMPORT_SECONDS)
        unfit = defaultdict(list)
        try:
            for address, answer in asked.items():
                while not _is_done(answer, _QUIET_SECONDS) and address in self._workers():
                    if time.monotonic() > deadline:
                        unfit["It does not answer. Restart it, or stop it."].append(address)
                        break
                if (
                    answer.done()
                    and not answer.exception()
                    and (fault := self._fault(answer.result()[address]))
                ):
                    unfit[fault].append(address)
        finally:
            for answer in asked.values():
                answer.cancel()
        if unfit:
            raise EngineError(
                "\n".join(f"{_named(sorted(found))}: {fault}" for fault, found in unfit.items())
            )

    def _fault(self, answer: Any) -> str | None:
        if isinstance(answer, OSError):
            return None  # it has just left, and if it returns, each of its tasks makes the same checks
        if isinstance(answer, BaseException):
            return f"It cannot run this xvagraph: {cause(answer)}. {_worker.SAME_CODE}"
        fault, probe = answer
        if fault is None and self._store is not None:
            with self._store.reporting():
                if self._store.read_json(f"probes/{probe}.json") is None:
                    return (
                        f"The client does not see what it writes to {self._store.url}. {_worker.SAME_STORE}"
                    )
                self._store.files.remove(f"probes/{probe}.json")
        return fault and str(fault)

    def _workers(self) -> dict[str, int]:
        """Each worker's threads. Waits a while for a scheduler that is busy, or for a first worker."""
        deadline, warned = time.monotonic() + self._patience, False
        while not (threads := self._ask_scheduler()):
            if time.monotonic() > deadline:
                raise EngineError(
                    f"The scheduler at {self._address} has had no workers for {self._patience:g} s. Start some "
                    f"with `dask worker {self._address}`, or set DASK_XVAGRAPH__PATIENCE to wait longer."
                )
            if not warned:
                logging.getLogger("xvagraph").warning("Waiting for a worker to join %s.", self._address)
                warned = True
            time.sleep(0.1)
        self.slots = sum(threads.values())
        return threads

    def _ask_scheduler(self) -> dict[str, int]:
        deadline = time.monotonic() + self._patience
        if self._client.status == "running":
            answer = self._begin(self._client.nthreads)
            while (
                not _is_done(answer, 0.1) and self._client.status == "running" and time.monotonic() < deadline
            ):
                pass
            if not answer.cancel() and not answer.cancelled() and answer.exception() is None:
                return dict(answer.result())
        kept = " What has been stored is kept." if self._store else ""
        raise EngineError(
            f"The scheduler at {self._address} no longer answers. Restart it, and run again.{kept}"
        ) from None

    def _begin(self, request: Callable[[], Awaitable[Any]]) -> Future[Any]:
        """Make a request on the client's own thread. Its blocking calls would wait for a dead peer for ever."""

        async def made() -> Any:
            return await request()

        return asyncio.run_coroutine_threadsafe(made(), self._client.loop.asyncio_loop)


def _sealed(
    graph: Graph, tasks: Collection[str], returned: Collection[str], terms: _worker.Terms
) -> tuple[dict[str, Any], list[str]]:
    """The graph as bytes and calls of the standard library, and the tasks whose outcomes the client fetches.

    A task that others read gets a receipt: a second task, which strips its outcome for the client.
    """
    readers = Counter(name for task in tasks for name in graph[task].dependencies)
    data = {name: _pickled(each.value) for name, each in graph.items() if isinstance(each, DataNode)}
    sealed: dict[str, Any] = {name: DataNode(name, each) for name, each in data.items() if readers[name] > 1}
    entry, keys = Task(None, pickle.loads, _pickled(_worker.run)), _pickled(frozenset(returned))
    if returned:  # the keys can be many, so tasks share them
        name = f"results-inputs-{next(iter(tasks)).rpartition('-')[2]}"
        sealed[name] = DataNode(name, keys)
    for_client = TaskRef(name) if returned else keys

    def part(value: Any) -> Any:
        if not isinstance(value, TaskRef):
            return _pickled(value)
        return data[str(value.key)] if value.key in data and value.key not in sealed else value

    receipts = []
    for task in tasks:
        parts = map(part, (graph[task].func, *graph[task].args))
        sealed[task] = Task(task, operator.call, entry, terms, None if readers[task] else for_client, *parts)
        receipts.append("-receipt-".join(task.rsplit("-", 1)) if readers[task] else task)
        if readers[task]:
            strip = (for_client, part(_itself), TaskRef(task))
            sealed[receipts[-1]] = Task(receipts[-1], operator.call, entry, terms, *strip)
    return sealed, receipts


def _pickled(value: Any) -> bytes:
    # Plain pickle is quicker, and enough unless some code must travel.
    with suppress(pickle.PicklingError, TypeError, AttributeError):
        if not cloudpickle.list_registry_pickle_by_value() and b"__main__" not in (
            data := pickle.dumps(value, 5)
        ):
            return data
    try:
        return bytes(cloudpickle.dumps(value, protocol=5))
    except (pickle.PicklingError, TypeError) as error:
        raise NodeError(
            f"A node cannot be sent to the workers: {error}. Define it in a module that they can import."
        ) from error


def _itself(value: Any) -> Any:
    return value


def _is_done(answer: Future[Any], seconds: float) -> bool:
    with suppress(TimeoutError, CancelledError):
        answer.exception(seconds)
    return answer.done()


def _named(addresses: list[str]) -> str:
    return f"{'Worker' if len(addresses) == 1 else 'Each of the workers'} {abridged(addresses, _MOST_NAMED)}"


def _patience() -> float:
    """Seconds to wait for a silent scheduler, or for a worker when there is none."""
    given = dask.config.get("xvagraph.patience", 30)
    with suppress(ValueError, KeyError, TypeError, IndexError, AttributeError):
        if (seconds := float(parse_timedelta(given))) > 0:
            return seconds
    raise InputError(f'DASK_XVAGRAPH__PATIENCE must be a time such as 30 or "10 minutes", not {given!r}.')
