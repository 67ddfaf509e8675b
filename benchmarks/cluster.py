"""One single-threaded worker against two, and the sizes that a projection to a larger cluster needs."""

import argparse
import gc
import pickle
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import psutil
import xarray as xr
from dask.utils import key_split
from distributed import Client, get_task_stream

from benchmarks import books
from benchmarks.processes import Processes
from xvagraph import Engine
from xvagraph.graph._maintenance import info
from xvagraph.pipelines import xva


class RecordingClient(Client):
    """Keeps each graph that it is given, to be weighed after the run."""

    def __init__(self, address):
        self.graphs = []
        super().__init__(address)

    def get(self, graph, *arguments, **options):
        self.graphs.append(graph)
        return super().get(graph, *arguments, **options)


def cpu_seconds(pid):
    return sum(psutil.Process(pid).cpu_times()[:2])


def results_of(trades, sets, paths, seed):
    run = xva(books.book(trades, sets, margined=True, seed=seed), books.market(sets), books.simulation(paths))
    return [run.adjustments, run.exposure]


def measure(workers, options, folder):
    """A cold run on a new cluster and store. Prints its figures, and gives its seconds and its results."""
    # A new book each time, since trades remember their digests.
    wanted = results_of(options.trades, options.sets, options.paths, seed=1)
    with Processes(folder) as cluster, RecordingClient(cluster.address) as client:
        pids = {"client": [None], "scheduler": [cluster.scheduler.pid]}
        pids["workers"] = [cluster.worker().pid for _ in range(workers)]
        client.wait_for_workers(workers)
        # A cluster outlives a run, so its imports are left out.
        Engine(folder / "warm-up", scheduler=client).compute(results_of(100, 20, 2048, seed=2))
        client.graphs.clear()
        engine = Engine(folder / "store", scheduler=client)
        gc.collect()  # what making the book has left is no part of the run
        with get_task_stream(client) as stream:
            before = {name: sum(map(cpu_seconds, each)) for name, each in pids.items()}
            began = time.perf_counter()
            results = engine.compute(wanted)
            seconds = time.perf_counter() - began
            cpu = {name: sum(map(cpu_seconds, each)) - before[name] for name, each in pids.items()}

    tasks, size = sum(map(len, client.graphs)), sum(len(pickle.dumps(each)) for each in client.graphs)
    by_stage = defaultdict(list)
    for task in stream.data:
        spans = (each["stop"] - each["start"] for each in task["startstops"] if each["action"] == "compute")
        by_stage[key_split(task["key"])].append(sum(spans))
    busy = sum(map(sum, by_stage.values())) / (workers * seconds)
    print(f"\n{workers} worker{'s' * (workers > 1)}: {seconds:.1f} s, in tasks for {busy:.0%} of it")
    print(
        f"  {len(engine.log):,} nodes as {tasks:,} tasks in {len(client.graphs)} graphs of {size / 1e6:.1f} MB in all"
    )
    print(f"  store: {info(folder / 'store').bytes / 1e6:,.0f} MB")
    print(f"  {'CPU':<22}{'seconds':>9}{'ms a task':>12}")
    for name, used in cpu.items():
        print(f"    {name:<20}{used:9.2f}{1000 * used / tasks:12.1f}")
    print(f"  {'stage':<22}{'tasks':>9}{'mean s':>12}")
    for stage, spans in by_stage.items():
        print(f"    {stage:<20}{len(spans):9}{sum(spans) / len(spans):12.3f}")
    return seconds, results


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trades", type=int, default=100_000)
    parser.add_argument("--sets", type=int, default=1000)
    parser.add_argument("--paths", type=int, default=8192)
    options = parser.parse_args()
    print(
        f"{options.trades:,} swaps in {options.sets:,} sets, half under a CSA, x {options.paths:,} paths x 80 dates"
    )
    runs = []
    for workers in 1, 2:
        with tempfile.TemporaryDirectory() as folder:
            runs.append(measure(workers, options, Path(folder)))
    (one, expected), (two, found) = runs
    for ours, theirs in zip(found, expected, strict=True):
        xr.testing.assert_identical(ours, theirs)
    print(f"\nTwo workers are {one / two:.2f} times as fast as one, with identical results.")


if __name__ == "__main__":
    main()
