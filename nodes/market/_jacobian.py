"""How a curve moves with every quote behind it."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from xvagraph._arrays import Floats
from xvagraph.graph._nodes import node
from xvagraph.nodes.market._curve import Curve
from xvagraph.nodes.market._pillars import pillars_of
from xvagraph.nodes.market._recipe import Recipe


@dataclass(frozen=True)
class Jacobian:
    """`matrix[parameter, quote]` is the total derivative of a curve's parameters by its sorted `quotes`.

    The unit is the move `Market.shift(quote, bp=1)`, or `percent=1` for a spot.
    """

    quotes: tuple[str, ...]
    matrix: Floats

    def over(self, quotes: Iterable[str]) -> Floats:
        """The matrix with a column for each of `quotes`, which include its own."""
        columns = {name: column for column, name in enumerate(quotes)}
        wide = np.zeros((len(self.matrix), len(columns)))
        wide[:, [columns[name] for name in self.quotes]] = self.matrix
        return wide


@node(stage="market")
def jacobian(
    quotes: dict[str, float],
    today: dt.date,
    recipe: Recipe,
    built: Curve,
    curves: dict[str, Curve],
    jacobians: dict[str, Jacobian],
) -> Jacobian:
    """The Jacobian of the curve `built`, given those of the `curves` that it reads.

    Its instruments stay at par, R = 0, so dR/d(solved pillars) times their change offsets all else in dR.
    """
    pillars = pillars_of(quotes, today, recipe)
    names = tuple(sorted({*quotes, *(name for each in jacobians.values() for name in each.quotes)}))
    columns = {name: column for column, name in enumerate(names)}
    matrix = np.zeros((built._node_times.size, len(names)))
    for row, moves in enumerate(pillars.moves):
        matrix[row, [columns[name] for name in moves]] = list(moves.values())
    if recipe.base:
        matrix[built.times.size :] = jacobians[recipe.base].over(names)
    equations, solved = pillars.equations, pillars.solved
    if equations is None:
        return Jacobian(names, matrix)

    curves = curves | {recipe.name: built}
    factors = np.exp(equations.exponents(curves))

    def slopes(name: str) -> Floats:
        stencil = curves[name]._stencil(equations.reads[name].time)
        return equations.derivatives(
            equations.amounts * factors, name, stencil, curves[name]._node_times.size
        )

    change = equations.sums(equations.slopes * factors)[:, None] * matrix[solved]
    matrix[solved] = 0.0
    own = slopes(recipe.name)
    change += own @ matrix
    for name in sorted(equations.reads.keys() - {recipe.name}):
        change += slopes(name) @ jacobians[name].over(names)
    matrix[solved] = -np.linalg.solve(own[:, solved], change)
    return Jacobian(names, matrix)
