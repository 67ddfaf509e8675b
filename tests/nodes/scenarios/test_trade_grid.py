import datetime as dt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from xvagraph._errors import InputError
from xvagraph.inputs._book import TradeGroup
from xvagraph.inputs._conventions import INDICES
from xvagraph.inputs._trades import FRA, FXForward
from xvagraph.nodes.scenarios._trade_grid import trade_grid
from xvagraph.nodes.valuation._cash_flows import cash_flows

TODAY = dt.date(2026, 1, 15)
AMOUNTS = {"pay_currency": "EUR", "pay_notional": 1, "receive_currency": "USD", "receive_notional": 1}


def paid_on(*days):
    trades = [
        FXForward(id=f"fx{day}", netting_set="A", end=TODAY + dt.timedelta(day), **AMOUNTS) for day in days
    ]
    return cash_flows.function(TradeGroup(trades=trades), TODAY, {}, {})


def test_close_dates_are_thinned_and_long_gaps_split():
    flows = [paid_on(16, 30, 33), paid_on(130, 131)]
    grid = trade_grid.function(flows, TODAY, max_step="30D", min_spacing="1W")
    assert grid._days(TODAY) == (0, 1, 3, 7, 14, 30, 55, 80, 105, 130, 131)


def test_the_grid_is_a_node_on_cash_flows_and_ends_at_the_last_payment():
    fra = FRA(
        id="fra",
        netting_set="A",
        index="EUR-EURIBOR-3M",
        side="pay",
        rate=0.02,
        notional=1,
        start="2026-03-16",
    )
    flows = cash_flows(TradeGroup(trades=[fra]), TODAY, dict(INDICES), {})
    assert trade_grid([flows], TODAY, min_spacing="1D").compute()._days(TODAY) == (0, 60)


@given(st.sets(st.integers(1, 4000), min_size=1, max_size=30), st.integers(1, 200))
def test_without_thinning_every_payment_is_a_date_and_no_gap_is_too_long(days, step):
    grid = trade_grid.function([paid_on(*days)], TODAY, max_step=f"{step}D", min_spacing="1D")._days(TODAY)
    assert days <= set(grid)
    assert grid[-1] == max(days)
    assert np.diff(grid).max() <= step


def test_an_impossible_trade_grid_is_refused():
    with pytest.raises(InputError, match="No flow is paid"):
        trade_grid.function([paid_on(-5)], TODAY)
    with pytest.raises(InputError, match="at least `min_spacing`"):
        trade_grid.function([paid_on(50)], TODAY, max_step="1W", min_spacing="2W")
    with pytest.raises(InputError, match="the limit is 20,000"):
        trade_grid.function([paid_on(25_000)], TODAY, max_step="1D", min_spacing="1D")
