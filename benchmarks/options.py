"""The whole main job on a book with options, against the same book of swaps alone."""

import time

from benchmarks import books
from benchmarks.commands import measured
from benchmarks.fast_path import book_arguments, peak_megabytes, whole_run


def timed(book, market, simulation):
    """Seconds elapsed, and seconds of CPU over all threads."""
    began = time.process_time()
    elapsed, _ = whole_run(book, market, simulation)
    return elapsed, time.process_time() - began


def main():
    options = book_arguments(__doc__).parse_args()
    market, simulation = books.market(options.sets), books.simulation(options.paths, options.dates)

    def fresh_book():  # a book remembers its digests, which a second run must not profit from
        return books.book(options.trades, options.sets, margined=options.margined)

    # Imports and other first-time costs would otherwise count against whichever book runs first.
    whole_run(books.with_options(books.book(40, 1), caps=True), books.market(1), books.simulation(64))
    print(
        f"{options.trades:,} trades in {options.sets} sets x {options.paths:,} paths x {options.dates} dates"
    )
    linear = process = None
    for name, made in {
        "swaps alone": lambda book: book,
        "with options": books.with_options,
        "with caps too": lambda book: books.with_options(book, caps=True),
    }.items():
        elapsed, cpu = timed(made(fresh_book()), market, simulation)
        linear = linear or (elapsed, cpu)
        print(
            f"{name:<14}{elapsed:6.1f} s ({elapsed / linear[0]:.1f} x)  {cpu:6.1f} s of CPU ({cpu / linear[1]:.1f} x)  "
            f"peak memory so far {peak_megabytes():.0f} MB"
        )
        elapsed, _, megabytes, _ = measured(made(fresh_book()), simulation, ["--cache", "store"])
        process = process or elapsed
        print(f"  as a command{elapsed:6.1f} s ({elapsed / process:.1f} x)  {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
