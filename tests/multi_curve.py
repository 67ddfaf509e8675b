"""A market with every kind of curve quote, written as a quant would: with hardly any setting."""

from tests.market_cases import TODAY
from xvagraph import Market

CURVES = {
    "EUR-ESTR": {"deposit/ON": 0.019, "deposit/TN": 0.0191, "swap/6M": 0.0195, "swap/1Y6M": 0.021, "swap/10Y": 0.025},
    "EUR-EURIBOR-6M": {"deposit/6M": 0.021, "fra/3x9": 0.0215, "fra/6M/6M": 0.022, "swap/3Y": 0.024, "swap/30Y": 0.028},
    "EUR-EURIBOR-3M": {"future/2026-03": 97.9, "convexity/2026-03": 1e-4, "two_swaps/2Y": 0.001, "two_swaps/10Y": 5e-4},
    "EUR-EURIBOR-12M": {"discount/1Y": 0.977, "zero/2Y": 0.024, "basis/5Y": 0.001, "basis/10Y": 0.0012},
    "EUR-FUNDING": {"zero_spread/2Y": 0.005, "zero_spread/7Y": 0.008},
    "USD-SOFR": {"future/2026-02/1M": 96.3, "future/2026-03": 96.4, "swap/2Y": 0.034, "swap/10Y": 0.038},
    "USD-IN-EUR": {"fx_forward/3M": 48.0, "fx_forward/1Y": 170.0, "xccy/2Y": -0.001, "xccy/10Y": -0.002},
}  # fmt: skip
QUOTES = {f"curve/{name}/{point}": value for name, own in CURVES.items() for point, value in own.items()}
QUOTES |= {"fx/EURUSD": 1.17, "credit/ACME/1Y": 0.008, "credit/ACME/hazard/3Y": 0.02}
QUOTES |= {"credit/ACME/5Y": 0.014, "recovery/ACME": 0.4}
MARKET = Market(date=TODAY, quotes=QUOTES)
