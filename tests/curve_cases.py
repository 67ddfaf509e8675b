"""A commodity and an inflation index in a foreign currency, strongly tied to rates and FX."""

from tests.pipelines.simulated_cases import two_currencies
from xvagraph import DodgsonKainth, Schwartz

OIL = Schwartz(currency="USD", sigma=(0.2, 0.35), reversion=(0.05, 1.5), correlation=0.4)
CPI = DodgsonKainth(currency="USD", sigma=0.012, reversion=0.1)
TIES = {"rates/EUR": 0.3, "rates/USD": 0.6, "fx/USD": -0.4}


def simulation(**changes):
    pairs = [(asset, *tie) for asset in ("commodity/OIL", "inflation/CPI") for tie in TIES.items()]
    pairs += [*two_currencies().correlation.pairs, ("commodity/OIL", "inflation/CPI", 0.6)]
    settings = {"commodity": {"OIL": OIL}, "inflation": {"CPI": CPI}, "correlation": pairs}
    return two_currencies(**settings | {"generator": "pseudo"} | changes)
