"""A Dask cluster on loopback, started by the commands that a user would type."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def wait_until(condition, seconds=120):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"Waited {seconds} s for {condition}.")
        time.sleep(0.02)
    return found


class Processes:
    """`dask scheduler`, and any number of `dask worker`s. Their logs go to `folder`."""

    def __init__(self, folder, *options, **environment):
        self.folder, self._environment, self._started = Path(folder), environment, []
        self.folder.mkdir(parents=True, exist_ok=True)
        file = self.folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", file, *options)
        try:
            wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        except BaseException:
            self.close()
            raise
        self.address = json.loads(file.read_text())["address"]

    def worker(self, *options, scheduler=None, **environment):
        """Starts a single-threaded worker, without waiting for it to join."""
        options = ("--nthreads", "1", "--no-nanny", "--memory-limit", "0", *options)
        return self._start("worker", scheduler or self.address, *options, **environment)

    def _start(self, *arguments, **environment):
        environment = {**os.environ, "PYTHONPATH": str(ROOT), **self._environment, **environment}
        environment["DASK_TEMPORARY_DIRECTORY"] = str(self.folder)
        command = [sys.executable, "-m", "dask", *map(str, arguments), *_LOOPBACK]
        with (self.folder / f"{arguments[0]}-{len(self._started)}.log").open("w") as log:
            self._started.append(
                subprocess.Popen(command, cwd=self.folder, env=environment, stdout=log, stderr=log)
            )
        return self._started[-1]

    def close(self):
        for process in self._started:
            process.kill()
            process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
