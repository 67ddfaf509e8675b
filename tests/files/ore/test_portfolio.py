"""Trades: their values against ORE's, and all that is refused."""

import pytest

from tests.files.ore import case
from tests.files.ore.case import el, fixed, floating, forward, fra, many, portfolio, rules, swap, terms, trade
from tests.files.ore.trades import TRADES, amortising, cross_currency, dated
from xvagraph import Engine, InputError
from xvagraph.files.ore import _alike, _portfolio
from xvagraph.pipelines import read_job, xva

#: `npv.csv` of ORE 1.8.17.0 for these very files, in euros.
ORE_VALUES = {
    "FX forward": 46_717.93,
    "amortising exchange": -56_482.21,
    "backward stub": 34_811.75,
    "basis": 92_013.48,
    "dated notionals": -491_456.46,
    "dated rates": 282_604.91,
    "day count": 29_341.45,
    "february ends": 390_789.25,
    "final exchange": -97_002.63,
    "first and last": 34_518.81,
    "fixed amortisation": -27_296.37,
    "fixed today": -11_260.02,
    "fixing days": 118_879.14,
    "forward stub": 34_724.42,
    "geometric amortisation": -4_951.39,
    "listed dates": -9_173.94,
    "listed no roll": 275_372.54,
    "long FRA": 14_994.62,
    "long FRA on business days": 14_993.83,
    "month ends": 31_126.10,
    "month ends backward": 23_814.10,
    "no exchange": 564_288.80,
    "no payment roll": 30_344.44,
    "once": 87_268.62,
    "overnight": -15_199.10,
    "payment lag": 30_076.70,
    "plain": 29_745.95,
    "seasoned": -28_255.99,
    "short FRA": -22_615.55,
    "step rates": 88_605.58,
    "straight amortisation": 7_236.11,
    "unadjusted end": 29_675.41,
}


def read(folder, *trades, **options):
    return read_job(case.write(folder, portfolio=portfolio(*trades)), **options)


@pytest.fixture(scope="module")
def values(tmp_path_factory):
    job = read(tmp_path_factory.mktemp("ore"), *TRADES.values())
    with Engine() as engine:
        return engine.compute(xva(job.book, job.market, job.simulation).npv).npv


@pytest.mark.parametrize("name", TRADES)
def test_a_trade_is_worth_what_ore_says(values, name):
    # A day's accrual more than its index's period discounts a FRA by 2% / 360 of its value more.
    tolerance = 3 * 0.02 / 360 * abs(ORE_VALUES[name]) if name in ("long FRA", "short FRA") else 0.01
    assert values.sel(trade=name).item() == pytest.approx(ORE_VALUES[name], abs=tolerance)


UNSUPPORTED = {
    '"Snowball"': trade("t", "Snowball", el("OptionData", el("Style", "European"))),
    '"CMS"': swap("t", fixed(LegType="CMS")),
    "<Caps> in <FloatingLegData>": swap("t", None, floating(many("Cap", 0.03))),
    "<Gearing>": swap("t", None, floating(many("Gearing", 2))),
    '<IsInArrears> "false"': swap("t", None, floating(terms(IsInArrears="false"), "EUR-ESTER")),
    "<Lookback>": swap("t", None, floating(terms(Lookback="5D"), "EUR-ESTER")),
    "<RateCutoff>": swap("t", None, floating(terms(RateCutoff=2), "EUR-ESTER")),
    "USD-LIBOR-3M has ceased": swap("t", None, floating("", "USD-LIBOR-3M")),
    "USD-SIFMA": swap("t", None, floating("", "USD-SIFMA")),
    "<Novelty> in <LegData>": swap("t", fixed(Novelty=1)),
    "<Novelty> in <Rules>": swap("t", fixed(schedule=rules(Novelty=1))),
    "inside <Payer>": swap("t", fixed().replace("<Payer>", '<Payer since="2027">')),
    "attribute other than": swap("t", fixed(el("Rates", el("Rate", 1, unit="percent")))),
    "<PaymentCalendar>": swap("t", fixed(PaymentCalendar="US")),
    "BUS/252": swap("t", fixed(DayCounter="BUS/252")),
    "ThirdWednesday": swap("t", fixed(schedule=rules(Rule="ThirdWednesday"))),
    "one <Rules>": swap("t", fixed(schedule=rules() + rules())),
    "two legs": swap("t", None, None, fixed()),
    "one paid": swap("t", fixed(Payer="false")),
    "negative notional": swap("t", fixed(notionals=el("Notional", -1))),
    "Annuity": amortising("Annuity", 1).replace('id=""', 'id="t"'),
    "<NotionalAmortizingExchange>": cross_currency([1, 0.5], "Y", "Y", "N").replace('id=""', 'id="t"'),
    "<discount_curve>": swap("t", envelope=el("AdditionalFields", el("discount_curve", "EUR-ESTER"))),
    '<Settlement> "Cash"': forward("t", Settlement="Cash"),
    "its index's period": fra("t", EndDate="2028-03-14"),
}


