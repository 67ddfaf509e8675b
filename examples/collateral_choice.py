"""What the right to choose between euro and dollar collateral is worth, by maturity and by method.

Dollars earn 50 bp less than euros today, and their forward gains 5 bp a year, so the intrinsic value sees no
option for ten years. The basis has a volatility of 100 bp and a mean reversion of 40%. The method is that of
"Collateral Valuation and XVA Generation in DROP" (2018).

    python examples/collateral_choice.py
"""

import datetime as dt

import numpy as np
import pandas as pd

from xvagraph import Engine, Market, NettingSet
from xvagraph.pipelines import collateral_curve

YEARS = np.array([1, 5, 10, 20, 30])
MARKET = Market(
    date=dt.date(2026, 1, 14),
    quotes={
        "curve/EUR-ESTR/zero/30Y": 0.02,
        "curve/EUR-IN-USD/zero_spread/1D": -0.005,
        "curve/EUR-IN-USD/zero_spread/40Y": 0.005,
        "spread_model/EURUSD/volatility": 0.01,
        "spread_model/EURUSD/reversion": 0.4,
    },
)


def main() -> None:
    terms = {name: {"collateral_currency": name} for name in ("EUR", "USD")}
    for method in "intrinsic", "exact", "first_order":
        terms[method] = {"collateral_currency": "EUR|USD", "collateral_choice": method}
    sets = {name: NettingSet(id=name, counterparty="ACME", **each) for name, each in terms.items()}
    with Engine() as engine:
        curves = engine.compute({name: collateral_curve(each, MARKET, "EUR") for name, each in sets.items()})
    euros = curves.pop("EUR").discount(YEARS)
    spreads = {name: 1e4 * np.log(euros / each.discount(YEARS)) / YEARS for name, each in curves.items()}
    print("Zero rate of a euro payment over that under euro collateral, in bp")
    print(pd.DataFrame(spreads, pd.Index(YEARS, name="years")).round(2))


if __name__ == "__main__":
    main()
