"""Path tensors as xarray objects backed by Dask."""

import uuid
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.task_spec import DataNode, Task, TaskRef

from xvagraph._errors import InputError
from xvagraph.graph._blocks import Block
from xvagraph.graph._cache import Cache
from xvagraph.graph._dims import PATH, check_labels
from xvagraph.graph._keys import block_key
from xvagraph.graph._nodes import Lazy, ancestry
from xvagraph.graph._run import Run
from xvagraph.graph._store import Address, DamagedEntry
from xvagraph.graph._tasks import Work, fetch, perform


def dask_backed(tensor: Lazy[xr.DataArray], run: Run, cache: Cache) -> xr.DataArray:
    """Each chunk holds all that is needed to compute it, so it outlives the engine and even the store."""
    assert tensor._paths is not None
    work = run.work(ancestry([tensor], blockwise=True), [run.keys.key[tensor]])
    blocks = tensor._paths._blocks
    stored = [
        {key: address for key in work.calls if (address := cache.address(block_key(key, block)))}
        for block in blocks
    ]
    # Only the first block can tell the other dimensions' labels.
    first = _block(work, blocks[0], stored[0])
    name = f"{tensor._node.name}-{uuid.uuid4().hex}"
    graph: dict[Any, Any] = {f"inputs-{name}": DataNode(f"inputs-{name}", work)}
    labels = first.isel({PATH: slice(0)}).copy()
    for number, block in enumerate(blocks):
        key = (name, *(number if dim == PATH else 0 for dim in first.dims))
        graph[key] = Task(key, _values, TaskRef(f"inputs-{name}"), block, stored[number], labels)
    chunks = [
        tuple(block.size for block in blocks) if dim == PATH else (first.sizes[dim],) for dim in first.dims
    ]
    coords = {label: coord for label, coord in first.coords.items() if PATH not in coord.dims}
    data = dask.array.Array(graph, name, tuple(chunks), dtype=first.dtype)
    return xr.DataArray(data, coords, first.dims, name=tensor.name, attrs=first.attrs)


def _block(work: Work, block: Block, stored: Mapping[str, Address]) -> xr.DataArray:
    given, pending = dict(work.given), list(work.wanted)
    while pending:
        key = pending.pop()
        if key in stored and key not in given and work.store is not None:
            with suppress(DamagedEntry):
                given[key] = fetch(work.store, stored[key]).results[0].value
        if key not in given:
            pending += work.calls[key].inputs
    outcome = perform(replace(work, given=given, store=None), block)
    if outcome.problems:
        raise InputError(*outcome.problems[work.wanted[0]])
    value: xr.DataArray = outcome.results[0].value
    return value


def _values(work: Work, block: Block, stored: Mapping[str, Address], labels: xr.DataArray) -> Any:
    value = _block(work, block, stored)
    check_labels(work.calls[work.wanted[0]].name, labels, value)
    return np.array(value.transpose(*labels.dims).values)
