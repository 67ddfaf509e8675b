"""`xvagraph run` on one large netting set: what dynamic initial margin adds under each margin model."""

import argparse

from benchmarks import books
from benchmarks.commands import measured
from xvagraph import CSA, InitialMargin

MARGINS = {
    "none": None,
    "regression": InitialMargin(funding_spread=0.005),
    "smooth kernel": InitialMargin(method="kernel", smooth=True, funding_spread=0.005),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trades", type=int, default=1000)
    parser.add_argument("--paths", type=int, default=8192)
    parser.add_argument("--models", nargs="+", default=["look_back", "timeline"])
    options = parser.parse_args()
    book, simulation = books.book(options.trades, 1), books.simulation(options.paths, 80)
    print(f"{options.trades:,} swaps in one set x {options.paths:,} paths over 30 years, on a cold store")
    for model in options.models:
        plain = None
        for name, margin in MARGINS.items():
            agreed = book.netting_sets[0].replace(csa=CSA(), margin_model=model, initial_margin=margin)
            found = measured(book.replace(netting_sets=[agreed]), simulation, ["--cache", "store"])
            (elapsed, cpu, megabytes, cva), plain = found, plain or found
            print(
                f"{model:<10}{name:<14}{elapsed:6.1f} s {cpu:6.1f} s of CPU ({cpu / plain[1]:4.1f} x)"
                f"{megabytes:7.0f} MB   CVA {cva:,.0f}"
            )


if __name__ == "__main__":
    main()
