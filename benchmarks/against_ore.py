"""xvagraph and ORE on the same ORE-format files: whole processes, a cold cache, and the CVAs side by side.

Each folder holds `inputs/ore.xml`. ORE (the package `open-source-risk-engine`) runs on the first folder only,
from a copy, and with the engines that its files ask for.
"""

import argparse
import json
import shutil
import statistics
import sys
import tempfile
from pathlib import Path

from benchmarks.commands import rows, timed_process

RUN_ORE = "import ORE; p = ORE.Parameters(); p.fromFile('inputs/ore.xml'); ORE.OREApp(p, False).run()"


def ours(folder, paths, cache):
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-m", "xvagraph", "run", folder / "inputs/ore.xml", "--out", "out"]
        command += ["--cache", "store"] if cache else ["--no-cache"]
        seconds, _, megabytes = timed_process(command + ["--paths", str(paths)] * bool(paths), scratch)
        record = json.loads(Path(scratch, "out/run.json").read_text())
        return seconds, megabytes, record, rows(Path(scratch, "out/xva.csv"))


def theirs(folder, python):
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(folder / "inputs", Path(scratch, "inputs"))
        seconds, _, megabytes = timed_process([python, "-c", RUN_ORE], scratch)
        sets = [row for row in rows(Path(scratch, "output/xva.csv")) if not row["#TradeId"]]
        return seconds, megabytes, {row["NettingSetId"]: float(row["CVA"]) for row in sets}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", metavar="FOLDER[@PATHS]")
    parser.add_argument("--ore-python", default=sys.executable, help="a Python that has ORE installed")
    parser.add_argument("--without-ore", action="store_true")
    parser.add_argument("--repeats", type=int, default=3, help="of xvagraph, whose median is shown")
    options = parser.parse_args()
    jobs = [
        (Path(name).resolve(), paths) for name, _, paths in (each.partition("@") for each in options.folders)
    ]

    print("   trades   sets    paths   seconds  x first row  peak MB  no cache, s  cache adds")
    results = []
    for folder, paths in jobs:
        cold, bare = zip(
            *([ours(folder, paths, cache) for cache in (1, 0)] for _ in range(options.repeats)), strict=True
        )
        seconds, without = (statistics.median(run[0] for run in runs) for runs in (cold, bare))
        *_, record, sets = cold[0]
        results.append((seconds, sets))
        print(
            f"{record['trades']:9,} {len(sets):6,} {record['paths']:8,} {seconds:9.2f} {seconds / results[0][0]:12.2f}"
            f" {max(run[1] for run in cold):8.0f} {without:12.2f} {seconds / without - 1:11.0%}",
            flush=True,
        )
    if options.without_ore:
        return
    seconds, megabytes, cva = theirs(jobs[0][0], options.ore_python)
    print(
        f"ORE on the first row: {seconds:.1f} s and {megabytes:.0f} MB, {seconds / results[0][0]:.0f} times as long"
    )
    print("netting set          CVA  standard error          ORE      gap")
    for row in results[0][1]:
        name, value = row["netting_set"], float(row["cva"])
        print(
            f"{name:<11} {value:12,.0f} {float(row['cva_se']):15,.0f} {cva[name]:12,.0f} {value / cva[name] - 1:8.1%}"
        )


if __name__ == "__main__":
    main()
