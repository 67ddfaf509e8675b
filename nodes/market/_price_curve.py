"""Today's forward prices of a commodity, and forward levels of an inflation index."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from xvagraph._arrays import Floats, Ints
from xvagraph._errors import InputError
from xvagraph.dates._day_counts import year_fraction
from xvagraph.dates._months import month_of, month_start
from xvagraph.dates._tenors import date_of, day_number, tenor_length
from xvagraph.graph._nodes import node
from xvagraph.inputs._fixings import Fixings
from xvagraph.inputs._inflation import InflationSpec
from xvagraph.inputs._quotes import parse_quote, pillar_days

#: A month's index is published about so many days after its end, and is known on a path from then.
PUBLICATION_DAYS = 15


@dataclass(frozen=True)
class PriceCurve:
    """`prices` on rising day numbers, linear in between. It says nothing before the first or after the last."""

    days: Ints
    prices: Floats

    def on(self, days: Ints) -> Floats:
        found: Floats = np.interp(days, self.days, self.prices, left=np.nan, right=np.nan)
        return found


@node(stage="market")
def commodity_curve(quotes: Mapping[str, float], today: dt.date) -> PriceCurve:
    """Without a spot, the first forward price holds back to today."""
    points = sorted((pillar_days(parse_quote(name).pillar, today), value) for name, value in quotes.items())
    days, prices = zip(*({0: points[0][1]} | dict(points)).items(), strict=True)
    return PriceCurve(day_number(today) + np.array(days), np.array(prices))


def index_months(day: int, lag: str, interpolation: str) -> tuple[Ints, Floats]:
    """The first day of each month whose index a date reads, and that month's share."""
    month = int(month_of(day))
    opens, closes = month_start(np.array([month, month + 1]))
    share = (day - opens) / (closes - opens) if interpolation == "linear" else 0.0
    months = month - tenor_length(lag)[0] + np.arange(2 if share else 1)
    return month_start(months), np.array([1 - share, share])[: len(months)]


@node(stage="market")
def inflation_curve(
    quotes: Mapping[str, float], today: dt.date, spec: InflationSpec, fixings: Fixings | None
) -> PriceCurve:
    """The index of each month from its latest fixing on, such that each quoted swap is worth nothing.

    From the month b that today reads, I(m) = I(b) (1 + z)^t, where z is linear in t between the quotes' last
    months. Up to the first of those, the index instead grows evenly from its latest fixing. All this is
    before seasonality, which multiplies I(m) by its factor over that of b.
    """
    from scipy.optimize import brentq

    start, history = day_number(today), fixings or Fixings(rates={})
    names = sorted(quotes, key=lambda name: pillar_days(parse_quote(name).pillar, today))
    ends = [start + pillar_days(parse_quote(name).pillar, today) for name in names]
    base, shares = index_months(start, spec.lag, spec.interpolation)
    if np.isnan(known := history._on(base)).any():
        raise InputError(
            f'The quote "{names[0]}" starts from the index of {date_of(base[np.isnan(known)][0]):%B %Y}, which is '
            f"missing. Add it to the fixings, as inflation/{parse_quote(names[0]).owner}."
        )
    read = [index_months(end, spec.lag, spec.interpolation) for end in ends]
    latest = day_number(max(history.rates))
    months = month_start(np.arange(int(month_of(base[0])), int(month_of(max(read[-1][0][-1], latest))) + 1))
    seasons = np.array(spec.seasonality or np.ones(12))[month_of(months) % 12]
    seasons /= seasons[0]
    times, levels = year_fraction(base[0], months, spec.day_count), history._on(months) / seasons
    first = last = int(np.searchsorted(months, latest))

    def extend(rate: float, pillar: int) -> None:
        """Fills in the months after `last`, up to a `pillar` at which z is `rate`."""
        new, knots = slice(last + 1, pillar + 1), times[[last, pillar]]
        growth = np.array([levels[last] / known[0], (1 + rate) ** knots[1]])
        if last == first:
            levels[new] = known[0] * np.exp(np.interp(times[new], knots, np.log(growth)))
        else:
            levels[new] = known[0] * np.interp(times[new], knots, growth ** (1 / knots)) ** times[new]

    def excess(rate: float, rows: Ints, weights: Floats, target: Floats) -> float:
        extend(rate, rows[-1])
        return float((levels * seasons)[rows] @ weights - target)

    for name, end, (days, weights) in zip(names, ends, read, strict=True):
        rows = np.searchsorted(months, days)
        if rows[-1] <= last:
            raise InputError(
                f'The quote "{name}" ends on the index of {date_of(days[-1]):%B %Y}, which a fixing or an earlier '
                "quote has set already. Remove it."
            )
        terms = (
            rows,
            weights,
            known @ shares * (1 + quotes[name]) ** year_fraction(start, end, spec.day_count),
        )
        if not excess(-0.9, *terms) < 0 < excess(3.0, *terms):
            raise InputError(f'No index level fits the quote "{name}". Check it and the fixings before it.')
        extend(brentq(excess, -0.9, 3.0, terms, xtol=1e-15), rows[-1])
        last = rows[-1]
    return PriceCurve(months[first:], (levels * seasons)[first:])
