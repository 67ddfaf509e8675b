"""Bonds, forward purchase agreements and the special terms of swaps, in the trades table."""

import datetime as dt

import pytest

from xvagraph import Bond, ForwardPurchase, FXForward, InputError, Leg, Swap
from xvagraph.files._trades import TRADES, read_trades
from xvagraph.files._writing import _csv, _trade

TABLE = """\
trade,netting_set,product,start,end,notional,currency,position,coupon,spread,frequency,pay,receive,averaging,\
reset_frequency,receive_in_arrears,receive_resetting,fx_source,fx_fixing_days,fx_calendar,mandatory_break,\
optional_breaks,prepayment,side,rate,index,deliverables,volatilities,correlation,funding
a,S,bond,2026-07-02,5Y,10m|5m,EUR,short,3.25%,,6M,,,,,,,,,,,,POOL,,,,,,,
b,S,FRN,2026-07-02,5Y,10m,,,EUR-ESTR,45bp,3M,,,yes,,,,,,,2029-07-02,,,,,,,,,
c,S,swap,2026-07-02,5Y,10m,,,,,6M,2%,EUR-EURIBOR-3M,yes,1M,,,,,,,2028-07-03|2030-07-02,,,,,,,,
d,S,swap,2026-07-02,5Y,10m,,,,,,2%,EUR-EURIBOR-6M,no,,yes,,,,,,,,,,,,,,
e,S,xccy,2026-07-02,5Y,10m,,,,,,EUR-ESTR,USD-SOFR,,,,yes,ecb,1,TARGET,,,,,,,,,,
f,S,FPA,2026-07-02,5Y,10m,,,,,6M,,,,,,,,,,,,,pay,4%,USD-SOFR,BILL | agency,100bp|1.2%,80%,USD-FEDFUNDS
"""
OWN = {"netting_set": "S", "start": "2026-07-02", "end": "5Y", "notional": 1e7}
HALF_YEARLY = Leg(rate=0.02, frequency="6M")
EXPECTED = [
    Bond(
        id="a",
        **OWN | {"notional": (1e7, 5e6)},
        currency="EUR",
        position="short",
        coupon=HALF_YEARLY.replace(rate=0.0325),
        prepayment="POOL",
    ),
    Bond(
        id="b",
        **OWN,
        coupon=Leg(index="EUR-ESTR", spread=0.0045, frequency="3M", averaging=True),
        mandatory_break="2029-07-02",
    ),
    Swap(
        id="c",
        **OWN,
        pay=HALF_YEARLY,
        receive=Leg(index="EUR-EURIBOR-3M", frequency="6M", averaging=True, reset_frequency="1M"),
        optional_breaks=("2028-07-03", "2030-07-02"),
    ),
    Swap(id="d", **OWN, pay=0.02, receive=Leg(index="EUR-EURIBOR-6M", in_arrears=True)),
    Swap(
        id="e",
        **OWN,
        pay="EUR-ESTR",
        receive=Leg(
            index="USD-SOFR", resetting=True, fx_source="ECB", fx_fixing_days=1, fx_calendar="TARGET"
        ),
    ),
    ForwardPurchase(
        id="f",
        **OWN,
        side="pay",
        rate=0.04,
        frequency="6M",
        index="USD-SOFR",
        deliverables=("BILL", "AGENCY"),
        volatilities=(0.01, 0.012),
        correlation=0.8,
        funding="USD-FEDFUNDS",
    ),
]


def test_each_term_is_read_and_written(read):
    assert read(TABLE, TRADES, read_trades) == EXPECTED
    sides = {"pay_currency": "EUR", "pay_notional": 1, "receive_currency": "USD", "receive_notional": 1}
    breaks = dt.date(2027, 1, 4), dt.date(2028, 1, 4)
    trades = [
        *EXPECTED,
        FXForward(id="g", netting_set="S", end="2030-01-04", optional_breaks=breaks, **sides),
    ]
    assert read(_csv(TRADES, map(_trade, trades)), TRADES, read_trades) == trades


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("receive_resetting", "resetting", 'row 6: trade "e": say which leg is `resetting`'),
        ("short,3.25%", "short,", 'row 2: trade "a": a bond needs one `coupon`'),
        ("EUR,short", ",short", "no index tells its currency"),
        ("100bp|1.2%", "100bp", "needs 2 `volatilities`"),
    ],
)
def test_a_faulty_row_is_named(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(TABLE.replace(old, new), TRADES, read_trades)
