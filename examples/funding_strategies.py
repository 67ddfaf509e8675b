"""How far apart two banks' prices for a 10-year payer swap lie, by strategy of funding and by agreement.

After the study of Burgard and Kjaer (2013), in which the bank's bonds yield 100 bp over the overnight rate and its
counterparty's 300 bp. They find an asymmetry of about 50 bp without collateral, 20 to 30 bp under a one-way CSA,
and a tenth as much under set-off, and a hedge error of about 2% in the money. They give no curve, volatility or
recoveries, so only the sizes compare.

    python examples/funding_strategies.py
"""

import datetime as dt

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from xvagraph import CSA, Book, Engine, Grid, HullWhite, Index, Market, NettingSet, Simulation, Swap
from xvagraph.pipelines import Job, funding_strategies

TODAY, NOTIONAL, PAR = dt.date(2026, 1, 14), 1e8, 0.02693
FIXED = {"out of the money": PAR + 0.004, "at the money": PAR, "in the money": PAR - 0.004}
INDEX = Index(
    name="USD-6M",
    currency="USD",
    tenor="6M",
    day_count="ACT/365F",
    calendar="NONE",
    spot_lag=0,
    fixed_frequency="6M",
)


def market() -> Market:
    """Forwards start at 0.3%, and rise with a time constant of four years to give the par rate."""
    times = np.arange(1, 21) / 2

    def zeros(limit: float) -> np.ndarray:
        return limit + (limit - 0.003) * 4 * np.expm1(-times / 4) / times

    def swap_rate(limit: float) -> float:
        factors = np.exp(-zeros(limit) * times)
        return 2 * (1 - factors[-1]) / factors.sum()

    rates = zeros(brentq(lambda limit: swap_rate(limit) - PAR, 0, 0.1))
    quotes = {f"curve/USD-6M/zero/{6 * n}M": rate for n, rate in enumerate(rates, 1)}
    for name, spread in {"BANK": 0.01, "CLIENT": 0.03}.items():
        quotes |= {f"credit/{name}/hazard/10Y": spread / 0.6, f"recovery/{name}": 0.4}
    return Market(date=TODAY, quotes=quotes, indices=[INDEX])


def job(csa: CSA | None) -> Job:
    terms = {"start": TODAY, "end": "10Y", "notional": NOTIONAL, "receive": INDEX.name}
    book = Book(
        trades=[Swap(id=name, netting_set=name, pay=rate, **terms) for name, rate in FIXED.items()],
        netting_sets=[NettingSet(id=name, counterparty="CLIENT", csa=csa) for name in FIXED],
        bank="BANK",
    )
    rates = {"USD": HullWhite(reversion=0.03, sigma=0.008)}
    return Job(
        book, market(), Simulation(currency="USD", rates=rates, grid=Grid(step="6M", count=20), paths=4096)
    )


def study() -> pd.DataFrame:
    """In bp of the notional."""
    unsecured, one_way = job(None), job(CSA(posted_by="bank", margin_period="0D"))
    with Engine() as engine:
        regular, posting, set_off = engine.compute(
            [
                funding_strategies(unsecured),
                funding_strategies(one_way),
                funding_strategies(unsecured, rule="set_off"),
            ]
        )
    rows = {
        "asymmetry of I": regular.asymmetry.sel(strategy="I"),
        "asymmetry of I, one-way CSA": posting.asymmetry.sel(strategy="I"),
        "asymmetry of II": regular.asymmetry.sel(strategy="II"),
        "asymmetry of II, set-off": set_off.asymmetry.sel(strategy="II"),
        "hedge error of I": regular.hedge_error.sel(strategy="I"),
    }
    return pd.DataFrame({name: row.to_pandas() for name, row in rows.items()}).T[list(FIXED)] * 1e4 / NOTIONAL


if __name__ == "__main__":
    print("In bp of the notional")
    print(study().round(1))
