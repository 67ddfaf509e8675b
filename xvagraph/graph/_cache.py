"""What an engine can reuse: results in its memory, and the index of its store."""

import threading
import time
from collections import OrderedDict
from collections.abc import Iterable
from typing import Any

from xvagraph.graph._keys import node_key
from xvagraph.graph._store import Address, Result, Store, new_id
from xvagraph.graph._values import size_of

#: Results without a path axis are small and costly in Python time, so they get the larger share of memory.
RESULT_BYTES = 2**30
BLOCK_BYTES = 3 * 2**26
_HOUR = 3600


class _Recent:
    """The most recently used results that fit a budget."""

    def __init__(self, budget: int) -> None:
        self._budget = self._free = budget
        self._results: OrderedDict[str, tuple[Result, int]] = OrderedDict()

    def get(self, key: str) -> Result | None:
        if key not in self._results:
            return None
        self._results.move_to_end(key)
        return self._results[key][0]

    def put(self, result: Result) -> None:
        """One that would drive out most of the others is passed over."""
        if result.key not in self._results and (size := size_of(result.value)) <= self._budget * 3 // 4:
            self._results[result.key] = result, size
            self._free -= size
        while self._free < 0:
            self._free += self._results.popitem(last=False)[1][1]


class Cache:
    def __init__(self, store: Store | None) -> None:
        self.store = store
        #: By node name, the key and the inputs that it last had.
        self.history: dict[str, Any] = {}
        self._recent_history: dict[str, Any] = {}
        self._results = _Recent(RESULT_BYTES)
        # A block that leaves memory is read again from a store, but computed again without one.
        self._blocks = _Recent(BLOCK_BYTES if store is None else BLOCK_BYTES // 2)
        self._addresses: dict[str, Address] = {}
        self._records: dict[str, list[Address]] = {}
        self._used: set[str] = set()
        self._noted: dict[str, float] = {}
        self._lock = threading.Lock()

    def refresh(self, *, create: bool) -> None:
        """Catch up with what other processes have written to the store or pruned from it."""
        if self.store is None:
            return
        with self.store.reporting():
            entries = self.store.ids("records")
            if gone := self._records.keys() - entries:
                self._forget(gone)
            if not self._records and (create or entries):
                self.store.open(create=create)
                if not self.history:
                    self._recent_history = self.store.read_json("recent.json") or {}
                    self.history = (self.store.read_json("history.json") or {}) | self._recent_history
            for found in self.store.each(self.store.record, sorted(entries - self._records.keys())).values():
                self.learn(found or [])

    def entries(self) -> set[str]:
        return set(self._records)

    def learn(self, addresses: Iterable[Address]) -> None:
        for address in addresses:
            self._records.setdefault(address.entry, []).append(address)
            if address.labelled or address.key not in self._addresses:
                self._addresses[address.key] = address

    def discard(self, entry: str) -> bool:
        """Drop an entry that cannot be read, so that its results are computed again. False if it was pruned."""
        assert self.store is not None
        self._forget({entry})
        with self.store.reporting():
            is_recorded = self.store.is_recorded(entry)
            self.store.discard(entry)
        return is_recorded

    def _forget(self, entries: set[str]) -> None:
        kept = [each for entry, found in self._records.items() if entry not in entries for each in found]
        self._records, self._addresses = {}, {}
        self.learn(kept)

    def remember(self, result: Result) -> None:
        with self._lock:
            (self._results if result.digest else self._blocks).put(result)

    def recall(self, key: str) -> Result | None:
        with self._lock:
            return self._results.get(key) or self._blocks.get(key)

    def address(self, key: str) -> Address | None:
        address = self._addresses.get(key)
        if address is not None:
            self._used.add(address.entry)
        return address

    def note_run(self, changes: dict[str, Any], leaned_on: Iterable[str]) -> None:
        """Tell the store which inputs each node had, and which entries are still in use.

        `leaned_on` holds keys of tensors that the run did not open but whose loss would be costly.
        """
        self.history.update(changes)
        if self.store is None:
            return
        keys = set(leaned_on)
        self._used.update(each.entry for key, each in self._addresses.items() if node_key(key) in keys)
        now = time.time()
        fresh = [entry for entry in self._used if now - self._noted.get(entry, 0) > _HOUR]
        self._used = set()
        with self.store.reporting():
            if changes:
                self._recent_history.update(changes)
                if 8 * len(self._recent_history) > len(self.history):
                    self.store.write_json("history.json", self.history)
                    self._recent_history = {}
                self.store.write_json("recent.json", self._recent_history)
            if fresh:
                self.store.write_json(f"used/{new_id()}.json", fresh)
                self._noted.update(dict.fromkeys(fresh, now))
