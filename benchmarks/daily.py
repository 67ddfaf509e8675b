"""`xvagraph run` on one large netting set: the daily default timeline, against the look-back on a coarse grid."""

import argparse

from benchmarks import books
from benchmarks.commands import measured
from xvagraph import CSA

MODELS = {
    "look-back": {},
    "daily revaluation": {"margin_model": "timeline"},
    "daily bridge": {"margin_model": "timeline", "margin_values": "bridge"},
}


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
