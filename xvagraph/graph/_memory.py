"""The memory that a computation is expected to need, from what its nodes declare, and the refusal of too much."""

import os
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from xvagraph._errors import InputError

#: Python with the libraries imported.
_PROCESS = 180 * 2**20
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class Footprint(NamedTuple):
    """Bytes: of a node's `inputs`, of the `results` that stay until the end, and at the peak of its `task`."""

    inputs: int = 0
    results: int = 0
    task: int = 0


def total(footprints: Iterable[Footprint]) -> Footprint:
    inputs, results, tasks = zip(Footprint(), *footprints, strict=True)
    return Footprint(sum(inputs), sum(results), max(tasks))


def on_threads(needs: Footprint, threads: int) -> int:
    return _PROCESS + needs.inputs + needs.results + threads * needs.task


def on_a_worker(needs: Footprint, threads: int = 1) -> int:
    return _PROCESS + threads * needs.task


def check_process(needs: Footprint, threads: int, holds_results: bool) -> None:
    """Refuse what this process cannot hold while it runs `threads` tasks at once."""
    expected, limit = (
        on_threads(needs if holds_results else needs._replace(results=0), threads),
        memory_limit(),
    )
    if limit is None or expected <= limit:
        return
    if threads * needs.task > needs.inputs + holds_results * needs.results:
        advice = "Use fewer dates, a smaller `batch`, or fewer tasks at once (--workers 1)."
    elif holds_results and needs.results > needs.inputs:
        advice = (
            "Use fewer paths or dates, or a larger `batch`; split the book; or run on a cluster with a cache, "
            "which keeps the results out of this process."
        )
    else:
        advice = "Split the book into several jobs."
    raise InputError(
        f"The job needs about {size(expected)} of memory, but this process may use {size(limit)}. {advice} "
        "DASK_XVAGRAPH__MEMORY sets another limit."
    )


def check_worker(needs: Footprint, address: str, threads: int, limit: int) -> None:
    if 0 < limit < (expected := on_a_worker(needs, threads)):
        raise InputError(
            f"The worker {address} needs about {size(expected)} of memory for {threads} of the job's tasks at once, "
            f"but has {size(limit)}. Give workers more memory or fewer threads, "
            "or use fewer dates or a smaller `batch`."
        )


def memory_limit() -> int | None:
    import dask

    given = dask.config.get("xvagraph.memory", None)
    if given is None:
        return _installed()
    with suppress(ValueError, TypeError, AttributeError):
        if (limit := dask.utils.parse_bytes(given)) > 0:
            return limit
    raise InputError(f'DASK_XVAGRAPH__MEMORY must be a size such as "16 GB", not {given!r}.')


@cache
def _installed() -> int | None:
    """The machine's memory, or its container's."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CGROUP_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits, default=None)


def size(count: float) -> str:
    for unit in ("bytes", "kB", "MB"):
        if count < 1000:
            return f"{count:.0f} {unit}"
        count /= 1000
    return f"{count:,.1f} GB"
