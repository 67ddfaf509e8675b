"""Small jobs for the tests of bumps, what-ifs, stress tests and P&L explain, and plain runs to compare with."""

import numpy as np

from tests.market_cases import TODAY, YEARLY
from tests.pipelines.simulated_cases import FX, MARKET, forward, one_currency, swap, two_currencies, yearly
from xvagraph import CSA, Book, Calibration, Engine, HullWhite, NettingSet
from xvagraph.pipelines import Job, swaption_strip, xva

METRICS = ["npv", "cva", "dva"]
ENGINE = Engine()

SWAP = Job(
    Book(trades=[swap()], netting_sets=[NettingSet(id="S", counterparty="C")], bank="BANK"),
    MARKET,
    one_currency(paths=2**13),
)

#: A euro swap without collateral, and a swap with a dollar forward under a CSA.
MIXED = Job(
    Book(
        trades=[
            swap("long", "EURO", length=5),
            swap("short", "BOTH", payer=False, length=4),
            forward("fx", "BOTH"),
        ],
        netting_sets=[
            NettingSet(id="EURO", counterparty="C"),
            NettingSet(id="BOTH", counterparty="D", csa=CSA(threshold=5e4)),
        ],
        bank="BANK",
    ),
    MARKET,
    two_currencies(paths=1024),
)

#: The same with bootstrapped curves, and a euro model that is fitted to lognormal quotes, which follow the curve.
_FIT = Calibration(method="bootstrap", basket=[("1Y", "4Y"), ("3Y", "2Y")], index=YEARLY.name)
_QUOTES = {
    name: value for name, value in MARKET.quotes.items() if not name.startswith(("curve/EUR", "credit/C"))
}
_QUOTES |= {"curve/EUR-YEARLY/swap/730D": 0.027, "curve/EUR-YEARLY/swap/2190D": 0.031}
_QUOTES |= {"swaption/EUR/lognormal/1Y/4Y": 0.25, "swaption/EUR/lognormal/3Y/2Y": 0.24}
_QUOTES |= {"credit/C/1Y": 0.01, "credit/C/5Y": 0.014}
FITTED = MIXED.replace(
    market=MARKET.replace(date=TODAY, quotes=_QUOTES),
    simulation=MIXED.simulation.replace(
        rates={**MIXED.simulation.rates, "EUR": HullWhite(reversion=0.03, calibration=_FIT)}, grid=yearly(5)
    ),
)


def plain(job, calibrate_to=None, **changes):
    """NPV, CVA and DVA as [netting set, metric], from an ordinary run of a job with some parts replaced."""
    job = job.replace(**changes)
    table = ENGINE.compute(xva(job.book, job.market, job.simulation, calibrate_to=calibrate_to).adjustments)
    return np.stack([table[name].values for name in METRICS], axis=-1)


def assert_same(found, expected):
    """Equal but for rounding, on amounts of up to a million."""
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-7)


def strip(bp=0.0, sigma=0.0, credit=0.0):
    """The same for `SWAP` in closed form, after shifts of its curve, its volatility and all hazard rates."""
    market = MARKET.shift("curve/EUR-*", bp=bp).shift("credit/*", bp=credit)
    model = HullWhite(reversion=FX["ad"], sigma=FX["sd"] + sigma)
    found = ENGINE.compute(swaption_strip(swap(), market, counterparty="C", bank="BANK", volatility=model))
    return np.array([found[name].item() for name in METRICS])
