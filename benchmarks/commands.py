"""Timing whole processes."""

import csv
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import books
from xvagraph.files._writing import job_texts


def timed_process(command, folder):
    """Seconds elapsed, seconds of CPU, and peak megabytes."""
    began = time.perf_counter()
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    elapsed = time.perf_counter() - began
    if status:
        sys.exit(f"{command} failed.")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return elapsed, usage.ru_utime + usage.ru_stime, megabytes


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def measured(book, simulation, flags):
    """The same for `xvagraph run` on a book written as a job, and then its first set's CVA."""
    with tempfile.TemporaryDirectory() as folder:
        for name, text in job_texts(book, books.market(len(book.netting_sets)), simulation).items():
            Path(folder, name).write_text(text, "utf-8")
        command = [sys.executable, "-m", "xvagraph", "run", "job.toml", "--out", "out", *flags]
        return *timed_process(command, folder), float(rows(Path(folder, "out/xva.csv"))[0]["cva"])
