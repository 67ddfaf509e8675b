"""The whole main job on a book with options, against the same book of swaps alone."""

import argparse
import time

from benchmarks import books
from benchmarks.fast_path import peak_megabytes, whole_run


def timed(book, market, simulation):
    """Seconds elapsed, and seconds of CPU over all threads."""
    began = time.process_time()
    elapsed, _ = whole_run(book, market, simulation)
    return elapsed, time.process_time() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trades", type=int, default=10_000)
    parser.add_argument("--sets", type=int, default=100)
    parser.add_argument("--paths", type=int, default=8192)
    parser.add_argument("--dates", type=int, default=80)
    parser.add_argument("--margined", action="store_true", help="give every other set a CSA")
    options = parser.parse_args()
    market, simulation = books.market(options.sets), books.simulation(options.paths, options.dates)

    def fresh_book():  # a book remembers its digests, which a second run must not profit from
        return books.book(options.trades, options.sets, margined=options.margined)

    # Imports and other first-time costs would otherwise count against whichever book runs first.
    whole_run(books.with_options(books.book(40, 1)), books.market(1), books.simulation(64, options.dates))
    linear = timed(fresh_book(), market, simulation)
    linear_peak = peak_megabytes()
    mixed = timed(books.with_options(fresh_book()), market, simulation)

    print(
        f"{options.trades:,} trades in {options.sets} sets x {options.paths:,} paths x {options.dates} dates"
    )
    for name, (elapsed, cpu), peak in (
        ("swaps alone", linear, linear_peak),
        ("with options", mixed, peak_megabytes()),
    ):
        print(f"{name:<13} {elapsed:7.2f} s  {cpu:7.2f} s of CPU  peak memory {peak:5.0f} MB")
    print(f"ratio         {mixed[0] / linear[0]:7.2f}    {mixed[1] / linear[1]:7.2f}")


if __name__ == "__main__":
    main()
