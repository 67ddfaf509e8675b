"""Rates and FX on every business day, bridged into a block's scenarios one interval at a time.

The states s = (x, ln M) of some currencies are Gaussian and Markov. So a free path s', started from the scenarios
on one of their dates, becomes a path through them on the next by adding cov(s, s_end) var(s_end)^-1 (s_end - s'_end).
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from xvagraph._arrays import Floats, Ints
from xvagraph.graph._blocks import Block
from xvagraph.graph._nodes import node
from xvagraph.inputs._models import RateModel, factor_names
from xvagraph.models._lognormal import Lognormal
from xvagraph.nodes._tensors import Factors, Timeline, bare, factor
from xvagraph.nodes.model._correlation import CorrelationMatrix
from xvagraph.nodes.model._steps import steps
from xvagraph.nodes.scenarios._scenarios import scenarios, state_noise
from xvagraph.nodes.scenarios._shocks import Sampling, draws

#: Over n steps, the integrals' own shocks hold about 1 / n^2 of the bridge's variance. Past this, none is drawn.
_FEW_STEPS = 16

#: For some consecutive dates of a timeline, each factor as [date, path].
Stretch = tuple[slice, dict[str, Floats]]


@dataclass(frozen=True)
class DailyLaw:
    """The `factors` have their `means` [date, factor], with deflators in logs, from the place `logs` on.

    `advances[step]` takes the deviations from those and the normals of the `streams` to the next deviations. Only
    the `leading` streams matter in a long interval. `gains[date]` is the regression on the end of its interval,
    and `knots` are the positions of the scenarios' dates.
    """

    timeline: Timeline
    knots: Ints
    factors: tuple[str, ...]
    logs: int
    streams: tuple[str, ...]
    leading: int
    means: Floats
    advances: Floats
    gains: Floats


@node(stage="model")
def daily_law(
    rates: Mapping[str, RateModel],
    fx: Mapping[str, Lognormal],
    correlation: CorrelationMatrix,
    coarse: Timeline,
    fine: Timeline,
) -> DailyLaw:
    """Of the currencies in `rates`, the reporting currency first, on the `fine` dates given the `coarse` ones."""
    motions = list(factor_names(rates))
    model = steps.function(rates, fx, correlation.sel(factor=motions, other=motions), fine)
    own, areas, moves, deflator = state_noise(model)
    count, logs = len(own) + len(areas), len(own)
    still = fine.tensor(
        np.zeros((len(model.shocks), len(fine.days) - 1, 1)), slice(1, None), factor=model.shocks
    )
    middle = scenarios.function(still, model)
    means = bare(middle, "factor")[:count, :, 0].T.copy()
    means[:, logs:] = np.log(means[:, logs:])

    carried = model.transitions(np.diff(fine.times))[:, :, own]
    carries = np.tile(np.eye(count), (len(carried), 1, 1))
    carries[:, :logs, :logs], carries[:, logs:, :logs] = carried[:, own], -carried[:, areas]
    noise = np.concatenate([moves, deflator], axis=1)
    knots, gains = np.searchsorted(fine.days, coarse.days), np.zeros((len(fine.days), count, count))
    for start, end in pairwise(knots):
        gains[start + 1 : end + 1] = _gains(carries[start:end], noise[start:end])
    return DailyLaw(
        fine,
        knots,
        tuple(middle["factor"].values[:count]),
        logs,
        model.shocks,
        len(motions) if logs == len(rates) else len(model.shocks),
        means,
        np.concatenate([carries, noise], axis=2),
        gains,
    )


def _gains(carries: Floats, noise: Floats) -> Floats:
    """cov(s, s_end) var(s_end)^-1 after each step of one interval."""
    variances, onward = noise @ noise.mT, np.tile(np.eye(noise.shape[1]), (len(noise), 1, 1))
    for step in range(1, len(noise)):
        variances[step] += carries[step] @ variances[step - 1] @ carries[step].T
        onward[-step - 1] = onward[-step] @ carries[-step]
    deviations = np.sqrt(np.diag(variances[-1]))
    scales = np.outer(*[np.where(deviations > 0, deviations, 1.0)] * 2)
    inverse = np.linalg.pinv(variances[-1] / scales, 1e-11, hermitian=True) / scales
    gains: Floats = variances @ onward.mT @ inverse
    return gains


def bridged_market(block: Block, sampling: Sampling, law: DailyLaw, coarse: Factors) -> Iterator[Stretch]:
    """Today, and then each interval up to its end. Each interval has random streams of its own."""
    given, count = np.stack([factor(coarse, name) for name in law.factors], axis=1), len(law.factors)
    yield slice(0, 1), dict(zip(law.factors, given[:1].swapaxes(0, 1), strict=True))
    deviations = given.copy()
    deviations[:, law.logs :] = np.log(given[:, law.logs :])
    deviations -= law.means[law.knots, :, None]
    for interval, (start, end) in enumerate(pairwise(law.knots.tolist())):
        dates, length = slice(start + 1, end + 1), end - start
        states = np.empty((length, count, block.size))
        if length > 1:
            names = law.streams[: law.leading if length > _FEW_STEPS else None]
            streams = tuple(f"daily/{name}/{law.timeline.days[start]}" for name in names)
            free = np.empty((length + 1, count + len(streams), block.size))
            free[0, :count], free[:-1, count:] = (
                deviations[interval],
                draws(block, sampling, streams, length, 0),
            )
            advances = np.ascontiguousarray(law.advances[start:end, :, : free.shape[1]])
            for advance, before, after in zip(advances, free, free[1:, :count], strict=False):
                np.dot(advance, before, out=after)
            gap = np.vstack([deviations[interval + 1] - free[-1, :count], np.ones(block.size)])
            pulls = np.concatenate([law.gains[dates], law.means[dates, :, None]], axis=2)
            np.dot(pulls.reshape(-1, count + 1), gap, out=states.reshape(-1, block.size))
            states += free[1:, :count]
            np.exp(states[:, law.logs :], out=states[:, law.logs :])
        states[-1] = given[interval + 1]
        yield dates, dict(zip(law.factors, states.swapaxes(0, 1), strict=True))
