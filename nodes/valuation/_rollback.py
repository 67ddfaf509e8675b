"""Options on a swap with any number of expiries, rolled back over the state of a Hull-White model.

In units of the deflator, a value U on the day T is worth exp(-b u - b^2 / 2) E[U(r (u + b) + s Z)] on an
earlier day t. Here u is the standardised rate, Z a standard normal, b = B(T - t) sqrt(y(t)),
r = exp(-a (T - t)) sqrt(y(t) / y(T)) and s^2 = 1 - r^2. So there are no time steps: each date is one integral
from the next expiry, by Gauss-Legendre panels that end at the exercise boundary.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.legendre import leggauss

from xvagraph._arrays import Floats, Ints
from xvagraph.dates._tenors import DAYS_A_YEAR
from xvagraph.inputs._models import HullWhite
from xvagraph.nodes.model._options import decay_integral, state_variance
from xvagraph.nodes.valuation._rate_terms import RateTerms
from xvagraph.nodes.valuation._state_tables import REACH, StateTables, by_size, cells_for, knots

_POINTS, _WEIGHTS = leggauss(6)
#: Six points integrate a normal density to 1e-9 over this many of its deviations.
_PANEL = 2.0
#: One day in 180 years. It keeps the number of panels finite where a volatility is zero.
_LEAST_SPREAD = 1 / 256
#: Tables at an expiry set today's price, so they are at least as fine as for a kink of this width.
_WIDEST = 0.2
_ROOT_2PI = np.sqrt(2 * np.pi)


class Underlying(NamedTuple):
    """For each expiry, payments that are then worth `values` exp(-b u - b^2 / 2), with the `loadings` b."""

    days: Ints
    values: Floats
    loadings: Floats


class _Move(NamedTuple):
    """b, r and s from some days to a later one."""

    loading: Floats
    decay: Floats
    spread: Floats

    @staticmethod
    def of(reversion: float, days: Ints, variance: Floats, later_variance: float) -> "_Move":
        span, root = days / DAYS_A_YEAR, np.sqrt(variance)
        decay = np.exp(-reversion * span) * root / np.sqrt(later_variance or np.inf)
        spread = np.sqrt(np.maximum(1 - decay**2, _LEAST_SPREAD**2))
        return _Move(decay_integral(reversion, span) * root, decay, spread)

    @property
    def width(self) -> Floats:
        """Over how much of the earlier u a later kink is rounded."""
        width: Floats = self.spread / np.maximum(self.decay, 1e-3)
        return width


@dataclass(frozen=True)
class _Expiry:
    """The value if the option is kept, the swap's, and the `gain` from exercise, which is 0 at the `kinks`."""

    kept: StateTables
    swap: StateTables
    gain: StateTables
    kinks: Floats
    width: float

    def value(self, states: Floats) -> Floats:
        return _at(self.kept, states) + np.maximum(_at(self.gain, states), 0.0)


class RolledBack(NamedTuple):
    """`unexercised` is the option's value on the simulated dates, and the other tables are by expiry.

    `worth[expiry, payment]` is today's value of getting that payment through an exercise on that expiry.
    """

    unexercised: StateTables
    swaps: StateTables
    gains: StateTables
    worth: Floats


def rolled_back(swap: Underlying, model: HullWhite, terms: RateTerms, *, once: bool) -> RolledBack:
    """With `once`, an exercise ends the option. Otherwise it is a strip of European options."""
    a, days = model.reversion, swap.days
    variance = state_variance(model, days / DAYS_A_YEAR)
    steps = [
        _Move.of(a, days[k + 1 : k + 2] - days[k], variance[k : k + 1], variance[k + 1])
        for k in range(len(days) - 1)
    ]
    longest = float(np.abs(swap.loadings).max())
    bounds = np.append(0, np.searchsorted(terms.days, days))
    expiries: list[_Expiry] = []
    tables = []
    for k in reversed(range(len(days))):
        width = min(float(steps[k].width[0]), 1.0) if expiries else 1.0
        states = knots(int(cells_for(np.array(min(width, _WIDEST)), longest)))
        kept = _back(expiries[0], steps[k], np.arange(1), states)[0] if expiries else 0 * states
        b = swap.loadings[k, swap.values[k] != 0, None]
        value = swap.values[k, swap.values[k] != 0] @ np.exp(-b * (states + b / 2))
        expiries.insert(0, _expiry(states, kept, value, value - kept * once, width, k))

        dates = np.arange(bounds[k], bounds[k + 1])
        move = _Move.of(a, days[k] - terms.days[dates], terms.variance[dates], variance[k])
        last = np.abs(swap.loadings[k]).max()
        for rows, states in by_size(cells_for(move.width, move.loading + move.decay * last), 2**10):
            tables.append(StateTables.through(_back(expiries[0], move, rows, states), dates[rows], -k * once))
    return RolledBack(
        StateTables.joined(tables),
        StateTables.joined([each.swap for each in expiries]),
        StateTables.joined([each.gain for each in expiries]),
        _worth(swap, expiries, steps if once else []),
    )


