"""The whole main job on the fast path, against the plain pricer timed on a slice of the book and scaled."""

import argparse
import resource
import sys
import tempfile
import time

from benchmarks import books
from xvagraph import Engine
from xvagraph.pipelines import xva


def whole_run(book, market, simulation, cache=None):
    """Seconds from inputs in memory to every result of `xvagraph run`, and the adjustments."""
    began = time.perf_counter()
    run = xva(book, market, simulation)
    with Engine(cache) as engine:
        results = engine.compute([run.adjustments, run.exposure, run.npv, run.martingale_tests])
    return time.perf_counter() - began, results[0]


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def book_arguments(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--trades", type=int, default=10_000)
    parser.add_argument("--sets", type=int, default=100)
    parser.add_argument("--paths", type=int, default=8192)
    parser.add_argument("--dates", type=int, default=80)
    parser.add_argument("--margined", action="store_true", help="give every other set a CSA")
    return parser


def main():
    parser = book_arguments(__doc__)
    parser.add_argument("--slice", type=int, default=4, help="netting sets that the plain pricer is timed on")
    options = parser.parse_args()
    market, simulation = books.market(options.sets), books.simulation(options.paths, options.dates)

    def fresh_book():  # a book remembers its digests, which a second run must not profit from
        return books.book(options.trades, options.sets, margined=options.margined)

    book = fresh_book()
    fast, adjustments = whole_run(book, market, simulation)
    with tempfile.TemporaryDirectory() as cache:
        stored, _ = whole_run(fresh_book(), market, simulation, cache)
        warm, _ = whole_run(fresh_book(), market, simulation, cache)
    peak = peak_megabytes()

    sets = book.netting_sets[: options.slice]
    names = [each.id for each in sets]
    part = book.replace(netting_sets=sets, trades=[each for each in book.trades if each.netting_set in names])
    plain, expected = whole_run(part, market, simulation.replace(pricer="plain"))
    # The slice's scenarios and other fixed costs must not be scaled up with its pricing.
    fixed, _ = whole_run(part, market, simulation)
    scaled = (plain - fixed) * len(book.trades) / len(part.trades)
    gap = abs(adjustments.cva.sel(netting_set=names) / expected.cva - 1).max().item()

    print(
        f"{options.trades:,} swaps in {options.sets} sets x {options.paths:,} paths x {options.dates} dates"
    )
    print(
        f"plain pricer        {scaled:8.2f} s  ({plain - fixed:.1f} s for {len(part.trades)} trades, scaled)"
    )
    for name, seconds in ("fast, no cache", fast), ("fast, cold cache", stored), ("fast, warm cache", warm):
        print(f"{name:<19} {seconds:8.2f} s  {scaled / seconds:6.0f} times faster")
    print(f"peak memory {peak:.0f} MB; largest relative gap in CVA on the slice {gap:.1e}")


if __name__ == "__main__":
    main()
