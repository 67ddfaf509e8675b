"""Looking after a store: what it holds, whether it is whole, and removing what no run needs."""

import os
import time
from collections import Counter
from dataclasses import dataclass

from xvagraph._errors import InputError
from xvagraph.graph._store import FORMAT, DamagedEntry, Store, created

_DAY = 86400
#: An entry without a record may belong to a task that is still writing it.
_WRITING_SECONDS = 3600
#: A client that was killed leaves its probe behind, but one that is running needs it.
_LONGEST_RUN = 7 * _DAY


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
        records = {
            entry: found for entry, found in store.each(store.record, store.ids("records")).items() if found
        }
        by_stage: Counter[str] = Counter()
        for entry, addresses in records.items():
            for address in addresses:
                by_stage[address.stage] += _size(store, entry) if address.labelled else address.extent[1]
        keys = {address.key for addresses in records.values() for address in addresses}
        size, runs = store.files.size(""), len(store.ids("used"))
    return StoreInfo(FORMAT, len(keys), len(records), size, runs, dict(by_stage))


def verify(location: str | os.PathLike[str]) -> Verification:
    """Read every entry, and describe each that is damaged."""
    store = _open(location)
    with store.reporting():
        found = store.each(lambda entry: _damage(store, entry), sorted(store.ids("records")))
    return Verification(len(found), tuple(filter(None, found.values())))


def prune(location: str | os.PathLike[str], *, older_than_days: float = 30.0) -> Pruned:
    """Remove entries that are damaged, were left unfinished, or have not been used for so many days.

    This is safe during a run, which computes again whatever it finds gone. An unfinished entry is left for an
    hour, since its writer would go on to record what is left of it.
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
                store.files.remove(f"used/{run}.json")
        recorded = store.ids("records")
        unused = {entry for entry in recorded - in_use if created(entry) <= cutoff}
        damage = store.each(lambda entry: _damage(store, entry), recorded - unused)
        unfinished = {
            each for each in store.ids("entries") - recorded if created(each) <= now - _WRITING_SECONDS
        }
        doomed = unused | unfinished | {entry for entry, found in damage.items() if found}
        size = sum(store.each(lambda entry: _size(store, entry), doomed).values())
        store.each(store.discard, doomed)
        for folder, age in ("partial", _WRITING_SECONDS), ("probes", _LONGEST_RUN):
            for name in store.ids(folder):
                if created(name) < now - age:
                    store.files.remove(f"{folder}/{name}.json")
    return Pruned(len(doomed), size)


def _open(location: str | os.PathLike[str]) -> Store:
    store = Store(location)
    store.open(create=False)
    return store


def _size(store: Store, entry: str) -> int:
    return store.files.size(f"entries/{entry}")


def _damage(store: Store, entry: str) -> str | None:
    """What is damaged, if anything. An entry that another process prunes meanwhile is not."""
    if not (addresses := store.record(entry)):
        return f"records/{entry}.json" if store.is_recorded(entry) else None
    try:
        store.check(addresses)
    except DamagedEntry:
        if store.is_recorded(entry):
            more = f" and {len(addresses) - 1} more" if len(addresses) > 1 else ""
            return f"entries/{entry} ({addresses[0].name}{more})"
    return None
