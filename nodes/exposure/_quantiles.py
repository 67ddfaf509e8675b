"""A quantile over all paths, from a few order statistics of each block."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from xvagraph._arrays import Floats, Ints

#: Ranks are kept this many standard deviations either side of the level, half a deviation apart.
_REACH = 5
_GROUPS = 128


@dataclass(frozen=True)
class Sketch:
    """The `values` [time, rank] that a block of `paths` has at ranks around the `level`."""

    level: float
    paths: int
    values: Floats


def sketch(values: Floats, level: float) -> Sketch:
    """From values [time, path]."""
    paths = values.shape[1]
    from_top = _ranks(paths, level)[0] - paths
    return Sketch(level, paths, largest(values, -from_top[0])[:, from_top])


def largest(values: Floats, count: int) -> Floats:
    """The `count` largest of each row, rising.

    They are no smaller than the `count`th largest of the maxima of groups, so only those above it are sorted.
    Sorting or partitioning whole rows takes four times as long on some processors.
    """
    rows, paths = values.shape
    if paths % _GROUPS or count > 0.75 * _GROUPS:
        return np.sort(values, axis=1)[:, -count:]
    bound = np.sort(values.reshape(rows, -1, _GROUPS).max(axis=1), axis=1)[:, -count, None]
    above = np.flatnonzero(values > bound)
    counts = np.diff(np.searchsorted(above, paths * np.arange(rows + 1)))
    top = np.repeat(bound, max(counts.max(), count), axis=1)
    top[np.arange(top.shape[1]) < counts[:, None]] = values.take(above)
    top.sort(axis=1)
    return top[:, -count:]


def quantile(sketches: Sequence[Sketch]) -> tuple[Floats, Floats]:
    """The quantile at each time, and its standard error as for independent paths.

    It differs from the quantile of all the paths together by a small fraction of that error.
    """
    level, paths = sketches[0].level, sum(each.paths for each in sketches)
    values = np.concatenate([each.values for each in sketches], axis=1)
    _, before, after = np.concatenate([_ranks(each.paths, level) for each in sketches], axis=1)
    order = values.argsort(axis=1, kind="stable")
    values = np.take_along_axis(values, order, axis=1)
    ranks = (before + after)[order].cumsum(axis=1) / 2 - after[order] / 2

    def at(rank: float) -> Floats:
        right = np.clip((ranks < rank).sum(axis=1, keepdims=True), 1, ranks.shape[1] - 1)
        (r0, r1), (v0, v1) = (
            np.take_along_axis(each, np.add(right, (-1, 0)), axis=1).T for each in (ranks, values)
        )
        found: Floats = v0 + (v1 - v0) * np.clip((rank - r0) / (r1 - r0), 0, 1)
        return found

    if values.shape[1] == 1:
        return values[:, 0], np.zeros(len(values))
    spread = np.sqrt(paths * level * (1 - level))
    return at(level * paths), (at(level * paths + spread) - at(level * paths - spread)) / 2


@lru_cache(maxsize=64)
def _ranks(paths: int, level: float) -> Ints:
    """The kept ranks, and twice the number of paths that each stands for below and above itself."""
    spread = max(np.sqrt(paths * level * (1 - level)), 2.0)
    wanted = level * paths - 0.5 + spread * np.linspace(-_REACH, _REACH, 4 * _REACH + 1)
    ranks = np.unique(np.clip(np.rint(wanted), 0, paths - 1).astype(np.int64))
    gaps = np.diff(ranks)
    return np.array([ranks, np.r_[2 * ranks[0] + 1, gaps], np.r_[gaps, 2 * (paths - ranks[-1]) - 1]])
