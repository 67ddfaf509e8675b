import datetime as dt

import numpy as np
import pytest

from xvagraph._errors import InputError
from xvagraph.inputs._book import TradeGroup
from xvagraph.inputs._conventions import INDICES
from xvagraph.inputs._fixings import Fixings
from xvagraph.inputs._trades import FRA, FXForward, Leg, Swap
from xvagraph.nodes.valuation import _cash_flows
from xvagraph.nodes.valuation._cash_flows import cash_flows
from xvagraph.nodes.valuation._flows import Kind

TODAY = dt.date(2026, 1, 15)
HISTORY = {TODAY - dt.timedelta(day): 0.02 + 1e-5 * day for day in range(1, 500)}
FIXINGS = dict.fromkeys(INDICES, Fixings(rates=HISTORY))


def swap(name="s", kind=Swap, **terms):
    usual = {"pay": 0.02, "receive": "EUR-EURIBOR-6M", "start": "2026-03-16", "end": "2Y", "notional": 100}
    return kind(id=name, netting_set="A", **{**usual, **terms})


def fra(name="f", **terms):
    usual = {"index": "EUR-EURIBOR-3M", "side": "pay", "rate": 0.02, "notional": 100, "start": "2026-03-16"}
    return FRA(id=name, netting_set="A", **{**usual, **terms})


def forward(name="x", end="2026-02-14"):
    amounts = {"pay_currency": "USD", "pay_notional": 110, "receive_currency": "CHF", "receive_notional": 90}
    return FXForward(id=name, netting_set="A", end=end, **amounts)


def resolved(*trades, fixings=FIXINGS):
    return cash_flows.function(TradeGroup(trades=trades), TODAY, INDICES, fixings)


def problems(*trades, **market):
    with pytest.raises(InputError) as caught:
        resolved(*trades, **market)
    return caught.value.problems


def rows(flows):
    """(currency, date, fixed amount) of each flow."""
    columns = zip(flows.currency, flows.pay.tolist(), flows.fixed.round(9).tolist(), strict=True)
    return [(flows.currencies[code], str(TODAY + dt.timedelta(pay)), amount) for code, pay, amount in columns]


def test_an_fx_forward_exchanges_its_two_amounts():
    assert rows(resolved(forward())) == [("USD", "2026-02-14", -110), ("CHF", "2026-02-14", 90)]


@pytest.mark.parametrize(
    ("exchange", "dates"),
    [(None, [0, 1, 2]), ("both", [0, 1, 2]), ("initial", [0]), ("final", [1, 2]), ("none", [])],
)
def test_notionals_are_exchanged_at_the_start_as_they_change_and_at_the_end(exchange, dates):
    pay, receive = (
        Leg(rate=0, currency="USD", notional=(110, 44)),
        Leg(rate=0, currency="EUR", notional=(100, 40)),
    )
    flows = resolved(swap(pay=pay, receive=receive, exchange=exchange))
    days = "2026-03-16", "2027-03-16", "2028-03-16"
    legs = ("USD", (110, -66, -44)), ("EUR", (-100, 60, 40))
    assert rows(flows.take(flows.fixed != 0)) == [
        (name, days[n], paid[n]) for name, paid in legs for n in dates
    ]


def test_a_fixed_leg_in_another_currency_pays_yearly_30_360_on_its_own_calendar():
    flows = resolved(
        swap(
            pay=Leg(rate=0.036, currency="JPY", notional=1000),
            start="2026-02-10",
            end="2027-02-11",
            exchange="none",
        )
    )
    # 11 February is a holiday in Tokyo, so that both the stub and the year end on the 12th.
    assert rows(flows.take(flows.leg == 0)) == [("JPY", "2026-02-12", -0.2), ("JPY", "2027-02-12", -36)]


def test_a_swaps_tenor_runs_from_the_swaps_start_and_a_legs_from_the_legs():
    late = Leg(rate=0.02, start="2026-06-16", frequency="once")
    flows = resolved(swap(pay=late, receive=late.replace(end="2Y"), currency="EUR"))
    assert rows(flows) == [("EUR", "2028-03-16", -3.5), ("EUR", "2028-06-16", 4)]


def test_matured_trades_stay_listed_without_flows_and_need_no_fixings():
    old = swap("a", start="2024-01-15"), fra("b", start=TODAY), forward("c", end=TODAY)
    flows = resolved(*old, swap("d", receive="GBP-SONIA", start="2020-01-15"), fixings={})
    assert (flows.trades, len(flows.pay)) == (("a", "b", "c", "d"), 0)
    assert resolved().trades == ()


def test_an_overnight_coupon_that_awaits_only_its_payment_is_known():
    flat = {"USD-SOFR": Fixings(rates=dict.fromkeys(HISTORY, 0.036))}
    flows = resolved(swap(receive="USD-SOFR", start="2026-01-07", end="1W"), fixings=flat)
    assert flows.kind.tolist() == [Kind.KNOWN] * 2
    assert flows.fixed[1] == pytest.approx(100 * (1.0001**4 * 1.0003 - 1), rel=1e-11)


