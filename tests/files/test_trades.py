import datetime as dt

import pandas as pd
import pytest

from xvagraph._errors import InputError
from xvagraph.files._trades import TRADES, read_trades
from xvagraph.inputs._trades import FRA, FXForward, Leg, Swap

START = dt.date(2026, 7, 2)
OWN = {"id": "T", "netting_set": "N"}
SWAP = {
    "product": "swap",
    "start": "2026-07-02",
    "end": "5y",
    "notional": "10m",
    "pay": "2%",
    "receive": "eur-estr",
}
FORWARD = {"pay_currency": "EUR", "pay_notional": 1e6, "receive_currency": "USD", "receive_notional": 1.2e6}


@pytest.fixture
def trade(read):
    def trade(**cells):
        return read(pd.DataFrame([{"trade": "T", "netting_set": "N", **cells}]), TRADES, read_trades)[0]

    return trade


#: `test_linear_tables.py` reads and writes these.
SPECIAL_TERMS = (
    "averaging",
    "reset_frequency",
    "in_arrears",
    "resetting",
    "fx_fixing_days",
    "fx_calendar",
    "fx_source",
)


def test_a_plain_swap(trade):
    assert trade(**SWAP) == Swap(**OWN, start=START, end="5Y", notional=1e7, pay=0.02, receive="EUR-ESTR")


def test_a_term_applies_to_both_legs_unless_one_has_its_own(trade):
    swap = trade(**SWAP, frequency="3M", pay_frequency="1Y", day_count="act/360", spread="5bp", fixing_days=0)
    assert swap.pay == Leg(rate=0.02, frequency="1Y", day_count="ACT/360")
    assert swap.receive == Leg(
        index="EUR-ESTR", frequency="3M", day_count="ACT/360", spread=5e-4, fixing_days=0
    )


def test_every_field_of_a_swap_and_its_legs_can_be_written(trade):
    terms = {
        "index": "USD-SOFR",
        "spread": (0.001, 0.002),
        "currency": "USD",
        "notional": (1.125, 2e6),
        "start": dt.date(2026, 8, 3),
        "end": dt.date(2031, 8, 4),
        "frequency": "3M",
        "day_count": "30/360",
        "calendar": "UK,US",
        "roll": "following",
        "end_roll": "preceding",
        "payment_roll": "following",
        "end_of_month": True,
        "stub": "long_last",
        "first_date": dt.date(2026, 9, 1),
        "last_date": dt.date(2031, 3, 3),
        "fixing_days": 1,
        "payment_lag": 2,
    }
    own = {"collateral_group": "G", "conservative": True, "currency": "EUR", "exchange": "final"}
    own |= {
        "mandatory_break": dt.date(2029, 7, 2),
        "prepayment": "POOL",
        "funding_set": "DESK",
        "optional_breaks": dt.date(2028, 7, 3),
    }
    # `dates` excludes `frequency`; the conversion tests write it.
    assert set(terms) == set(Leg.model_fields) - {"rate", "dates", "source", *SPECIAL_TERMS}
    assert {*OWN, *own, *SWAP} - {"product"} == set(Swap.model_fields) - {"source"}

    cells = (
        SWAP
        | own
        | {"pay": "1%|2%", "receive": ""}
        | {f"receive_{name}": each for name, each in terms.items()}
    )

    legs = {"pay": Leg(rate=(0.01, 0.02)), "receive": Leg(**terms)}
    assert trade(**cells) == Swap(**OWN, **own, **legs, start=START, end="5Y", notional=1e7)


def test_an_fra_is_written_like_a_swap_or_by_its_own_fields(trade):
    cells = {"product": "FRA", "start": START, "end": "3M", "notional": "5m"}
    fra = FRA(**OWN, index="EUR-EURIBOR-3M", side="receive", rate=0.02, notional=5e6, start=START, end="3M")
    assert trade(**cells, pay="EUR-EURIBOR-3M", receive="2%") == fra
    assert trade(**cells, index="EUR-EURIBOR-3M", side="Receive", rate="2%") == fra


def test_an_fx_forward(trade):
    assert trade(product="FX Forward", end=START, **FORWARD) == FXForward(**OWN, end=START, **FORWARD)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (SWAP | {"product": "snowball"}, 'the product "snowball" is not supported'),
        (SWAP | {"side": "pay", "rate": "1%"}, "a swap does not use `side`, `rate`"),
        (SWAP | {"receive": ""}, "`receive` needs either a fixed rate or the name of an index"),
        (SWAP | {"pay_rate": "3%"}, "`pay` and `pay_rate` differ"),
        (SWAP | {"pay_spread": "1bp"}, "the `pay` leg: a fixed leg takes no `spread`"),
        (SWAP | {"pay": "USD-SOFR", "spread": "1bp"}, "use `pay_spread` or `receive_spread`"),
        (SWAP | {"receive": "1%", "spread": "1bp"}, "two fixed legs does not use `spread`"),
        (SWAP | {"pay_lag": "2"}, '"pay_lag" is unknown'),
        (SWAP | {"notional": ""}, "give a `notional`"),
        (SWAP | {"product": "fra", "stub": "long_last"}, "an FRA does not use `stub`"),
        (SWAP | {"product": "fra", "notional": "1m|2m"}, "an FRA takes one `notional`"),
        (SWAP | {"product": "fra", "receive": "1%"}, "an FRA needs a fixed rate in one"),
        (FORWARD | {"product": "fx_forward", "end": START, "notional": 1}, "forward does not use `notional`"),
    ],
)
def test_no_filled_cell_is_ignored(trade, cells, message):
    with pytest.raises(InputError, match=message):
        trade(**cells)


def test_a_trade_knows_its_row_and_shares_equal_legs(read):
    rows = "".join(f"T{i},N,swap,2026-07-02,5Y,1m,2%,EUR-ESTR\n\n" for i in range(2))
    first, second = read(f"Book\ntrade,netting_set,{','.join(SWAP)}\n{rows}", TRADES, read_trades)
    assert (first.source, second.source) == ("table.csv, row 3", "table.csv, row 5")
    assert first.receive is second.receive
