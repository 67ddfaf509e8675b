"""A curve from its quotes: discount factors, zero rates and par instruments, in any mix."""

import datetime as dt

import numpy as np

from xvagraph._arrays import Floats
from xvagraph._errors import InputError
from xvagraph.graph._nodes import node
from xvagraph.inputs._quotes import parse_quote
from xvagraph.nodes.market._curve import Curve
from xvagraph.nodes.market._equations import Equations
from xvagraph.nodes.market._pillars import Pillars, pillars_of
from xvagraph.nodes.market._recipe import Recipe

_OUTRIGHT = ("deposit", "fra", "future", "swap")
_MOST_STEPS = 25
#: Newton's error after a step is about its square, so the result is exact to rounding.
_LAST_STEP = 1e-9
#: Forward rates around those of the shorter quotes, within which a pillar is sought.
_WIDTHS = (0.005, 0.05, 0.5, 2.0)


@node(stage="market")
def curve(quotes: dict[str, float], today: dt.date, recipe: Recipe, curves: dict[str, Curve]) -> Curve:
    """The curve that reprices all its `quotes`, given the other `curves` that they read.

    `quotes` also holds the spots that its FX forwards read.
    """
    pillars = pillars_of(quotes, today, recipe)
    logs = pillars.levels.copy()
    if pillars.equations is not None:
        solver = _Solver(pillars, pillars.equations, recipe, curves)
        outright = np.array([parse_quote(pillars.names[k]).kind in _OUTRIGHT for k in pillars.solved])
        rates = logs[pillars.solved] * (outright & (recipe.base is None))
        rates[~outright] = rates[outright].mean() if outright.any() else 0.0
        logs[pillars.solved] = -rates * pillars.times[pillars.solved]
        with np.errstate(over="ignore", invalid="ignore"):
            found = solver.together(logs)
            logs = solver.one_by_one(logs, quotes) if found is None else found
    return Curve(pillars.times, logs, recipe.interpolation, curves[recipe.base] if recipe.base else None)


class _Solver:
    """Finds the log discount factors at which every instrument is at par."""

    def __init__(
        self, pillars: Pillars, equations: Equations, recipe: Recipe, curves: dict[str, Curve]
    ) -> None:
        self.pillars, self.equations, self.recipe = pillars, equations, recipe
        base = {recipe.name: curves[recipe.base]} if recipe.base else {}
        self._known = equations.amounts * np.exp(equations.exponents(curves | base))
        self._reads = equations.reads[recipe.name]
        self._stencil = Curve(pillars.times, pillars.levels, recipe.interpolation)._stencil(self._reads.time)

    def values(self, logs: Floats) -> Floats:
        parameters, slopes = self._stencil
        exponents = self._reads.power * (logs[parameters] * slopes).sum(axis=0)
        return self._known * np.exp(np.bincount(self._reads.term, exponents, self._known.size))

    def together(self, guess: Floats) -> Floats | None:
        """Newton's method on all pillars at once, or None if it does not settle."""
        logs, solved, equations = guess.copy(), self.pillars.solved, self.equations
        for _ in range(_MOST_STEPS):
            values = self.values(logs)
            slopes = equations.derivatives(values, self.recipe.name, self._stencil, logs.size)
            try:
                step = np.linalg.solve(slopes[:, solved], equations.sums(values))
            except np.linalg.LinAlgError:
                return None
            logs[solved] -= np.clip(step, -1.0, 1.0)
            if np.abs(step).max() < _LAST_STEP:
                return logs
        return None

    def one_by_one(self, guess: Floats, quotes: dict[str, float]) -> Floats:
        """Bisection in order of time, which is slow but finds the first quote that cannot be met.

        One pass is exact, since no instrument reads the curve beyond its own pillar.
        """
        logs, times, solved = guess.copy(), self.pillars.times, self.pillars.solved

        def positive(row: int, log_discount: float) -> bool:
            logs[solved[row]] = log_discount
            return bool(self.equations.sums(self.values(logs))[row] > 0)

        for row in np.argsort(solved).tolist():
            pillar, name = solved[row], self.pillars.names[solved[row]]
            centre = logs[pillar - 1] * times[pillar] / times[pillar - 1] if pillar else 0.0
            for width in _WIDTHS:
                low, high = centre - width * times[pillar], centre + width * times[pillar]
                if (at_low := positive(row, low)) != positive(row, high):
                    break
            else:
                raise InputError(
                    f"quote {self.recipe._label(name)} is {quotes[name]:g}, which no positive discount factor "
                    "gives after the shorter quotes of its curve. Check it and those before it for a wrong "
                    "digit or unit."
                )
            for _ in range(70):
                middle = (low + high) / 2
                low, high = (middle, high) if positive(row, middle) == at_low else (low, middle)
        return logs