@pytest.mark.parametrize("term", UNSUPPORTED)
def test_an_unsupported_term_is_named_and_can_be_skipped(tmp_path, term):
    with pytest.raises(InputError) as refused:
        read(tmp_path, swap("sound"), UNSUPPORTED[term])
    assert str(refused.value).startswith('portfolio.xml: trade "t": ')
    assert term in str(refused.value)

    job = read(tmp_path, swap("sound"), UNSUPPORTED[term], skip_unsupported=True)
    assert [each.id for each in job.book.trades] == ["sound"]
    assert [(each.trade, each.netting_set, term in each.reason) for each in job.skipped] == [
        ("t", "NS", True)
    ]


FAULTY = {
    '"1,000,000" is no number': swap("t", fixed(notionals=el("Notional", "1,000,000"))),
    '"nan" is no number': swap("t", fixed(many("Rate", "nan"))),
    "Rates are decimals": swap("t", fixed(many("Rate", 2.5))),
    '"09/14/2031" is no date': swap("t", fixed(schedule=rules(EndDate="09/14/2031"))),
    "needs <Payer>": swap("t", fixed(Payer=None)),
    "<Payer> more than once": swap("t", fixed().replace("<Payer>", "<Payer>false</Payer><Payer>")),
    "must rise": swap("t", fixed(el("Rates", dated("Rate", ("", 0), ("2029-01-01", 0), ("2028-01-01", 0))))),
    'is with "ACME"': swap("t", counterparty="BANK"),
    "needs <NettingSetId>": swap("t", netting_set=""),
    '"other": the portfolio has trades in it': swap("t", netting_set="other"),
    "duplicate": swap("sound"),
    "element 2 is not": swap(""),
}


@pytest.mark.parametrize("fault", FAULTY)
def test_a_fault_is_never_skipped(tmp_path, fault):
    with pytest.raises(InputError) as refused:
        read(tmp_path, swap("sound"), FAULTY[fault], skip_unsupported=True)
    assert fault in str(refused.value)


def test_a_book_of_nothing_but_skipped_trades_is_refused(tmp_path):
    with pytest.raises(InputError, match="nothing is left to run"):
        read(tmp_path, UNSUPPORTED['"Snowball"'], skip_unsupported=True)


def test_empty_terms_and_labels_change_nothing(tmp_path):
    labels = el("AdditionalFields", el("desk", "rates")) + many("PortfolioId", "book")
    padded = swap(
        "t", fixed(schedule=rules(FirstDate="", EndOfMonth=" ")), floating("<Caps/>"), envelope=labels
    )
    assert read(tmp_path, padded).book == read(tmp_path, swap("t")).book


def test_like_swaps_are_read_as_if_each_were_alone(tmp_path, monkeypatch):
    def changed(text):
        for old, new in ("-09-14", "-10-21"), (">10000000<", ">7000000<"), ("0.025", "0.031"), ("0.001", "0"):
            yield text.replace(old, new, 1).replace('id="', f'id="{new.strip("<>")} ')
        yield text.replace("A360", "A365", 1).replace('id="', 'id="basis ')

    trades = [each for text in TRADES.values() if "Swap" in text for each in (text, *changed(text))]
    in_full = []
    monkeypatch.setattr(
        _portfolio, "read_leg", lambda *a, f=_portfolio.read_leg, **k: in_full.append(1) or f(*a, **k)
    )
    book = read(tmp_path, *trades).book
    assert len(in_full) < 1.5 * len(trades)  # of two legs a trade

    monkeypatch.setattr(_alike.Alike, "recall", lambda *_: None)
    assert read(tmp_path, *trades).book == book


def test_too_many_trades_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(_portfolio, "MOST_TRADES", 2)
    with pytest.raises(InputError, match="more than the limit of 2 trades"):
        read(tmp_path, swap("a"), swap("b"), swap("c"))
