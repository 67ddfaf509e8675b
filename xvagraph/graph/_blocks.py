"""Paths, and the fixed blocks in which they are computed."""

from dataclasses import dataclass

from xvagraph._errors import WiringError


@dataclass(frozen=True)
class Block:
    """The paths from `start` to `start + size`. A node that takes one runs once for each block."""

    start: int
    size: int


@dataclass(frozen=True)
class Paths:
    """A number of paths, cut into blocks. Pass it where a node takes a `Block`."""

    count: int
    block_size: int = 1024

    def __post_init__(self) -> None:
        if self.count < 1 or self.block_size < 1:
            raise WiringError(f"{self} needs at least one path, and one path in a block.")

    @property
    def _blocks(self) -> list[Block]:
        starts = range(0, self.count, self.block_size)
        return [Block(start, min(self.block_size, self.count - start)) for start in starts]
