"""The two-currency market of the simulation's tests, with a basis between its collaterals and a funding curve."""

import numpy as np

from tests.market_cases import TODAY, reference, years
from tests.pipelines.simulated_cases import MARKET, computed
from xvagraph import Bond, Leg, NettingSet
from xvagraph.pipelines import collateral_curve

FIGURES = reference("collateral_discounting")
_NONE = Leg(rate=0.0, frequency="once", calendar="NONE")
PAYMENT = Bond(
    id="payment", netting_set="S", coupon=_NONE, notional=100, start=TODAY, end=years(10), currency="EUR"
)


def with_quotes(quotes, market=MARKET, **settings):
    return market.replace(quotes={**market.quotes, **quotes}, **settings)


def sloping(name, start, slope):
    """Zero spreads whose forward spread is start + slope t."""
    points = {"1D": 1 / 365, years(40): 40}
    return {f"curve/{name}/zero_spread/{k}": start + slope * time / 2 for k, time in points.items()}


def spread_model(owner="EURUSD", volatility=0.01, reversion=0.4):
    return {f"spread_model/{owner}/volatility": volatility, f"spread_model/{owner}/reversion": reversion}


#: Dollar collateral earns less than euros for three years, and more after that.
CROSSING = with_quotes(
    sloping("USD-IN-EUR", 0.003, -0.001)
    | spread_model()
    | spread_model("funding")
    | {"curve/EUR-FUNDING/zero_spread/5Y": 0.012}
)


def factors(market, times, currency="EUR", **terms):
    netting_set = NettingSet(id="S", counterparty="C", **terms)
    curve = computed(collateral_curve(netting_set, market, currency, reporting="EUR"))
    return curve.discount(np.array(times, dtype=float))
