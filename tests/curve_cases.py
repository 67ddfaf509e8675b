"""A commodity and an inflation index in a foreign currency, strongly tied to rates and FX."""

import datetime as dt

import numpy as np

from tests.market_cases import TODAY
from tests.pipelines.simulated_cases import MARKET, day, two_currencies
from xvagraph import G2, CommodityForward, CommoditySwap, DodgsonKainth, InflationSwap, Schwartz

OIL = Schwartz(currency="USD", sigma=(0.2, 0.35), reversion=(0.05, 1.5), correlation=0.4)
CPI = DodgsonKainth(currency="USD", sigma=0.012, reversion=0.1)
TWO_FACTORS = G2(reversion=(0.03, 0.6), sigma=(0.012, 0.01), rho=-0.5)
TIES = {"rates/EUR": 0.3, "rates/USD": 0.6, "fx/USD": -0.4}

PRICES = {0: 70.0, 365: 74.0, 2200: 80.0}
RATES = {1: 0.03, 2: 0.027, 5: 0.024, 7: 0.025}
PAST_PRICES = {day(-k): 70 + np.sin(k) for k in range(1, 100)}
LEVELS = {dt.date(2024 + k // 12, k % 12 + 1, 1): 300 + 0.7 * k + k % 2 for k in range(22)}


def oil_volatilities(span):
    """Of the forward for a `span` ahead: on the leading motion, and on one that is independent of it."""
    slow, fast = (sigma * np.exp(-a * span) for sigma, a in zip(OIL.sigma, OIL.reversion, strict=True))
    return slow + 0.4 * fast, np.sqrt(1 - 0.4**2) * fast


def cpi_volatilities(span):
    return CPI.sigma * -np.expm1(-CPI.reversion * span) / CPI.reversion, 0.0


def market(levels=LEVELS, prices=PAST_PRICES, **changes):
    quotes = {f"commodity/OIL/{day(k)}" if k else "commodity/OIL": price for k, price in PRICES.items()}
    quotes |= {f"inflation/CPI/{count}Y": rate for count, rate in RATES.items()}
    fixings = {"commodity/OIL": prices, "inflation/CPI": levels}
    return MARKET.replace(quotes={**MARKET.quotes, **quotes}, fixings=fixings, **changes)


def simulation(**changes):
    pairs = [(asset, *tie) for asset in ("commodity/OIL", "inflation/CPI") for tie in TIES.items()]
    pairs += [*two_currencies().correlation.pairs, ("commodity/OIL", "inflation/CPI", 0.6)]
    settings = {"commodity": {"OIL": OIL}, "inflation": {"CPI": CPI}, "correlation": pairs}
    return two_currencies(**settings | {"generator": "pseudo"} | changes)


_SHARED = {"netting_set": "S", "currency": "USD"}


def oil_forward(id="forward", days=1825, **terms):
    usual = {"underlying": "OIL", "position": "long", "quantity": 1e4, "strike": 75, "end": day(days)}
    return CommodityForward(id=id, **_SHARED | usual | terms)


def oil_swap(id="oil", **terms):
    usual = {"underlying": "OIL", "side": "pay", "quantity": 1e3, "strike": 75}
    dates = {"start": dt.date(2025, 12, 1), "end": dt.date(2028, 6, 30), "payment_lag": 10}
    return CommoditySwap(id=id, **_SHARED | usual | dates | terms)


def cpi_swap(id="cpi", **terms):
    usual = {"underlying": "CPI", "side": "pay", "notional": 1e7, "rate": 0.025, "start": TODAY, "end": "4Y"}
    return InflationSwap(id=id, **_SHARED | usual | terms)
