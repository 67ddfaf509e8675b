"""The one source of random numbers: correlated normal shocks for every model."""

import hashlib
from dataclasses import dataclass

import numpy as np

from xvagraph._arrays import Floats, Ints
from xvagraph.graph._blocks import Block
from xvagraph.graph._nodes import node
from xvagraph.nodes._tensors import Factors, Timeline, bare
from xvagraph.nodes.model._correlation import CorrelationMatrix
from xvagraph.nodes.model._steps import Steps
from xvagraph.nodes.scenarios._mrg32k3a import stream_position, uniforms
from xvagraph.nodes.scenarios._sobol import brownian_bridge, scrambled_normals, sobol_cells

#: Sobol dimensions in use. A batch has too few points to fill more; the finer moves are pseudo-random.
SOBOL_DIMENSIONS = 128


@dataclass(frozen=True)
class Sampling:
    """How paths are drawn. Batches of `batch` paths are independent, and a block holds whole batches."""

    seed: int
    generator: str
    antithetic: bool
    resample: bool
    batch: int


@node(stage="scenarios")
def shocks(
    block: Block,
    sampling: Sampling,
    correlation: CorrelationMatrix,
    components: tuple[str, ...],
    timeline: Timeline,
) -> Factors:
    """Standard normals for the step that ends at each date, independent across steps.

    The factors of `correlation` are correlated by its Cholesky factor. The further `components` of
    multi-factor models are independent. Each factor has a stream of its own for each batch of paths.
    """
    leading = tuple(correlation["factor"].values)
    normals = draws(block, sampling, (*leading, *components), len(timeline.days) - 1, len(leading))
    if sampling.generator == "sobol":
        normals[:, : len(leading)] = brownian_bridge(normals[:, : len(leading)], timeline.times)
    mixing = np.linalg.cholesky(correlation.transpose("factor", "other").values)
    normals[:, : len(leading)] = mixing @ normals[:, : len(leading)]
    if sampling.resample:
        _resample(normals, sampling.batch)
    return timeline.tensor(normals.transpose(1, 0, 2), slice(1, None), factor=(*leading, *components))


@node(stage="scenarios")
def bridged_shocks(block: Block, sampling: Sampling, shocks: Factors, coarse: Steps, fine: Steps) -> Factors:
    """Shocks for a finer timeline that lead through the same states on the coarse one.

    With the independent normals N of a coarse step equal to sum_k Q_k n_k over its fine steps, the exact
    conditional law is n_k = m_k + Q_k' (N - sum_l Q_l m_l), for fresh independent normals m.
    """
    size = len(fine.shocks)
    step = np.searchsorted(coarse.timeline.days, fine.timeline.days[1:]) - 1
    remaining = coarse.timeline.times[step + 1] - fine.timeline.times[1:]
    carried = fine.transitions(remaining) @ fine.loadings
    scale = np.linalg.norm(coarse.loadings, axis=2, keepdims=True)
    scale[scale == 0] = 1.0
    shares = np.linalg.pinv(coarse.loadings / scale, rcond=1e-9)[step] @ (carried / scale[step])

    streams = tuple(f"bridge/{name}" for name in fine.shocks)
    fresh = draws(block, sampling, streams, len(step), 0)
    missing = np.linalg.inv(coarse.mixing) @ ordered(shocks, coarse)
    explained = np.empty((size, block.size))
    for k, normals in enumerate(fresh):
        missing[step[k]] -= np.matmul(shares[k], normals, out=explained)
    for k, normals in enumerate(fresh):
        normals += np.matmul(shares[k].T, missing[step[k]], out=explained)
    return fine.timeline.tensor((fine.mixing @ fresh).transpose(1, 0, 2), slice(1, None), factor=fine.shocks)


def ordered(shocks: Factors, model: Steps) -> Floats:
    """The shocks that a model uses, as [step, shock, path]."""
    names = tuple(shocks["factor"].values)
    values = bare(shocks, "factor")
    if names != model.shocks:
        values = values[[names.index(name) for name in model.shocks]]
    return values.transpose(1, 0, 2)


def draws(block: Block, sampling: Sampling, streams: tuple[str, ...], steps: int, leading: int) -> Floats:
    """Independent normals [step, stream, path]. With Sobol, the `leading` streams' first steps are quasi-random."""
    count = sampling.batch // 2 if sampling.antithetic else sampling.batch
    is_quasi = sampling.generator == "sobol" and leading
    quasi = min(steps, max(SOBOL_DIMENSIONS // leading, 1)) if is_quasi else 0
    normals = np.empty((steps, len(streams), block.size))
    assert block.start % sampling.batch == 0, "a block holds whole batches"
    for start in range(0, block.size, sampling.batch):
        paths = normals[:, :, start : start + sampling.batch]
        for place, stream in enumerate(streams):
            name = int.from_bytes(hashlib.sha256(stream.encode()).digest()[:8], "little")
            cells = sobol_cells(quasi * leading, count)[place::leading] if quasi and place < leading else None
            drawn = _stream(sampling, name, (block.start + start) // sampling.batch, (steps, count), cells)
            if sampling.antithetic:
                drawn = np.stack([drawn, -drawn], axis=2).reshape(steps, -1)
            paths[:, place] = drawn[:, : paths.shape[2]]
    return normals


def _stream(sampling: Sampling, name: int, batch: int, shape: tuple[int, int], cells: Ints | None) -> Floats:
    """Normals [step, path] for one batch. Sobol `cells` set the first steps."""
    drawn = np.empty(shape)
    if sampling.generator == "mrg32k3a":
        from scipy.special import ndtri

        ndtri(uniforms(stream_position(sampling.seed, name, batch), drawn.size).reshape(shape), out=drawn)
        return drawn
    generator = np.random.Generator(
        np.random.PCG64(np.random.SeedSequence(sampling.seed, spawn_key=(name, batch)))
    )
    if cells is not None:
        drawn[: len(cells)] = scrambled_normals(cells, generator)
    generator.standard_normal(out=drawn[0 if cells is None else len(cells) :])
    return drawn


def _resample(normals: Floats, batch: int) -> None:
    """Give each whole batch a mean of 0 and a second moment of 1."""
    for start in range(0, normals.shape[2] - batch + 1, batch):
        paths = normals[:, :, start : start + batch]
        paths -= paths.mean(axis=2, keepdims=True)
        paths /= np.sqrt((paths**2).mean(axis=2, keepdims=True))
