"""The error of adjoint deltas under a minimum transfer amount, against central bumps on the same paths.

A bump sees the jumps of collateral as they are, so on enough paths it measures the true slope of CVA.
"""

import argparse
import itertools
import math

from benchmarks import books
from xvagraph import CSA, Book, Engine, Grid, NettingSet, Shift, Swap
from xvagraph.pipelines import Job, bump, xva

#: The quote of the swap's largest delta.
QUOTE = "curve/EUR-ESTR/swap/10Y"
MINIMUM_TRANSFERS = (0, 1e5, 5e5, 1e6, 5e6)


def job(csa, paths):
    """A swap of 100m over ten years that is worth about 2m, on quarterly dates."""
    terms = {"start": books.TODAY, "end": "10Y", "notional": 1e8, "pay": 0.021, "receive": "EUR-ESTR"}
    book = Book(
        trades=[Swap(id="swap", netting_set="S", **terms)],
        netting_sets=[NettingSet(id="S", counterparty="C0", csa=csa)],
    )
    simulation = books.simulation(paths)
    euro = {"EUR": simulation.rates["EUR"]}
    return Job(
        book,
        books.market(1),
        simulation.replace(rates=euro, fx={}, correlation=(), grid=Grid(step="3M", count=41)),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paths", type=int, default=2**17)
    parser.add_argument("--bp", type=float, default=2.0, help="the size of the bump")
    options = parser.parse_args()
    print(f"CVA delta to {QUOTE}, {options.paths:,} paths, bumps of {options.bp:g} bp")
    print("threshold  margin period  minimum transfer   bumped  adjoint  error of the adjoint")
    for threshold, period, minimum in itertools.product((0, 5e6), ("2W", "0D"), MINIMUM_TRANSFERS):
        if not (threshold or minimum) and period == "0D":
            continue  # no exposure is left
        # Today's balance is held. Otherwise it would follow the bump, and leave next to no delta.
        csa = CSA(
            threshold=threshold, minimum_transfer=minimum, margin_period=period, balance=0.0, flows="paid"
        )
        case = job(csa, options.paths)
        with Engine() as engine:
            adjoint, bumped = engine.compute(
                [xva(case.book, case.market, case.simulation).deltas, bump(case, Shift(QUOTE, bp=options.bp))]
            )
        adjoint, bumped = adjoint.sel(metric="cva", quote=QUOTE), bumped.sel(metric="cva") / options.bp
        truth, found = bumped.delta.item(), adjoint.delta.item()
        noise = math.hypot(adjoint.delta_se.item(), bumped.delta_se.item())
        print(
            f"{threshold:9,.0f}  {period:>13}  {minimum:16,.0f} {truth:8.2f} {found:8.2f}"
            f"  {found / truth - 1:+8.2%} ± {noise / abs(truth):.2%}",
            flush=True,
        )


if __name__ == "__main__":
    main()
