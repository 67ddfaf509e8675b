"""Equities on the two-currency market of the simulation's tests, and the same market in QuantLib."""

import numpy as np
import QuantLib as ql

from tests.market_cases import TODAY
from tests.pipelines.simulated_cases import FX, MARKET, day, two_currencies
from xvagraph import EquityForward, Lognormal

SPOT, YIELD = 100.0, 0.015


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
