"""Looking after a store: what it holds, whether it is whole, and removing what no run needs."""

import os
import time
from collections import Counter
from dataclasses import dataclass

from xvagraph._errors import InputError
from xvagraph.graph._entries import read_pack, read_tensor
from xvagraph.graph._store import FORMAT, Address, Store, created

_DAY = 86400
#: An entry without a record may belong to a task that is still writing it.
_WRITING_SECONDS = 3600


@dataclass(frozen=True)
class StoreInfo:
    format: int
    results: int
    entries: int
    bytes: int
    runs: int
    bytes_by_stage: dict[str, int]


@dataclass(frozen=True)
class Verification:
    entries: int
    damaged: tuple[str, ...]


@dataclass(frozen=True)
class Pruned:
    entries: int
    bytes: int


def info(location: str | os.PathLike[str]) -> StoreInfo:
    store = _open(location)
    with store.reporting():
        records = {entry: found for entry in store.ids("records") if (found := store.record(entry))}
        by_stage: Counter[str] = Counter()
        for entry, addresses in records.items():
            for address in addresses:
                by_stage[address.stage] += _size(store, entry) if address.labelled else address.extent[1]
        keys = {address.key for addresses in records.values() for address in addresses}
        size, runs = int(store.files.du(store.url)), len(store.ids("used"))
    return StoreInfo(FORMAT, len(keys), len(records), size, runs, dict(by_stage))


def verify(location: str | os.PathLike[str]) -> Verification:
    """Read every entry, and describe each that is damaged."""
    store = _open(location)
    with store.reporting():
        records = {entry: store.record(entry) for entry in sorted(store.ids("records"))}
    damaged = [_describe(entry, found) for entry, found in records.items() if not _is_whole(store, found)]
    return Verification(len(records), tuple(damaged))


def prune(location: str | os.PathLike[str], *, older_than_days: float = 30.0) -> Pruned:
    """Remove entries that are damaged, were left unfinished, or have not been used for so many days.

    This is safe during a run, which computes again whatever it finds gone.
    """
    if not older_than_days >= 0:
        raise InputError(f"The age to prune at must be zero days or more, not {older_than_days}.")
    store, now = _open(location), time.time()
    cutoff = now - older_than_days * _DAY
    with store.reporting():
        in_use: set[str] = set()
        for run in store.ids("used"):
            if created(run) > cutoff:
                in_use.update(store.read_json(f"used/{run}.json") or ())
            else:
                store.remove(f"used/{run}.json")
        recorded = store.ids("records")
        unused = {entry for entry in recorded - in_use if created(entry) <= cutoff}
        damaged = {entry for entry in recorded - unused if not _is_whole(store, store.record(entry))}
        abandoned_by = max(now - _WRITING_SECONDS, cutoff)
        unfinished = {entry for entry in store.ids("entries") - recorded if created(entry) <= abandoned_by}
        doomed = unused | damaged | unfinished
        size = sum(_size(store, entry) for entry in doomed)
        for entry in doomed:
            store.discard(entry)
        for partial in store.ids("partial"):
            if created(partial) < now - _WRITING_SECONDS:
                store.remove(f"partial/{partial}.json")
    return Pruned(len(doomed), size)


def _open(location: str | os.PathLike[str]) -> Store:
    store = Store(location)
    store.open(create=False)
    return store


def _size(store: Store, entry: str) -> int:
    try:
        return int(store.files.du(store.entry_url(entry)))
    except FileNotFoundError:
        return 0


def _is_whole(store: Store, addresses: list[Address] | None) -> bool:
    if not addresses:
        return False
    url = store.entry_url(addresses[0].entry)
    try:
        if addresses[0].labelled:
            read_tensor(url, addresses[0].extent)
        else:
            read_pack(url, [address.extent for address in addresses])
    except MemoryError:
        raise
    except Exception:  # damage surfaces as whichever error the reader meets first
        return False
    return True


def _describe(entry: str, addresses: list[Address] | None) -> str:
    if not addresses:
        return f"records/{entry}.json"
    more = f" and {len(addresses) - 1} more" if len(addresses) > 1 else ""
    return f"entries/{entry} ({addresses[0].name}{more})"
