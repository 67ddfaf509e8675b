"""Scrambled Sobol points, and the Brownian bridge that gives the best of them to the largest moves."""

from functools import lru_cache

import numpy as np

from xvagraph._arrays import Floats, Ints


@lru_cache(maxsize=8)
def sobol_cells(dimensions: int, count: int) -> Ints:
    """The first `count` Sobol points, a power of two, as [dimension, point] in units of 1 / count."""
    import QuantLib as ql

    sequence = ql.SobolRsg(dimensions, 1, ql.SobolRsg.JoeKuoD7)
    points = [(0,) * dimensions, *(sequence.nextInt32Sequence() for _ in range(count - 1))]
    cells: Ints = np.array(points, dtype=np.int64).T * count >> 32
    return np.ascontiguousarray(cells)


def scrambled_normals(cells: Ints, generator: np.random.Generator) -> Floats:
    """Standard normals from Owen's nested scramble: each digit flips by a coin that its prefix owns."""
    from scipy.special import ndtri

    dimensions, count = cells.shape
    coins = generator.integers(0, 2, (dimensions, count), dtype=np.int32)
    shuffle = np.zeros((dimensions, 1), dtype=np.int32)
    while (size := shuffle.shape[1]) < count:
        first = 2 * shuffle + coins[:, size : 2 * size]
        shuffle = np.stack([first, first ^ 1], axis=2).reshape(dimensions, -1)
    # Beyond these digits every point has a cell of its own, where the scramble is a uniform draw.
    uniforms = (np.take_along_axis(shuffle, cells, axis=1) + generator.random(cells.shape)) / count
    normals: Floats = ndtri(np.clip(uniforms, 2.0**-53, 1 - 2.0**-53))
    return normals


def brownian_bridge(normals: Floats, times: Floats) -> Floats:
    """Independent standard normals for each step, from normals in order of importance along the first axis.

    The first sets W at the last of `times`, which start at 0. The next sets its middle, and so on by halves.
    """
    motion = np.empty((len(times), *normals.shape[1:]))
    motion[0], motion[-1] = 0.0, np.sqrt(times[-1]) * normals[0]
    column = (slice(None),) + (None,) * (normals.ndim - 1)
    known, used = np.array([0, len(times) - 1]), 1
    while len(known) < len(times):
        left, right = known[:-1][np.diff(known) > 1], known[1:][np.diff(known) > 1]
        middle = (left + right) // 2
        share = (times[middle] - times[left]) / (times[right] - times[left])
        noise = np.sqrt(share * (times[right] - times[middle]))[column] * normals[used : used + len(middle)]
        motion[middle] = (1 - share)[column] * motion[left] + share[column] * motion[right] + noise
        known, used = np.union1d(known, middle), used + len(middle)
    increments: Floats = np.diff(motion, axis=0)
    increments /= np.sqrt(np.diff(times))[column]
    return increments
