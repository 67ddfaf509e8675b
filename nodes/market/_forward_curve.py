"""Today's forward prices of an equity or a currency."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from xvagraph._arrays import Floats
from xvagraph.dates._tenors import DAYS_A_YEAR
from xvagraph.graph._nodes import node
from xvagraph.inputs._quotes import parse_quote, pillar_days
from xvagraph.nodes.market._curve import Curve


@dataclass(frozen=True)
class ForwardCurve:
    """F(0, T) = `spot` Q(T) / P(T). Q discounts at the yield of the `income`, and P at the rate of `funding`."""

    spot: float
    income: Curve
    funding: Curve

    def forward(self, times: Floats) -> Floats:
        return self.spot * self.income.discount(times) / self.funding.discount(times)


@node(stage="market")
def equity_forward_curve(quotes: Mapping[str, float], today: dt.date, funding: Curve) -> ForwardCurve:
    """From the spot and any dividend yields, each compounded continuously from today to its pillar.

    ln Q is linear between pillars, and its last slope continues.
    """
    parsed = {parse_quote(name): value for name, value in quotes.items()}
    spot = next(value for quote, value in parsed.items() if quote.kind == "spot")
    yields = sorted((pillar_days(q.pillar, today), value) for q, value in parsed.items() if q.pillar)
    days, rates = np.array(yields or [(1, 0.0)]).T
    return ForwardCurve(spot, Curve(days / DAYS_A_YEAR, -rates * days / DAYS_A_YEAR), funding)


@node(stage="market")
def fx_forward_curve(spot: float, foreign: Curve, domestic: Curve) -> ForwardCurve:
    return ForwardCurve(spot, foreign, domestic)
