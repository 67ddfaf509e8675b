"""At-the-money swaption volatilities, and flat cap volatilities, between their quoted points."""

import datetime as dt
from collections.abc import Iterable, Mapping

import numpy as np

from xvagraph._errors import InputError
from xvagraph.dates._tenors import tenor_length
from xvagraph.inputs._quotes import parse_quote, pillar_days


class Surface:
    """Linear in tenor along each quoted expiry, then linear in expiry, and flat outside. Rows may be ragged.

    Expiries are days from today, and tenors are months. For caps, the maturity and the strike take their places.
    """

    def __init__(self, quotes: Mapping[str, float], today: dt.date) -> None:
        self._quotes = quotes
        self._rows: dict[float, dict[float, str]] = {}
        self._shifts: dict[float, str] = {}
        family, examples = "swaption", {}
        for name in quotes:
            quote = parse_quote(name)
            family, months = quote.family, float(quote.strike or tenor_length(quote.tenor or "0M")[0])
            if quote.kind == "shift":
                self._shifts[months] = name
            else:
                self._rows.setdefault(pillar_days(quote.pillar, today), {})[months] = name
                examples[bool(quote.strike)] = name
        if not self._rows:
            raise InputError(f"needs {family} volatilities, but only their shifts are quoted. Add them.")
        if len(examples) > 1:
            raise InputError(
                f'needs one surface, but "{examples[True]}" has a strike and "{examples[False]}" has none. '
                "Give every quote a strike, or none."
            )
        if 0 in self._shifts and len(self._shifts) > 1:
            raise InputError(
                f'needs one shift, but has "{self._shifts[0]}" and shifts by tenor. Keep either.'
            )

    def weights(self, expiry: float, tenor: float) -> dict[str, float]:
        """The quotes that a point reads, and their weights. A surface of those alone gives the same."""
        weights = {
            self._rows[row][column]: row_weight * weight
            for row, row_weight in neighbours(self._rows, expiry)
            for column, weight in neighbours(self._rows[row], tenor)
        }
        kinds = {parse_quote(name).kind: name for name in weights}
        if len(kinds) > 1:
            first, second, *_ = kinds.values()
            raise InputError(
                f'needs a volatility between "{first}" and "{second}", which are of different kinds. '
                "Quote both as normal, as lognormal or as shifted."
            )
        return weights

    def shift_weights(self, expiry: float, tenor: float) -> dict[str, float]:
        """The shifts that a point reads, linear in tenor. Only shifted volatilities have any."""
        name = next(iter(self.weights(expiry, tenor)))
        if (quote := parse_quote(name)).kind != "shifted":
            return {}
        if not self._shifts:
            raise InputError(
                f'needs the shift of "{name}". Add the quote {quote.family}/{quote.owner}/shift.'
            )
        return {self._shifts[at]: weight for at, weight in neighbours(self._shifts, tenor)}

    def volatility(self, expiry: float, tenor: float) -> tuple[float, bool, float]:
        """The volatility at a point, whether it is lognormal, and if so in the rate plus which shift."""
        weights = self.weights(expiry, tenor)
        value = sum(weight * self._quotes[name] for name, weight in weights.items())
        shift = sum(weight * self._quotes[name] for name, weight in self.shift_weights(expiry, tenor).items())
        return value, parse_quote(next(iter(weights))).kind != "normal", shift


def neighbours(points: Iterable[float], at: float) -> list[tuple[float, float]]:
    ordered = sorted(points)
    above = int(np.searchsorted(ordered, at))
    low, high = ordered[max(above - 1, 0)], ordered[min(above, len(ordered) - 1)]
    if high in (low, at):
        return [(high, 1.0)]
    return [(low, (high - at) / (high - low)), (high, (at - low) / (high - low))]
