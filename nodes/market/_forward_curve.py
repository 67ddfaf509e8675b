"""Today's forward prices of an equity or a currency."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from xvagraph._arrays import Floats
from xvagraph._errors import InputError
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
    """From the spot, and at each pillar a forward price or a dividend yield, compounded continuously from today.

    The yield is linear between pillars, and flat outside them. Without any it is 0.
    """
    parsed = {parse_quote(name): (name, value) for name, value in quotes.items()}
    spot, points = next(value for quote, (_, value) in parsed.items() if quote.kind == "spot"), []
    for quote, (name, value) in parsed.items():
        time = pillar_days(quote.pillar, today) / DAYS_A_YEAR
        if quote.kind == "dividend":
            points.append((time, -value * time))
        elif quote.kind == "forward":
            points.append((time, float(np.log(value * funding.discount(np.array(time)) / spot))))
            if abs(points[-1][1]) > max(time, 0.5):
                raise InputError(
                    f'quote "{name}" is {value:g}, against a spot of {spot:g}. Correct one of them.'
                )
    times, logs = np.array(sorted(points) or [(1.0, 0.0)]).T
    return ForwardCurve(spot, Curve(times, logs, "linear_zero"), funding)


@node(stage="market")
def fx_forward_curve(spot: float, foreign: Curve, domestic: Curve) -> ForwardCurve:
    return ForwardCurve(spot, foreign, domestic)
