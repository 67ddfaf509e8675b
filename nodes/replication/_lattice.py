"""Crank-Nicolson in the log of one asset's level, for discounted amounts that are 0 at the end.

Discounted, the level Y is a martingale, so each equation is dU/dt + sigma^2 Y^2 / 2 d2U/dY2 = source(U).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from xvagraph._arrays import Floats
from xvagraph.models._lognormal import Lognormal
from xvagraph.nodes.replication._payoffs import Payoffs

_DEVIATIONS, _SWEEPS = 6, 3
#: The most that hazard rates and spreads may accrue in a step. Each sweep then gains a factor of 100 or more.
_MOST_ACCRUED = 0.02

#: Takes U [equation, level] at one end of a step, and gives the source times the step's length.
Source: TypeAlias = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Lattice:
    """`levels` have today's, which is 1, in the middle. Each payment and each change of sigma is among `times`."""

    model: Lognormal
    levels: Floats
    times: Floats

    @classmethod
    def of(
        cls,
        model: Lognormal,
        sets: Sequence[Payoffs],
        accrued: Callable[[Floats], Floats],
        points: int,
        steps: int,
    ) -> Self:
        """`accrued` is the integral, up to some times, of a bound on the sources' slopes."""
        payments = np.concatenate([each.times for each in sets])
        end = payments.max(initial=1e-9)
        edges = np.unique([0.0, end, *payments, *(each for each in model.times if each < end)])
        wanted = np.maximum(np.diff(edges) / end * steps, np.abs(np.diff(accrued(edges))) / _MOST_ACCRUED)
        places = np.append(0, np.ceil(wanted - 1e-9).clip(1).cumsum())
        variance = max(model._integral(edges[-1:], 2).item(), 1e-8)
        reach = _DEVIATIONS * np.sqrt(variance) + variance / 2
        levels = np.exp(np.arange(-(points // 2), points // 2 + 1) * reach / (points // 2))
        return cls(model, levels, np.interp(np.arange(places[-1] + 1), places, edges))

    def value(self, payoffs: Payoffs, step: int, date: int) -> Floats:
        """V at the `date` that starts or ends a `step`. At the end, that is before the date's payments."""
        variances = self.model._integral(np.append(payoffs.times, self.times[date]), 2)
        left = np.maximum(variances[:-1] - variances[-1], 0)
        return payoffs.value(self.levels, self.times[step : step + 2].mean(), left)

    def today(self, values: Floats) -> tuple[Floats, Floats]:
        """Of values [..., level]: those at today's level, and their slopes in it."""
        below, middle, above = (len(self.levels) // 2 + shift for shift in (-1, 0, 1))
        slopes = (values[..., above] - values[..., below]) / (self.levels[above] - self.levels[below])
        return values[..., middle], slopes

    def solved(self, equations: int, source: Callable[[int, int], Source]) -> Floats:
        """U [equation, level] today. `source` is given a step, and the date at its start or its end."""
        from scipy.linalg import solve_banded

        # These weights leave whatever is linear in the level exactly as it is, as do the two edges.
        growth, inner = self.levels[1] / self.levels[0], np.pad(np.ones(len(self.levels) - 2), 1)
        up = inner / ((1 + growth) * np.log(growth) ** 2)
        down = up * growth
        bands = np.array([np.roll(up, 1), -up - down, np.roll(down, -1)])
        variances, found = np.diff(self.model._integral(self.times, 2)), np.zeros((equations, len(inner)))
        for step in range(len(variances) - 1, -1, -1):
            half = variances[step] / 2
            known, moves = found - source(step, step + 1)(found) / 2, np.diff(found)
            known[:, 1:-1] += half * (up[1:-1] * moves[:, 1:] - down[1:-1] * moves[:, :-1])
            matrix, early = np.array([[0.0], [1.0], [0.0]]) - half * bands, source(step, step)
            for _ in range(_SWEEPS):
                found = solve_banded((1, 1), matrix, (known - early(found) / 2).T, check_finite=False).T
        return found


def cell_sides(amount: Floats, less: float = 0.0) -> Floats:
    """The positive and the negative part of `amount` [..., level] - `less`, as their means over each cell.

    Taken at the levels alone, a kink would add an error that swings with its place between two of them.
    """
    reach = np.abs(np.gradient(amount, axis=-1)) / 2
    amount = amount - less
    rounding = np.maximum(reach - np.abs(amount), 0) ** 2 / (4 * reach + 1e-300)
    return np.array([np.maximum(amount, 0) + rounding, np.minimum(amount, 0) - rounding])
