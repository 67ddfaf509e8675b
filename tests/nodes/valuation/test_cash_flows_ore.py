"""Resolved flows against those that ORE reports for its example swaps."""

import csv
import datetime as dt

import numpy as np
import pytest

from tests.nodes.valuation.projection import amounts
from xvagraph.dates._tenors import day_number
from xvagraph.inputs._book import TradeGroup
from xvagraph.inputs._conventions import INDICES
from xvagraph.inputs._fixings import Fixings
from xvagraph.inputs._trades import Leg, Swap
from xvagraph.nodes.valuation._cash_flows import cash_flows
from xvagraph.nodes.valuation._flows import Kind


def ore_swap(trade, pay, receive, start, end, notional, **terms):
    legs = {
        "pay": Leg(stub="short_last", **{**terms, **pay}),
        "receive": Leg(stub="short_last", **{**terms, **receive}),
    }
    return Swap(id=trade, netting_set="A", start=start, end=end, notional=notional, **legs)


@pytest.mark.parametrize(
    ("case", "curve", "swap"),
    [
        (
            "swap_market",
            "EUR6M",
            ore_swap(
                "Swap_20",
                {"index": "EUR-EURIBOR-6M"},
                {"rate": 0.009851, "roll": "F"},
                "2016-03-01",
                "20Y",
                1e7,
            ),
        ),
        (
            "collateral",
            "GBP6M",
            ore_swap(
                "Swap_1",
                {"rate": 0.018},
                {"index": "GBP-LIBOR-6M"},
                "2005-03-03",
                "22Y",
                4e7,
                first_date="2005-09-05",
            ),
        ),
        (
            "collateral",
            "EUR3M",
            ore_swap(
                "Swap_2",
                {"index": "EUR-EURIBOR-3M"},
                {"rate": 0.01, "day_count": "T360"},
                "2012-09-05",
                "14Y",
                3e7,
            ),
        ),
        (
            "collateral",
            "USD3M",
            ore_swap(
                "Swap_3",
                {"index": "USD-LIBOR-3M"},
                {"rate": 0.02},
                "2015-04-22",
                "2024-11-01",
                5e7,
                calendar="UK",
                frequency="3M",
                day_count="A360",
            ),
        ),
    ],
)
def test_swaps_have_the_flows_that_ore_reports(ore_cases, case, curve, swap):
    today, date = dt.date(2016, 2, 5), dt.date.fromisoformat

    def table(name, column, value):
        with (ore_cases / case / "expected/base" / name).open() as file:
            return [row for row in csv.DictReader(file) if row[column] == value]

    pillars = table("pillars.csv", "Curve", curve)
    knots = [0, *((date(row["Date"]) - today).days for row in pillars)]
    logs = np.log([1, *(float(row["DiscountFactor"]) for row in pillars)])
    rows = sorted(
        table("flows.csv", "#TradeId", swap.id),
        key=lambda row: row["fixingDate"] == "#N/A",
        reverse=not swap.pay.index,
    )
    set_on = [(date(row["fixingDate"]), row["fixingValue"]) for row in rows if row["fixingDate"] != "#N/A"]
    history = Fixings(rates={day: rate for day, rate in set_on if day < today})

    flows = cash_flows.function(
        TradeGroup(trades=(swap,)), today, INDICES, {swap.pay.index or swap.receive.index: history}
    )

    assert flows.pay.tolist() == [day_number(date(row["PayDate"])) - day_number(today) for row in rows]
    assert flows.fixing[flows.kind == Kind.TERM].tolist() == [
        (day - today).days for day, _ in set_on if day >= today
    ]
    # The pillars have eight decimals, and a growth factor is the ratio of two discount factors.
    np.testing.assert_allclose(
        amounts(flows, lambda day: np.exp(np.interp(day, knots, logs))),
        [float(row["Amount"]) for row in rows],
        rtol=0,
        atol=1e-8 * swap.notional[0],
    )
