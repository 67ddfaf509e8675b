"""What a worker of a cluster does: show that it is fit for a client's work, and run a sealed task.

A task is sealed by pickling its parts on the client. The scheduler then passes on plain bytes, without the cost
of rebuilding a book and without needing xvagraph, and a worker checks its own code before it opens them.
"""

import asyncio
import pickle
import sys
from dataclasses import replace
from typing import Any

from distributed import get_worker

from xvagraph._errors import EngineError, InputError
from xvagraph.graph._executors import one_blas_thread
from xvagraph.graph._keys import node_key
from xvagraph.graph._libraries import VERSIONS
from xvagraph.graph._store import Store, StoreError, new_id
from xvagraph.graph._tasks import Outcome

#: The client's versions, the location of its store, and the id of the probe that it has put there.
#: Plain values, so that they mean the same to a worker with other code.
Terms = tuple[dict[str, str], str | None, str]

SAME_CODE = "Install the client's xvagraph and libraries there, and restart it."
SAME_STORE = "Give the cache as a folder that every host mounts at that path, or as an s3:// URL."


def versions() -> dict[str, str]:
    return {"Python": f"{sys.version_info[0]}.{sys.version_info[1]}", **VERSIONS}


async def examine(terms: Terms) -> tuple[str | None, str]:
    """Why this worker is unfit, if it is, and the id of the probe that it has written in reply."""

    def reply() -> str:
        store, probe = _admit(terms), new_id()
        if store is not None:
            with store.reporting():
                store.write_json(f"probes/{probe}.json", True)
        return probe

    try:
        return None, await asyncio.to_thread(reply)  # a slow store must not stop the worker's heartbeat
    except EngineError as error:
        return str(error), ""


def run(terms: Terms, returned: bytes | None, *sealed: Any) -> Outcome:
    """Call a function on its arguments: each is sealed, or is an earlier task's outcome.

    With `returned`, the outcome is for the client alone, and keeps only those results. Every task checks the
    terms, since its worker may have joined during the run.
    """
    try:
        _admit(terms)
        function, *arguments = map(_opened, sealed)
        one_blas_thread()  # for good: tasks on other threads would undo each other's limits
        outcome: Outcome = function(*arguments)
    except EngineError as error:
        raise type(error)(f"Worker {get_worker().address}: {error}") from None
    if returned is None:
        return outcome
    keys = pickle.loads(returned)
    return replace(outcome, results=[each for each in outcome.results if node_key(each.key) in keys])


def _admit(terms: Terms) -> Store | None:
    (expected, url, probe), ours = terms, versions()
    if differences := [
        "other xvagraph code than the client"
        if name == "xvagraph"
        else f"{name} {ours.get(name)} where the client has {wanted}"
        for name, wanted in expected.items()
        if ours.get(name) != wanted
    ]:
        raise EngineError(f"It has {', and '.join(differences)}. {SAME_CODE}")
    if url is None:
        return None
    store = Store(url)
    try:
        with store.reporting():
            if store.read_json(f"probes/{probe}.json") is None:
                raise StoreError(f"It does not see what the client has written to {url}. {SAME_STORE}")
    except InputError as error:
        raise EngineError(str(error)) from None
    return store


def _opened(part: Any) -> Any:
    try:
        return pickle.loads(part) if type(part) is bytes else part
    except (ImportError, AttributeError) as error:
        raise EngineError(
            f"It lacks code that a node needs: {error}. Install your modules there, and restart it."
        ) from None
