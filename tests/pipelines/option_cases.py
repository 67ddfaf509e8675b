"""Rate options on a two-curve market, and their counterparts in QuantLib."""

import datetime as dt

import numpy as np
import QuantLib as ql

from tests.market_cases import TODAY, ql_date, ql_flat
from tests.pipelines.simulated_cases import computed, run_of
from xvagraph import CapFloor, Grid, HullWhite, Market, Simulation, Swaption

INDEX, OVERNIGHT = "EUR-EURIBOR-6M", "EUR-ESTR"
DISCOUNT, FORWARD, PAST, REVERSION, SIGMA, NOTIONAL = 0.02, 0.025, 0.031, 0.03, 0.01, 1e6
START, END = dt.date(2028, 3, 15), dt.date(2033, 3, 15)
#: Two business days before each fixed period.
EXPIRIES = [
    dt.date(*each) for each in [(2028, 3, 13), (2029, 3, 13), (2030, 3, 13), (2031, 3, 13), (2032, 3, 11)]
]


def market(forward=FORWARD, more=None):
    quotes = {
        f"curve/{OVERNIGHT}/zero/1Y": DISCOUNT,
        f"curve/{INDEX}/zero/1Y": forward,
        "curve/USD-SOFR/zero/1Y": 0.04,
        "fx/USDEUR": 0.9,
    }
    for name, hazard in {"C": 0.02, "D": 0.05, "BANK": 0.01}.items():
        quotes |= {f"credit/{name}/hazard/1Y": hazard, f"recovery/{name}": 0.4}
    history = {TODAY - dt.timedelta(days): PAST for days in range(1, 400)}
    fixings = dict.fromkeys((INDEX, OVERNIGHT, "USD-SOFR"), history)
    return Market(date=TODAY, quotes=quotes | (more or {}), fixings=fixings)


MARKET = market()


def simulation(**changes):
    settings = {
        "rates": {"EUR": HullWhite(reversion=REVERSION, sigma=SIGMA)},
        "grid": Grid(step="20W", count=20),
        "paths": 64,
    }
    return Simulation(currency="EUR", **settings | changes)


def with_dollars(**changes):
    """Stepped volatilities, and correlations that give the dollar rate a large drift."""
    rates = {
        "EUR": HullWhite(reversion=REVERSION, sigma=SIGMA),
        "USD": HullWhite(reversion=0.1, sigma=(0.01, 0.02, 0.012), times=(1.3, 3.4)),
    }
    correlation = [("rates/USD", "fx/USD", -0.6), ("rates/EUR", "rates/USD", 0.4)]
    return simulation(rates=rates, fx={"USD": 0.2}, correlation=correlation, **changes)


def on_swap(cls, id="option", strike=0.026, payer=True, index=INDEX, **more):
    legs = dict(zip(("pay", "receive"), (strike, index)[:: 1 if payer else -1], strict=True))
    terms = {"start": START, "end": END, "notional": NOTIONAL}
    if "position" in cls.model_fields:
        terms["position"] = "long"
    return cls(id=id, netting_set="S", **legs | terms | more)


def swaption(id="option", **more):
    return on_swap(Swaption, id, **{"expiry": EXPIRIES[0]} | more)


def cap_floor(id="option", **more):
    terms = {"position": "long", "index": INDEX, "start": START, "end": END, "notional": NOTIONAL}
    return CapFloor(id=id, netting_set="S", **terms | more)


def run(trades, settings=None, market=MARKET, **terms):
    return run_of(trades, settings or simulation(), market, **terms)


def prices(*trades, settings=None, market=MARKET):
    npv = computed(run(trades, settings, market).npv).npv
    return [npv.sel(trade=each.id).item() for each in trades]


def cube(wired):
    """Each trade's discounted values, as [path, time]."""
    values = computed(wired.trade_values("S"))
    return {name: values.sel(trade=name).values for name in values.trade.values}


def days_of(tensor):
    return np.rint(365 * tensor.time.values).astype(int)


def ql_schedule(months, start=START, end=END):
    roll = ql.ModifiedFollowing
    dates = ql_date(start), ql_date(end), ql.Period(months, ql.Months)
    return ql.Schedule(*dates, ql.TARGET(), roll, roll, ql.DateGeneration.Backward, False)


def ql_index(forward=FORWARD):
    index = ql.Euribor6M(ql_flat(forward))
    index.clearFixings()
    return index


def ql_swap(strike, payer, forward=FORWARD):
    side = ql.Swap.Payer if payer else ql.Swap.Receiver
    fixed = ql_schedule(12), strike, ql.Thirty360(ql.Thirty360.BondBasis)
    swap = ql.VanillaSwap(side, NOTIONAL, *fixed, ql_schedule(6), ql_index(forward), 0.0, ql.Actual360())
    swap.setPricingEngine(ql.DiscountingSwapEngine(ql_flat(DISCOUNT)))
    return swap


def ql_swaption(strike, payer, expiries, forward=FORWARD):
    dates = [ql_date(each) for each in expiries]
    exercise = ql.BermudanExercise(dates) if len(dates) > 1 else ql.EuropeanExercise(dates[0])
    return ql.Swaption(ql_swap(strike, payer, forward), exercise)


def ql_model():
    return ql.HullWhite(ql_flat(DISCOUNT), REVERSION, SIGMA)


def ql_price(instrument, engine):
    instrument.setPricingEngine(engine)
    return instrument.NPV()
