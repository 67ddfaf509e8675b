import os
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.processes import Processes, wait_until
from tests.graph.clusters import SECONDS, Gated
from xvagraph.graph import _run

ROOT = Path(__file__).parents[2]


@pytest.fixture
def blocks_run(monkeypatch):
    """The first path of each block that a task on threads works on."""
    starts, perform = [], _run.perform

    def noting(work, block, *earlier):
        if block is not None:
            starts.append(block.start)
        return perform(work, block, *earlier)

    monkeypatch.setattr(_run, "perform", noting)
    return starts


@pytest.fixture
def python(tmp_path):
    """Starts a script in a process of its own, in the test's folder."""
    started = []

    def start(script, *arguments, **environment):
        # Python trusts cached bytecode after an edit of the same size within the same second.
        environment = {**os.environ, "PYTHONPATH": str(ROOT), "PYTHONDONTWRITEBYTECODE": "1", **environment}
        command = [sys.executable, "-c", script, *arguments]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        started.append(subprocess.Popen(command, cwd=tmp_path, env=environment, text=True, **pipes))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


@pytest.fixture(scope="module")
def processes(tmp_path_factory):
    """A scheduler with one worker, `first`, and a `client` that watches them."""
    from distributed import Client

    with Processes(tmp_path_factory.mktemp("dask")) as started:
        started.first = started.worker()
        with Client(started.address, set_as_default=False) as started.client:
            started.client.wait_for_workers(1, SECONDS)
            yield started


@pytest.fixture
def join(processes):
    """Adds a worker for the length of one test, and gives its process with its `address`."""
    added = []

    def addresses():
        return set(processes.client.nthreads())

    def add(**environment):
        before = addresses()
        added.append(processes.worker(**environment))
        (added[-1].address,) = wait_until(lambda: addresses() - before)
        return added[-1]

    yield add
    for worker in added:
        worker.kill()
    wait_until(lambda: len(addresses()) == 1)


@pytest.fixture
def gated(tmp_path):
    study = Gated(tmp_path)
    yield study
    study.open()
