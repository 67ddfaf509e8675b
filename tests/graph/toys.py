"""Small nodes without finance. Path p has the value p * t at time t, so every result has a closed form."""

from typing import Annotated

import numpy as np
import xarray as xr

from xvagraph import Block, Dims, node, reduction

Tensor = Annotated[xr.DataArray, Dims("path", "time")]
Profile = Annotated[xr.DataArray, Dims("time")]
TIMES = (1.0, 2.0, 3.0)


def expected_ramp(count):
    return np.outer(np.arange(count), TIMES)


def expected_mean(count, factor=1.0):
    return factor * (count - 1) / 2 * np.array(TIMES)


def _ramp(block: Block) -> Tensor:
    values = np.outer(np.arange(block.start, block.start + block.size), TIMES)
    return xr.DataArray(values, {"time": list(TIMES)}, ("path", "time"))


@node(stage="source")
def ramp(block: Block) -> Tensor:
    return _ramp(block)


@node(stage="source", keep=True)
def kept_ramp(block: Block) -> Tensor:
    return _ramp(block)


@node(keep=True)
def noise(block: Block, seed: int) -> Tensor:
    draws = np.random.default_rng([seed, block.start]).standard_normal((block.size, len(TIMES)))
    return xr.DataArray(draws, {"time": list(TIMES)}, ("path", "time"))


@node
def scaled(tensor: Tensor, factor: float) -> Tensor:
    return tensor * factor


def _pooled(blocks: list[tuple[Profile, int]]) -> Profile:
    return sum(total for total, _ in blocks) / sum(count for _, count in blocks)


@reduction(_pooled)
def mean(tensor: Tensor) -> tuple[Profile, int]:
    return tensor.sum("path"), tensor.sizes["path"]


@node
def total(tensor: Tensor) -> float:
    return float(tensor.sum())


@node
def magnitude(x: float) -> float:
    return abs(x)


@node
def plus(x: float, y: float) -> float:
    return x + y


def ran(engine):
    return {step.name for step in engine.log if step.status == "computed"}
