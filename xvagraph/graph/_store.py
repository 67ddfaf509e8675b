"""The store: results by key, on a disk or an object store, shared by any number of processes.

xvagraph-store.json    the format version
entries/ID/            a Zarr group. Its one writer chose ID at random, so writers never meet
records/ID.json        the keys in that entry. Written last: an entry without a record does not exist
used/ID.json           the entries that one run used, for pruning
history.json           each node's latest inputs, to explain plans. Never trusted for a result
recent.json            the latest changes to it, so that a small run does not write it all again
"""

import json
import os
import re
import time
import uuid
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from xvagraph._errors import EngineError, InputError
from xvagraph.graph._entries import Extent, read_tensor, unpack, write_pack, write_tensor

FORMAT = 1
_MARKER = "xvagraph-store.json"
_ID = re.compile(r"\d{10,}-[0-9a-f]{32}")


@dataclass(frozen=True)
class Result:
    """A computed value on its way into the store. `digest` is empty for a block, which is keyed by inputs."""

    key: str
    name: str
    stage: str
    digest: str
    value: Any


@dataclass(frozen=True)
class Address:
    """Where the store holds a result."""

    key: str
    name: str
    stage: str
    digest: str
    entry: str
    labelled: bool
    extent: Extent


class DamagedEntry(Exception):
    """An entry cannot be read back as it was written. Its argument is the entry's id."""


def new_id() -> str:
    return f"{int(time.time()):010d}-{uuid.uuid4().hex}"


def created(entry: str) -> int:
    return int(entry.partition("-")[0])


class Store:
    """Reads and writes a store. It holds no state but its location, so workers can have their own."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        text = os.fspath(location)
        self.is_local = "://" not in text
        self.url = os.path.abspath(os.path.expanduser(text)) if self.is_local else text.rstrip("/")  # noqa: PTH100, PTH111

    def __reduce__(self) -> tuple[Any, ...]:
        return Store, (self.url,)

    @cached_property
    def files(self) -> Any:
        import fsspec

        try:
            return (
                fsspec.filesystem("file", auto_mkdir=True) if self.is_local else fsspec.url_to_fs(self.url)[0]
            )
        except (ImportError, ValueError) as error:
            raise InputError(f"The cache {self.url} cannot be opened: {error}") from None

    @contextmanager
    def reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise EngineError(
                f"The cache {self.url} cannot be used: {error}. Finished work is kept. "
                "Free some space, check access, or choose another cache."
            ) from error

    def open(self, *, create: bool) -> None:
        """Check the format version, and make the store first if `create` allows."""
        with self.reporting():
            if not create and not self.files.exists(f"{self.url}/{_MARKER}"):
                raise InputError(f"There is no xvagraph cache at {self.url}. Check the location.")
            found = self.read_json(_MARKER)
            if found is None and create:
                self.write_json(_MARKER, {"format": FORMAT})
            elif found is not None and found["format"] != FORMAT:
                raise InputError(
                    f"The cache {self.url} has format {found['format']}, but this xvagraph reads format {FORMAT}."
                    " Upgrade xvagraph, or choose another cache."
                )

    def ids(self, folder: str) -> set[str]:
        """The ids in one of the store's folders. Files of any other name are not ours."""
        self.files.invalidate_cache()
        try:
            paths = self.files.ls(f"{self.url}/{folder}", detail=False)
        except FileNotFoundError:
            return set()
        names = (path.rstrip("/").rpartition("/")[2].removesuffix(".json") for path in paths)
        return {name for name in names if _ID.fullmatch(name)}

    def write_json(self, name: str, content: Any) -> None:
        text = json.dumps(content, separators=(",", ":"))
        data = f'{{"crc32":{zlib.crc32(text.encode())},"content":{text}}}'.encode()
        path = f"{self.url}/{name}"
        if self.is_local:  # an object store writes a key at once; a disk needs a rename for that
            partial = f"{self.url}/partial/{new_id()}.json"
            self.files.pipe_file(partial, data)
            self.files.makedirs(path.rpartition("/")[0], exist_ok=True)
            os.replace(partial, path)  # noqa: PTH105
        else:
            self.files.pipe_file(path, data)

    def read_json(self, name: str) -> Any:
        """What `write_json` wrote, or None if it is missing or damaged."""
        try:
            head, _, text = self.files.cat_file(f"{self.url}/{name}").partition(b',"content":')
        except FileNotFoundError:
            return None
        return json.loads(text[:-1]) if head == b'{"crc32":%d' % zlib.crc32(text[:-1]) else None

    def record(self, entry: str) -> list[Address] | None:
        content = self.read_json(f"records/{entry}.json")
        if content is None:
            return None
        return [
            Address(key, name, stage, digest, entry, content["labelled"], (offset, length, checksum))
            for key, name, stage, digest, offset, length, checksum in content["results"]
        ]

    def entry_url(self, entry: str) -> str:
        return f"{self.url}/entries/{entry}"

    def write(self, results: Sequence[Result], *, labelled: bool = False) -> list[Address]:
        """Write one entry: a pack of results, or one xarray object with its labels."""
        entry = new_id()
        url, values = self.entry_url(entry), [result.value for result in results]
        with self.reporting():
            extents = [write_tensor(url, values[0])] if labelled else write_pack(url, values)
            pairs = list(zip(results, extents, strict=True))
            rows = [[each.key, each.name, each.stage, each.digest, *extent] for each, extent in pairs]
            self.write_json(f"records/{entry}.json", {"labelled": labelled, "results": rows})
        return [
            Address(each.key, each.name, each.stage, each.digest, entry, labelled, at) for each, at in pairs
        ]

    def read(self, addresses: Iterable[Address]) -> dict[str, Any]:
        by_entry: dict[str, list[Address]] = defaultdict(list)
        for address in addresses:
            by_entry[address.entry].append(address)
        values: dict[str, Any] = {}
        for entry, wanted in by_entry.items():
            url, extents = self.entry_url(entry), [address.extent for address in wanted]
            try:
                found = [read_tensor(url, extents[0])] if wanted[0].labelled else unpack(url, extents)
            except MemoryError:
                raise
            except Exception as error:  # damage surfaces as whichever error the reader meets first
                raise DamagedEntry(entry) from error
            values.update(zip((address.key for address in wanted), found, strict=True))
        return values

    def remove(self, path: str) -> None:
        with suppress(FileNotFoundError):  # another process may have been quicker
            self.files.rm(f"{self.url}/{path}", recursive=True)

    def discard(self, entry: str) -> None:
        self.remove(f"records/{entry}.json")
        self.remove(f"entries/{entry}")
