"""The errors that users see, and helpers that word them."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

_MOST_SHOWN = 50


class XvaGraphError(Exception):
    """Base of every error that xvagraph raises on purpose."""


class InputError(XvaGraphError, ValueError):
    """Bad input. Each of `problems` says where it is, what is wrong and what to do."""

    def __init__(self, *problems: str) -> None:
        self.problems = tuple(dict.fromkeys(problems))
        super().__init__(*self.problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        lines = [f"{len(self.problems)} problems in the input:"]
        lines += [f"- {problem}" for problem in self.problems[:_MOST_SHOWN]]
        if len(self.problems) > _MOST_SHOWN:
            lines.append(f"... and {len(self.problems) - _MOST_SHOWN} more.")
        return "\n".join(lines)


class WiringError(XvaGraphError, TypeError):
    """Nodes were declared or connected wrongly."""


class NodeError(XvaGraphError):
    """A node raised, or returned something other than what it declares."""


class EngineError(XvaGraphError):
    """The store or the cluster cannot be used."""


class Problems(list[str]):
    """Gathers what is wrong with an input, so that a user sees all of it at once."""

    @contextmanager
    def gather(self, where: str = "") -> Iterator[None]:
        """Note the problems of an `InputError` raised in the block, each prefixed by `where`."""
        try:
            yield
        except InputError as error:
            self.extend(f"{where}: {problem}" if where else problem for problem in error.problems)

    def raise_any(self) -> None:
        if self:
            raise InputError(*self)


def choices(word: Any, known: Iterable[str], what: str = "Known") -> str:
    """A sentence that offers the nearest of `known` to `word`, or else lists them."""
    names = sorted(known)
    by_lower = {name.lower(): name for name in names}
    near = get_close_matches(str(word).lower(), by_lower, n=1, cutoff=0.8)
    if near:
        return f'Did you mean "{by_lower[near[0]]}"?'
    return f"{what}: {abridged(names, 20) or 'none'}."


def abridged(names: Sequence[str], most: int, count_format: str = "d") -> str:
    """The first `most` names, and a count of the rest."""
    more = f" and {len(names) - most:{count_format}} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def named_sets(sets: Sequence[str]) -> str:
    noun = "netting sets" if len(sets) > 1 else "netting set"
    quoted = [f'"{each}"' for each in sets]
    return f"{noun} {abridged(quoted, 10, ',')}"
