"""What a change costs in a running engine, as a share of the cold run."""

import argparse
import statistics
import tempfile
import time

from benchmarks import books
from xvagraph import Engine, Swap
from xvagraph.pipelines import xva

REPEATS = 5


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trades", type=int, default=10_000)
    parser.add_argument("--sets", type=int, default=100)
    parser.add_argument("--paths", type=int, default=8192)
    parser.add_argument("--margined", action="store_true", help="give every other set a CSA")
    parser.add_argument("--no-cache", action="store_true", help="keep results in memory alone")
    options = parser.parse_args()
    book = books.book(options.trades, options.sets, margined=options.margined)
    market, simulation = books.market(options.sets), books.simulation(options.paths)

    def with_trade(n):
        terms = {
            "start": books.TODAY,
            "end": "10Y",
            "notional": 1e7,
            "pay": 0.03,
            "receive": "EUR-EURIBOR-6M",
        }
        return book.replace(trades=[*book.trades, Swap(id="new", netting_set=f"NS{n}", **terms)])

    changes = {
        "credit move, one name": lambda n: (book, market.shift(f"credit/C{n}/*", bp=10)),
        "new trade": lambda n: (with_trade(n), market),
        "curve move, every set": lambda n: (book, market.shift("curve/EUR-ESTR/*", bp=1 + n)),
    }
    with tempfile.TemporaryDirectory() as folder, Engine(None if options.no_cache else folder) as engine:

        def timed(inputs, result="adjustments"):
            """Seconds to make the changed inputs, wire them and compute."""
            began = time.perf_counter()
            found = engine.compute(getattr(xva(*inputs(), simulation), result))
            return time.perf_counter() - began, found

        cold, _ = timed(lambda: (book, market))
        print(f"{options.trades:,} swaps in {options.sets} sets x {options.paths:,} paths x 80 dates")
        print(f"{'cold run':<24}{cold:8.3f} s")
        for name, change in changes.items():
            seconds = statistics.median(timed(lambda: change(n))[0] for n in range(REPEATS))  # noqa: B023
            print(f"{name:<24}{seconds:8.3f} s  1/{cold / seconds:.1f} of it")
        seconds, deltas = timed(lambda: (book, market), "deltas")
        print(
            f"{f'deltas to {deltas.quote.size} quotes':<24}{seconds:8.3f} s  {seconds / cold:.1f} cold runs"
        )


if __name__ == "__main__":
    main()
