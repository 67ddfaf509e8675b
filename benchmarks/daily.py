"""`xvagraph run` on one large netting set: the daily default timeline, against the look-back on a coarse grid."""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import books
from xvagraph import CSA
from xvagraph.files._writing import job_texts

MODELS = {
    "look-back": {},
    "daily revaluation": {"margin_model": "timeline"},
    "daily bridge": {"margin_model": "timeline", "margin_values": "bridge"},
}


def measured(book, simulation, flags):
    """Of a new process: seconds elapsed, seconds of CPU, peak megabytes, and the CVA."""
    with tempfile.TemporaryDirectory() as folder:
        for name, text in job_texts(book, books.market(1), simulation).items():
            Path(folder, name).write_text(text, "utf-8")
        command, began = (
            [sys.executable, "-m", "xvagraph", "run", "job.toml", "--out", "out"],
            time.perf_counter(),
        )
        process = subprocess.Popen(command + flags, cwd=folder, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        elapsed = time.perf_counter() - began
        if status:
            sys.exit(f"{command} failed.")
        cva = float(next(csv.DictReader(Path(folder, "out/xva.csv").read_text().splitlines()))["cva"])
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return elapsed, usage.ru_utime + usage.ru_stime, megabytes, cva


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trades", type=int, default=1000)
    parser.add_argument("--paths", type=int, default=8192)
    parser.add_argument("--dates", type=int, default=80)
    parser.add_argument(
        "--no-cache", action="store_true", help="run without a store, instead of on a cold one"
    )
    parser.add_argument("--options", action="store_true", help="make a ninth of the trades options")
    options = parser.parse_args()
    book, simulation = books.book(options.trades, 1), books.simulation(options.paths, options.dates)
    book = books.with_options(book, caps=True) if options.options else book
    agreed = book.netting_sets[0].replace(csa=CSA(threshold=1e6, minimum_transfer=1e5))
    flags, coarse = ["--no-cache"] if options.no_cache else ["--cache", "store"], None
    print(
        f"{options.trades:,} trades in one set x {options.paths:,} paths x {options.dates} dates over 30 years"
    )
    for name, terms in MODELS.items():
        found = measured(book.replace(netting_sets=[agreed.replace(**terms)]), simulation, flags)
        (elapsed, cpu, megabytes, cva), coarse = found, coarse or found
        print(
            f"{name:<18}{elapsed:6.1f} s ({elapsed / coarse[0]:4.1f} x) {cpu:6.1f} s of CPU ({cpu / coarse[1]:4.1f} x)"
            f"{megabytes:7.0f} MB   CVA {cva:,.0f}"
        )


if __name__ == "__main__":
    main()
