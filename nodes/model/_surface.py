"""At-the-money swaption volatilities between their quoted points."""

import datetime as dt
from collections.abc import Iterable, Mapping

import numpy as np

from xvagraph._errors import InputError
from xvagraph.dates._tenors import tenor_length
from xvagraph.inputs._quotes import parse_quote, pillar_days


class Surface:
    """Linear in tenor along each quoted expiry, then linear in expiry, and flat outside. Rows may be ragged.

    Expiries are days from today, and tenors are months.
    """

    def __init__(self, quotes: Mapping[str, float], today: dt.date) -> None:
        self._quotes = quotes
        self._rows: dict[float, dict[float, str]] = {}
        for name in quotes:
            quote = parse_quote(name)
            self._rows.setdefault(pillar_days(quote.pillar, today), {})[tenor_length(quote.tenor)[0]] = name

    def weights(self, expiry: float, tenor: float) -> dict[str, float]:
        """The quotes that a point reads, and their weights. A surface of those alone gives the same."""
        weights = {
            self._rows[row][column]: row_weight * weight
            for row, row_weight in _neighbours(self._rows, expiry)
            for column, weight in _neighbours(self._rows[row], tenor)
        }
        kinds = {parse_quote(name).kind: name for name in weights}
        if len(kinds) > 1:
            raise InputError(
                f'needs a volatility between "{kinds["normal"]}" and "{kinds["lognormal"]}", which are of '
                "different kinds. Quote both as normal, or both as lognormal."
            )
        return weights

    def volatility(self, expiry: float, tenor: float) -> tuple[float, bool]:
        """The volatility at a point, and whether it is lognormal."""
        weights = self.weights(expiry, tenor)
        value = sum(weight * self._quotes[name] for name, weight in weights.items())
        return value, parse_quote(next(iter(weights))).kind == "lognormal"


def _neighbours(points: Iterable[float], at: float) -> list[tuple[float, float]]:
    ordered = sorted(points)
    above = int(np.searchsorted(ordered, at))
    low, high = ordered[max(above - 1, 0)], ordered[min(above, len(ordered) - 1)]
    if high in (low, at):
        return [(high, 1.0)]
    return [(low, (high - at) / (high - low)), (high, (at - low) / (high - low))]
