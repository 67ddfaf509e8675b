"""What breaks, averaging legs and resetting notionals cost, in CPU time relative to the same book without them."""

import argparse
import datetime as dt
import time

from benchmarks import books
from xvagraph import Engine, Leg
from xvagraph.pipelines import xva

AHEAD = books.TODAY + dt.timedelta(7)


def broken(trade, n):
    return trade.replace(mandatory_break=AHEAD + dt.timedelta(n * 37 % 5000))


def averaging(trade, n):
    legs = {"pay": 0.02, "receive": Leg(index="USD-SOFR", averaging=True, frequency="3M")}
    return trade.replace(**legs, currency=None, start=AHEAD + dt.timedelta(n % 365))


def resetting(trade, n):
    other = ("USD-SOFR", "GBP-SONIA")[n // 10 % 2]
    legs = {
        "pay": Leg(index="EUR-ESTR", frequency="3M"),
        "receive": Leg(index=other, frequency="3M", resetting=True),
    }
    return trade.replace(**legs, currency=None, start=AHEAD + dt.timedelta(n % 365))


def seconds(book, market, simulation, deltas):
    began, run = time.process_time(), xva(book, market, simulation)
    with Engine() as engine:
        engine.compute([run.adjustments, run.exposure, *[run.deltas] * deltas])
    return time.process_time() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trades", type=int, default=10_000)
    parser.add_argument("--sets", type=int, default=100)
    parser.add_argument("--paths", type=int, default=8192)
    parser.add_argument(
        "--every", type=int, nargs="+", default=[10, 3], help="one trade in so many is changed"
    )
    parser.add_argument("--deltas", action="store_true")
    options = parser.parse_args()
    given = books.market(options.sets), books.simulation(options.paths), options.deltas
    book = books.book(options.trades, options.sets, margined=True)
    seconds(books.book(10, 2), *given)  # imports and calendars
    plain = seconds(book, *given)
    for change in broken, averaging, resetting:
        for every in options.every:
            trades = [each if n % every else change(each, n) for n, each in enumerate(book.trades)]
            ratio = seconds(book.replace(trades=trades), *given) / plain
            print(f"{len(trades) // every:6,} {change.__name__:<10} {ratio:5.2f} times the plain book")


if __name__ == "__main__":
    main()
