"""The fast pricer: on each date, the values of many netting sets are one matrix product."""

from collections.abc import Mapping, Sequence

import numpy as np

from xvagraph._arrays import Floats
from xvagraph.nodes._tensors import Factors
from xvagraph.nodes.scenarios._scenarios import state
from xvagraph.nodes.valuation._coefficients import TERMS_A_LAG, Coefficients
from xvagraph.nodes.valuation._plain import add_plain_values
from xvagraph.nodes.valuation._rate_terms import RateTerms

#: The most memory for the values of one product. More rows share the cost of the basis among more sets.
_BYTES_AT_ONCE = 2**26
#: Rows are padded to a multiple of this, so that BLAS takes the same route for one set as for many.
_ROW_MULTIPLE = 4

#: Some rows of some coefficients.
Rows = tuple[Coefficients, range]


def rows_at_once(dates: int, paths: int) -> int:
    return max(_BYTES_AT_ONCE // (8 * dates * paths), _ROW_MULTIPLE)


def path_values(parts: Sequence[Rows], scenarios: Factors, terms: Mapping[str, RateTerms]) -> Floats:
    """Discounted values [row, date, path] for rows that share their timeline and their dates."""
    dates, paths = parts[0][0].dates, scenarios.sizes["path"]
    starts = np.cumsum([0, *(len(rows) for _, rows in parts)])
    padded = -(-starts[-1] // _ROW_MULTIPLE) * _ROW_MULTIPLE
    currencies = sorted({currency for each, _ in parts for currency in each.weights})
    widths = [
        max(each.weights[name].shape[2] for each, _ in parts if name in each.weights) for name in currencies
    ]
    columns = np.cumsum([0, *widths])

    weights = np.zeros((len(dates), padded, columns[-1]))
    for (each, rows), start in zip(parts, starts, strict=False):
        for name, given in each.weights.items():
            column = columns[currencies.index(name)]
            target = weights[:, start : start + len(rows), column : column + given.shape[2]]
            target[:] = given[:, rows.start : rows.stop]

    basis = np.zeros((columns[-1], paths))
    fillers = [
        _Basis(basis[columns[place] : columns[place + 1]], terms[name], scenarios, name)
        for place, name in enumerate(currencies)
    ]
    values = np.empty((padded, len(dates), paths))
    for place, j in enumerate(dates):
        if weights[place].any():
            for filler in fillers:
                filler.fill(j)
            np.matmul(weights[place], basis, out=values[:, place])
        else:
            values[:, place] = 0.0

    for (each, rows), start in zip(parts, starts, strict=False):
        for name, flows in each.plain.items():
            window = None if each.window is None else (each.window, each.discount_factors[name])
            chosen = flows.take((flows.row >= rows.start) & (flows.row < rows.stop))
            chosen.row[:] -= rows.start
            add_plain_values(values[start:], chosen, terms[name], state(scenarios, name), dates, window)
    return values[: starts[-1]]


class _Basis:
    """Writes one currency's basis functions for a date into its rows of the shared basis."""

    def __init__(self, rows: Floats, terms: RateTerms, scenarios: Factors, currency: str) -> None:
        rate, deflator, bridge = state(scenarios, currency)
        count = len(terms.interpolation.points)
        self._bonds, self._constant = rows[:count], rows[count]
        self._fixings = rows[count + 1 :].reshape((len(rows) - count - 1) // TERMS_A_LAG, 2, 2, rows.shape[1])
        self._loadings = -terms.interpolation.loadings(slice(None))[:, :, None]
        self._rate, self._deflator = rate, deflator
        if len(self._fixings):
            self._scales = np.stack([deflator, deflator * rate], axis=1)[:, :, None]
            self._moves = np.stack([terms.innovations(rate), bridge], axis=1)[:, None]

    def fill(self, j: int) -> None:
        np.exp(np.multiply(self._loadings[j], self._rate[j], out=self._bonds), out=self._bonds)
        self._bonds *= self._deflator[j]
        self._constant[:] = self._deflator[j]
        if lags := min(len(self._fixings), j):
            np.multiply(self._scales[j], self._moves[j : j - lags : -1], out=self._fixings[:lags])
