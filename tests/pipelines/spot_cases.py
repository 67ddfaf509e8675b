"""Equities on the two-currency market of the simulation's tests, and the same market in QuantLib."""

import numpy as np
import QuantLib as ql

from tests.market_cases import TODAY
from tests.pipelines.simulated_cases import FX, MARKET, day, two_currencies
from xvagraph import Bates, EquityForward, EquityOption, FXOption, Heston, Lognormal

SPOT, YIELD = 100.0, 0.015
HESTON = Heston(variance=0.05, long_variance=0.04, reversion=1.2, vol_of_vol=0.5, correlation=-0.6)
BATES = Bates(**HESTON._content(), jump_rate=0.6, jump_mean=-0.1, jump_sigma=0.12)


def market(more=None, **settings):
    quotes = {"equity/A": SPOT, "equity/A/dividend/1Y": YIELD} | (more or {})
    return MARKET.replace(quotes={**MARKET.quotes, **quotes}, **settings)


def simulation(model=None, pairs=None, **changes):
    """The equity "A" is in dollars, and unless `pairs` say otherwise is correlated with all else."""
    model = model or Lognormal(sigma=0.25, currency="USD")
    if pairs is None:
        pairs = [("equity/A", "fx/USD", -0.4), ("equity/A", "rates/USD", 0.5), ("equity/A", "rates/EUR", 0.2)]
    settings = {"equity": {"A": model}, "correlation": [*two_currencies().correlation.pairs, *pairs]}
    return two_currencies(**settings | changes)


def equity_forward(id="equity", days=1500, **more):
    terms = {"position": "long", "underlying": "A", "quantity": 1e4, "strike": 105, "currency": "USD"}
    return EquityForward(id=id, netting_set="S", end=day(days), **terms | more)


def equity_option(id="equity", days=1500, **more):
    terms = {"position": "long", "option": "call", "underlying": "A", "quantity": 1e4, "strike": 105}
    return EquityOption(id=id, netting_set="S", expiry=day(days), **{"currency": "USD"} | terms | more)


def fx_option(id="fx", days=1500, **more):
    terms = {"position": "long", "option": "call", "underlying": "USD", "notional": 1e6, "strike": 1.3}
    return FXOption(id=id, netting_set="S", expiry=day(days), **{"currency": "EUR"} | terms | more)


def ql_option(kind, strike, days, engine):
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if kind == "call" else ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(ql_date(days)))
    option.setPricingEngine(engine)
    return option.NPV()


def ql_process(spot, income, rate, volatility):
    flat = ql.BlackConstantVol(ql_date(), ql.NullCalendar(), volatility, ql.Actual365Fixed())
    curves = ql_curve(income), ql_curve(rate), ql.BlackVolTermStructureHandle(flat)
    return ql.BlackScholesMertonProcess(ql.makeQuoteHandle(spot), *curves)


def ql_heston(model, spot, income, rate, priced=True):
    """QuantLib's engine for one of our Heston or Bates models, or else its model."""
    terms = ql_curve(rate), ql_curve(income), ql.makeQuoteHandle(spot), model.variance, model.reversion
    terms += model.long_variance, model.vol_of_vol, model.correlation
    if isinstance(model, Bates):
        jumps = model.jump_rate, np.log1p(model.jump_mean) - model.jump_sigma**2 / 2, model.jump_sigma
        return ql.BatesEngine(ql.BatesModel(ql.BatesProcess(*terms, *jumps)), 192)
    theirs = ql.HestonModel(ql.HestonProcess(*terms))
    return ql.AnalyticHestonEngine(theirs, 1e-12, 100_000) if priced else theirs


def ql_date(days=0):
    ql.Settings.instance().evaluationDate = ql.Date.from_date(TODAY)
    return ql.Date.from_date(day(days))


def ql_curve(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(ql_date(), rate, ql.Actual365Fixed()))


def forward_price(years):
    return SPOT * np.exp((FX["rf"] - YIELD) * years)


def verdicts(table):
    return dict(
        zip(zip(table.test.values, table.subject.values, strict=True), table.verdict.values, strict=True)
    )
