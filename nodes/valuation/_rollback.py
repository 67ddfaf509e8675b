"""Options on a swap with any number of expiries, rolled back over the state of a Hull-White model.

In units of the deflator, a value U on the day T is worth exp(-b u - b^2 / 2) E[U(r (u + b) + s Z)] on an
earlier day t. Here u is the standardised rate, Z a standard normal, b = B(T - t) sqrt(y(t)),
r = exp(-a (T - t)) sqrt(y(t) / y(T)) and s^2 = 1 - r^2. So there are no time steps: each date is one integral
from the next expiry, by Gauss-Legendre panels that end at the exercise boundary.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from xvagraph._arrays import Floats, Ints
from xvagraph.dates._tenors import DAYS_A_YEAR
from xvagraph.inputs._models import HullWhite
from xvagraph.nodes.model._options import decay_integral, state_variance
from xvagraph.nodes.valuation._rate_terms import RateTerms
from xvagraph.nodes.valuation._state_tables import REACH, StateTables, by_size, cells_for, knots, splines

_POINTS, _WEIGHTS = leggauss(10)
#: Ten points integrate a normal density to 1e-7 over this many of its deviations.
_PANEL = 5.0
#: One day in 180 years. It keeps the number of panels finite where a volatility is zero.
_LEAST_SPREAD = 1 / 256
#: An error in a boundary enters the price squared, so a line across a sixteenth of a cell finds it well enough.
_WITHIN_A_CELL = np.linspace(0.0, 1.0, 17)
_ROOT_2PI = math.sqrt(2 * math.pi)


class Underlying(NamedTuple):
    """For each expiry, payments that are then worth `values` exp(-b u - b^2 / 2), with the `loadings` b."""

    days: Ints
    values: Floats
    loadings: Floats


class RolledBack(NamedTuple):
    """`unexercised` is the option's value on the simulated dates, and the other tables are by expiry.

    `worth[expiry, payment]` is today's value of getting that payment through an exercise on that expiry.
    """

    unexercised: StateTables
    swaps: StateTables
    gains: StateTables
    worth: Floats


class Moves(NamedTuple):
    """b, r and s from each of some days to a later one, and over how much of the earlier u a kink is rounded."""

    loading: Floats
    decay: Floats
    spread: Floats
    width: Floats

    @staticmethod
    def of(reversion: float, days: Ints, variance: Floats, later_variance: Floats) -> "Moves":
        span, root = days / DAYS_A_YEAR, np.sqrt(variance)
        decay = (
            np.exp(-reversion * span) * root / np.sqrt(np.where(later_variance > 0, later_variance, np.inf))
        )
        spread = np.sqrt(np.maximum(1 - decay**2, _LEAST_SPREAD**2))
        return Moves(decay_integral(reversion, span) * root, decay, spread, spread / np.maximum(decay, 1e-3))


class _Rule(NamedTuple):
    """A quadrature in u: its points, and their weights times a function."""

    states: Floats
    weighted: Floats

    def expected(self, means: Floats, spreads: Floats) -> Floats:
        """E[function(mean + spread Z)] as [spread, mean]. Each mean reads only the points near it."""
        states, reach = self.states, REACH * spreads[:, None]
        first = states.searchsorted(means - reach)
        count = max(int((states.searchsorted(means + reach) - first).max()), 1)
        near = np.minimum(first, len(states) - count)[:, :, None] + np.arange(count)
        densities = states.take(near)
        densities -= means[:, :, None]
        densities *= densities
        densities *= (-0.5 / spreads**2)[:, None, None]
        sums: Floats = np.vecdot(np.exp(densities, out=densities), self.weighted.take(near))
        sums /= _ROOT_2PI * spreads[:, None]
        return sums


class _Expiry:
    """The option on one expiry: its value if kept, and the gain from exercise, both given on even knots.

    Between the roots of the gain, they are smooth over `width`.
    """

    def __init__(self, kept: Floats, gain: Floats, width: float) -> None:
        self._splines, self._width = splines(np.array([kept, gain])), width
        states, positive = knots(len(gain) - 1), gain > 0
        cells = (positive[:-1] != positive[1:]).nonzero()[0]
        finer = (states[cells, None] + (states[1] - states[0]) * _WITHIN_A_CELL).ravel()
        gains = self._splines(finer)[1]
        at = ((gains[:-1] > 0) != (gains[1:] > 0)).nonzero()[0]
        self._roots = finer[at] + (finer[at + 1] - finer[at]) * gains[at] / (gains[at] - gains[at + 1])

    def points(self, width: float) -> tuple[Floats, Floats, Floats, Floats]:
        """Points and weights that also resolve `width`, with the value if kept and the gain at each."""
        count = math.ceil(2 * REACH / (_PANEL * min(width, self._width)))
        edges = np.concatenate([knots(count), self._roots])
        edges.sort()
        halves = (edges[1:] - edges[:-1])[:, None] / 2
        states = (edges[:-1, None] + halves * (1 + _POINTS)).ravel()
        kept, gain = self._splines(states)
        return states, (halves * _WEIGHTS).ravel(), kept, gain

    def earlier(self, moves: Moves, rows: Ints, states: Floats) -> Floats:
        """The value before the expiry, as [move, state]."""
        b, spreads = moves.loading[rows, None], moves.spread[rows]
        points, weights, kept, gain = self.points(spreads.min())
        rule = _Rule(points, weights * (kept + np.maximum(gain, 0.0)))
        bond: Floats = np.exp(-b * (states + b / 2))
        return bond * rule.expected(moves.decay[rows, None] * (states + b), spreads)


def rolled_back(swap: Underlying, model: HullWhite, terms: RateTerms, *, once: bool) -> RolledBack:
    """With `once`, an exercise ends the option. Otherwise it is a strip of European options."""
    a, days, longest = model.reversion, swap.days, np.abs(swap.loadings).max(axis=1)
    variance = state_variance(model, days / DAYS_A_YEAR)
    steps = Moves.of(a, days[1:] - days[:-1], variance[:-1], variance[1:])
    widths = np.minimum(np.append(steps.width, 1.0), 1.0)
    # Tables at an expiry set today's price, and pass their error on, so they are finer than the others.
    cells = 2 * cells_for(widths, longest.max())

    expiries: list[_Expiry] = []
    swaps, gains = [], []
    for k in reversed(range(len(days))):
        states, entered = knots(cells[k]), swap.values[k] != 0
        kept = expiries[0].earlier(steps, np.array([k]), states)[0] if expiries else np.zeros(len(states))
        b = swap.loadings[k, entered, None]
        swaps.append(swap.values[k, entered] @ np.exp(-b * (states + b / 2)))
        gains.append(swaps[-1] - kept * once)
        expiries.insert(0, _Expiry(kept, gains[-1], widths[k]))

    dates = np.arange(terms.days.searchsorted(days[-1]))
    following = days.searchsorted(terms.days[dates], side="right")
    moves = Moves.of(a, days[following] - terms.days[dates], terms.variance[dates], variance[following])
    tables = []
    # A spline errs by h^4 / width^3. This evens that out, since a swaption's whole value hangs on one kink.
    widths = np.minimum(moves.width, moves.width**0.75 / 2)
    for rows, states in by_size(cells_for(widths, moves.loading + moves.decay * longest[following]), 2**11):
        values = [
            expiries[k].earlier(moves, rows[following[rows] == k], states)
            for k in sorted(set(following[rows].tolist()))
        ]
        tables.append(StateTables.through(np.concatenate(values), rows, -following[rows] * once))
    return RolledBack(
        StateTables.joined(tables).in_order(),
        _by_expiry(swaps[::-1], cells),
        _by_expiry(gains[::-1], cells),
        _worth(swap, expiries, steps if once else None, cells),
    )


def _by_expiry(values: list[Floats], cells: Ints) -> StateTables:
    tables = [StateTables.through(np.array([values[k] for k in rows]), rows) for rows, _ in by_size(cells)]
    return StateTables.joined(tables).in_order()


def _worth(swap: Underlying, expiries: list[_Expiry], steps: Moves | None, cells: Ints) -> Floats:
    """With `steps`, it carries forward the probability that the option is still open, given u on each expiry.

    Under the later day's forward measure, the earlier u is normal with the mean r u - b and the deviation s.
    """
    worth, still_open, width = np.zeros(swap.values.shape), None, 1.0
    for k, expiry in enumerate(expiries):
        following = steps if k + 1 < len(expiries) else None
        states, weights, _, gain = expiry.points(min(width, following.spread[k]) if following else width)
        if still_open is not None:
            weights *= still_open(states)[0]
        taken, entered = gain > 0, swap.values[k] != 0
        densities = np.exp(-((swap.loadings[k, entered, None] + states[taken]) ** 2) / 2)
        worth[k, entered] = swap.values[k, entered] * (densities @ weights[taken]) / _ROOT_2PI
        if following:
            means = following.decay[k] * knots(cells[k])[None] - following.loading[k]
            still_open = splines(_Rule(states, weights * ~taken).expected(means, following.spread[k : k + 1]))
            width = min(following.width[k], 1.0)
    return worth
