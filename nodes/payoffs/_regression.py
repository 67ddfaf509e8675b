"""Least-squares Monte Carlo with hedges, backwards through the dates.

With Y the discounted later flows of a path, N the numeraire and dM the next step's gains of some martingales,

    Y = N sum_j b_j f_j(states) + sum_m h_m(states) dM_m + noise

is fitted with the weights 1 / N, under which the fitted values keep the mean of Y. The hedges have mean zero, so
taking them off Y changes no value. It leaves earlier dates a small part of the noise.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from xvagraph._arrays import Bools, Floats, Ints
from xvagraph.inputs._scripts import Payment
from xvagraph.nodes.payoffs._basis import Basis, solved
from xvagraph.nodes.payoffs._sample import Sample


@dataclass(frozen=True)
class Fit:
    """One date's coefficients: of the `values` [regime, function], and the `hedges` [regime, holding, move]."""

    basis: Basis
    values: Floats
    hedges: Floats

    def value(self, sample: Sample, date: int) -> Floats:
        states = sample.states(date)
        functions, found = _functions(self.basis, sample, date, states), np.empty(sample.market.paths)
        for paths, coefficients in zip(self.basis.regimes(states), self.values, strict=True):
            found[paths] = coefficients @ functions[:, paths]
        return found * sample.numeraire(date)

    def gains(self, states: Floats, moves: Floats) -> Floats:
        holdings, found = self.basis.holdings(states), np.empty(moves.shape[1])
        for paths, ratios in zip(self.basis.regimes(states), self.hedges, strict=True):
            found[paths] = ((ratios.T @ holdings[:, paths]) * moves[:, paths]).sum(axis=0)
        return found


#: By day.
Fits = dict[int, Fit]


def _functions(basis: Basis, sample: Sample, date: int, states: Floats) -> Floats:
    return basis.functions(states, sample.claims(date) / sample.numeraire(date))


def continuation(sample: Sample, date: int, fits: Fits) -> Floats:
    """The value after the date's flows, if the trade goes on."""
    contract, day = sample.contract, sample.days[date]
    if day in contract.program.values:
        return sample.stated_value(date)
    value = sample.settled_value(date)
    if day < contract.last_open and not contract.program.values:
        value += fits[day].value(sample, date)
    return contract.sign * np.maximum(contract.sign * value, 0) if contract.sign else value


def lives(sample: Sample, policy: Fits) -> Iterator[tuple[int, list[tuple[Payment, Bools]], Bools]]:
    """Forwards, for each date: the payments that it settles with their paths, and the paths that go on."""
    alive = np.ones(sample.market.paths, bool)
    for date, day in enumerate(sample.days):
        before, made = alive, []
        if sample.rights(date):
            for right, used in sample.exercised(date, continuation(sample, date, policy)):
                made.append((right, before & used))
                alive = alive & ~used
        yield date, [*((e, before if e.day == day else alive) for e in sample.settling(date)), *made], alive


def walk_back(sample: Sample, policy: Fits, hedged: Callable[[int, Floats], Floats]) -> Floats:
    """Each path's discounted flows. `hedged` is given those that settle after each date, and gives them back."""
    last, later = sample.days.index(sample.contract.last_open), np.zeros(sample.market.paths)
    for date in range(last, -1, -1):
        if date < last:
            later = hedged(date, later)
        flows, day = list(sample.settling(date)), sample.days[date]
        later = later + sum(sample.worth(each, date) for each in flows if each.day > day)
        if sample.rights(date):
            for right, used in sample.exercised(date, continuation(sample, date, policy)):
                later = np.where(used, sample.worth(right, date), later)
        later = later + sum(sample.worth(each, date) for each in flows if each.day == day)
    return later


def fitted(sample: Sample, policy: Fits | None) -> Fits:
    """Each date's fit, from paths that are all at hand. Without a `policy`, the fits themselves decide exercise."""
    fits = Fits()

    def hedged(date: int, later: Floats) -> Floats:
        states, moves, unit = sample.states(date), sample.moves(date), sample.numeraire(date)
        basis = Basis.of(states, sample.claims(date) / unit, later / unit)
        functions, holdings = _functions(basis, sample, date, states), basis.holdings(states)
        size = np.sqrt((moves**2).mean(axis=1))
        scale = np.divide(1.0, size, out=np.zeros_like(size), where=size > 1e-12)
        bets = (holdings[:, None] * (moves * scale[:, None] / unit)).reshape(-1, len(unit))
        # The constant holdings come first, among the functions without a penalty.
        count = len(moves)
        design = np.concatenate([bets[:count], functions, bets[count:]])
        grams = _grams(design, later, unit, basis.regimes(states))
        found = np.array([solved(each, count + basis.free, each[count, count]) for each in grams])
        first, values, rest = np.split(found, [count, count + len(functions)], axis=1)
        hedges = np.hstack([first, rest]).reshape(len(found), -1, count) * scale
        fits[sample.days[date]] = Fit(basis, values, hedges)
        return later - fits[sample.days[date]].gains(states, moves)

    walk_back(sample, fits if policy is None else policy, hedged)
    return fits


def _grams(design: Floats, later: Floats, unit: Floats, regimes: Sequence[Ints | slice]) -> Floats:
    """By regime, the weighted products of the functions and, in the last row, the target."""
    rows = np.vstack([design, later / unit])
    rows *= np.sqrt(unit)
    parts = (rows[:, paths] for paths in regimes)
    return np.array([each @ each.T for each in parts])


def normal_equations(sample: Sample, policy: Fits, pilot: Fits) -> dict[int, Floats]:
    """By day, the lower triangles of `_grams` on the bases of the `pilot`, after its hedges. Blocks add up."""
    found = {}

    def hedged(date: int, later: Floats) -> Floats:
        fit, states = pilot[sample.days[date]], sample.states(date)
        later = later - fit.gains(states, sample.moves(date))
        functions = _functions(fit.basis, sample, date, states)
        grams = _grams(functions, later, sample.numeraire(date), fit.basis.regimes(states))
        found[sample.days[date]] = grams[:, *np.tril_indices(grams.shape[1])]
        return later

    walk_back(sample, policy, hedged)
    return found


def refitted(pilot: Fit, triangles: Floats) -> Fit:
    size = pilot.values.shape[1] + 1
    grams, (rows, columns) = np.empty((len(triangles), size, size)), np.tril_indices(size)
    grams[:, rows, columns] = grams[:, columns, rows] = triangles
    values = [solved(each, pilot.basis.free, each[0, 0]) for each in grams]
    return Fit(pilot.basis, np.array(values), pilot.hedges)
