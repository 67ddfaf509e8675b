import os
import subprocess
import sys
from pathlib import Path

import pytest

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