def _expiry(states: Floats, kept: Floats, swap: Floats, gain: Floats, width: float, k: int) -> _Expiry:
    kept_table, swap_table, gain_table = (StateTables.through(each[None], k) for each in (kept, swap, gain))
    # An error in a boundary enters the price squared, so a line across a sixteenth of a cell is enough.
    cells = np.flatnonzero((gain[:-1] > 0) != (gain[1:] > 0))
    finer = (states[cells, None] + np.linspace(0, states[1] - states[0], 17)).ravel()
    values = _at(gain_table, finer) if cells.size else finer
    at = np.flatnonzero((values[:-1] > 0) != (values[1:] > 0))
    kinks = finer[at] + (finer[at + 1] - finer[at]) * values[at] / (values[at] - values[at + 1])
    return _Expiry(kept_table, swap_table, gain_table, kinks, width)


def _back(expiry: _Expiry, move: _Move, rows: Ints, states: Floats) -> Floats:
    """The value before an expiry, as [row of the move, state]."""
    b = move.loading[rows, None]
    means = move.decay[rows, None] * (states + b)
    bond: Floats = np.exp(-b * (states + b / 2))
    return bond * _expected(expiry.value, expiry.kinks, expiry.width, means, move.spread[rows])


def _worth(swap: Underlying, expiries: list[_Expiry], steps: list[_Move]) -> Floats:
    """Carries forward the probability that the option is still open, given u on each expiry.

    Under the later day's forward measure, the earlier u is normal with the mean r u - b and the deviation s.
    """
    worth, width = np.zeros(swap.values.shape), 1.0
    still_open = StateTables.through(np.ones((1, 5)))
    for k, expiry in enumerate(expiries):
        states, weights = _panels(-REACH, REACH, expiry.kinks, min(width, expiry.width))
        taken = _at(expiry.gain, states) > 0
        weights = weights[taken] * _at(still_open, states)[taken] / _ROOT_2PI
        entered = swap.values[k] != 0
        densities = np.exp(-((swap.loadings[k, entered, None] + states[taken]) ** 2) / 2)
        worth[k, entered] = swap.values[k, entered] * (densities @ weights)
        if k < len(steps):
            still_open = _passed(still_open, expiry, steps[k], width)
            width = min(float(steps[k].width[0]), 1.0)
    return worth


def _passed(still_open: StateTables, expiry: _Expiry, move: _Move, width: float) -> StateTables:
    def kept(states: Floats) -> Floats:
        return _at(still_open, states) * (_at(expiry.gain, states) <= 0)

    states = knots(int(cells_for(np.minimum(move.width, _WIDEST), 0.0)[0]))
    means = move.decay[:, None] * states - move.loading[:, None]
    return StateTables.through(_expected(kept, expiry.kinks, width, means, move.spread))


def _expected(
    function: Callable[[Floats], Floats], kinks: Floats, width: float, means: Floats, spreads: Floats
) -> Floats:
    """E[function(mean + spread Z)], as [spread, mean]. Between `kinks`, the function is smooth over `width`."""
    reach = REACH * spreads[:, None]
    states, weights = _panels((means - reach).min(), (means + reach).max(), kinks, min(width, spreads.min()))
    # Each mean reads only the states near it, so a narrow spread costs no more than its many knots.
    first = np.searchsorted(states, means - reach)
    count = int((np.searchsorted(states, means + reach) - first).max())
    first = np.minimum(first, len(states) - count)
    densities = sliding_window_view(states, count)[first]
    densities -= means[:, :, None]
    densities *= densities
    densities *= (-0.5 / spreads**2)[:, None, None]
    np.exp(densities, out=densities)
    sums: Floats = np.vecdot(densities, sliding_window_view(weights * function(states), count)[first])
    sums /= _ROOT_2PI * spreads[:, None]
    return sums


def _panels(low: float, high: float, kinks: Floats, width: float) -> tuple[Floats, Floats]:
    even = np.linspace(low, high, int(np.ceil((high - low) / (_PANEL * width))) + 1)
    edges = np.sort(np.append(even, kinks[(kinks > low) & (kinks < high)]))
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + _POINTS)).ravel(), (halves * _WEIGHTS).ravel()


def _at(table: StateTables, states: Floats) -> Floats:
    values: Floats = table.at(states[None])[0]
    return values