def test_fixings_after_today_are_never_read():
    future = Fixings(rates=HISTORY | {TODAY + dt.timedelta(day): 0.5 for day in range(1, 400)})
    trades = swap("a"), swap("b", receive="EUR-ESTR", start="2025-12-01"), fra()
    assert rows(resolved(*trades, fixings=dict.fromkeys(INDICES, future))) == rows(resolved(*trades))


@pytest.mark.parametrize("at_once", [2, 1000])
def test_trades_resolve_together_as_they_do_alone(monkeypatch, at_once):
    monkeypatch.setattr(_cash_flows, "_TRADES_AT_ONCE", at_once)
    trades = [
        swap("a", start="2025-05-30", notional=(100, 50)),
        forward("b"),
        swap("c", pay="USD-SOFR", receive=Leg(index="EUR-ESTR", notional=90), start="2025-08-01"),
        fra("d", start="2026-01-16"),
        swap("e", pay="EUR-EURIBOR-3M", receive=Leg(index="EUR-EURIBOR-6M", stub="long_last"), end="20M"),
        fra("f", end="2026-07-01", side="receive"),
        swap("g", receive="USD-SOFR", start="2025-11-29", exchange="final"),
    ]
    together = resolved(*trades)
    assert (np.diff(together.trade) >= 0).all()
    for position, trade in enumerate(trades):
        mine, alone = together.take(together.trade == position), resolved(trade)
        assert rows(mine) == rows(alone)
        assert [mine.indices[i] for i in mine.index if i >= 0] == [
            alone.indices[i] for i in alone.index if i >= 0
        ]
        for name in "leg", "kind", "fixing", "start", "end", "floating":
            np.testing.assert_allclose(getattr(mine, name), getattr(alone, name), rtol=1e-14)


def test_a_group_knows_its_indices_and_named_currencies():
    group = TradeGroup(trades=(swap(pay=Leg(rate=0.01, currency="jpy")), fra(), forward()))
    assert group._indices == {"EUR-EURIBOR-6M", "EUR-EURIBOR-3M"}
    assert group._named_currencies == {"JPY", "USD", "CHF"}


class CappedSwap(Swap):
    cap: float = 0.03


BAD = {
    'Did you mean "EUR-EURIBOR-6M"': swap("a", receive="EUR-EURIBOR6M"),
    "receive leg is in USD, but its index": swap("b", currency="USD"),
    "Give a `currency`": swap("c", receive=0.01),
    "the swap ends on 2025-01-01, which is not after": swap("d", end="2025-01-01"),
    "pay leg has 3 values of `notional` but only 2 periods": swap("e", notional=(3, 2, 1)),
    "5 values of `spread`": swap("f", receive=Leg(index="EUR-EURIBOR-6M", spread=[0.01] * 5)),
    "its own `notional`": swap("g", pay="USD-SOFR"),
    "lookback": swap("h", receive=Leg(index="EUR-ESTR", fixing_days=2)),
    "the limit is 20,000": swap("i", pay=Leg(rate=0.01, frequency="1D"), end="90Y"),
    "the swap ends after 2150": swap("j", end="999Y"),
    "Correct `first_date`": swap("k", pay=Leg(rate=0.01, first_date="2020-01-01")),
    "CappedSwap has no rule": swap("l", CappedSwap),
    "needs a term rate": fra("m", index="EUR-ESTR"),
    'the index "X" is unknown': fra("n", index="x"),
    "the FRA ends on 2026-01-02": fra("o", end="2026-01-02"),
    "the FRA ends after 2150": fra("p", end="500Y"),
    "EUR-EURIBOR-3M fixing of 2026-01-14": fra("q", start="2026-01-16"),
    "EUR-EURIBOR-6M fixing of 2025-11-27": swap("r", start="2025-12-01"),
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_trade_is_refused_by_name(message):
    (problem,) = problems(BAD[message].replace(source="trades.csv, row 7"), fixings={})
    assert problem.startswith(f'trades.csv, row 7: trade "{BAD[message].id}"')
    assert message in problem


def test_all_problems_come_at_once():
    alone = [problems(trade, fixings={})[0] for trade in BAD.values()]
    assert sorted(problems(swap("good"), *BAD.values(), fixings={})) == sorted(alone)


def test_a_run_of_missing_overnight_fixings_is_one_problem():
    gaps = {dt.date(2025, 11, 4), *(dt.date(2025, 12, day) for day in range(3, 10))}
    fixings = {"EUR-ESTR": Fixings(rates={day: rate for day, rate in HISTORY.items() if day not in gaps})}
    starts = {"a": "2025-10-01", "b": "2025-12-09", "c": "2025-12-10"}
    assert problems(
        *(swap(name, receive="EUR-ESTR", start=day) for name, day in starts.items()), fixings=fixings
    ) == (
        'trade "a" needs the EUR-ESTR fixing of 2025-11-04, which is missing. Add it to the fixings.',
        'trade "a" needs the EUR-ESTR fixings of 2025-12-03 to 2025-12-09, all 5 missing. '
        'Add them to the fixings. Also needed by "b".',
    )
