"""The parts in which a large book's netting sets are added up."""

import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import TypeVar

T = TypeVar("T")


def stable_parts(items: Iterable[T], count: int, name: Callable[[T], str]) -> dict[int, list[T]]:
    """Up to `count` parts, by a hash of the name, so that a new netting set leaves the other parts as they are."""
    parts = defaultdict(list)
    for item in items:
        parts[zlib.crc32(name(item).encode()) % count].append(item)
    return dict(parts)
