"""Content keys: key = hash(a node's code, its arguments, what stands for each of its inputs).

A result without a path axis is stood for by the digest of its value, so a change that leaves it equal goes no
further. A path tensor is stood for by its key. Keys therefore become known step by step, as results do.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

from xvagraph._errors import WiringError
from xvagraph.graph._blocks import Block
from xvagraph.graph._code import CodeDigests
from xvagraph.graph._digest import digest, sha
from xvagraph.graph._nodes import Lazy, ancestry, substitute
from xvagraph.graph._values import SCALARS, is_own

PATHS = "paths"
#: The functions and classes that a node runs or is passed, each with its digest.
Codes = tuple[tuple[Any, str], ...]


def block_key(key: str, block: Block | None) -> str:
    """A block's key leaves out the number of paths, so that more paths reuse the blocks already there."""
    return key if block is None else f"{key}-{block.start}-{block.size}"


def node_key(key: str) -> str:
    """The key of the node that a block belongs to."""
    return key.partition("-")[0]


class Keys:
    """The keys of some targets and of all that they depend on, as far as they are known."""

    def __init__(self, targets: Iterable[Lazy[Any]]) -> None:
        self.order = ancestry(targets)
        self.code = CodeDigests()
        self.key: dict[Lazy[Any], str] = {}
        self.token: dict[Lazy[Any], str] = {}
        self.codes: dict[Lazy[Any], Codes] = {}
        self._waiting = self.order
        seen: Counter[str] = Counter()
        self.name: dict[Lazy[Any], str] = {}
        for lazy in self.order:
            name = lazy.name
            seen[name] += 1
            self.name[lazy] = name if seen[name] == 1 else f"{name}#{seen[name]}"

    def advance(self, known_digest: Callable[[str], str | None]) -> list[Lazy[Any]]:
        """Work out every key that can be, and give the nodes whose values are needed to go further."""
        missing, waiting = [], []
        for lazy in self._waiting:
            if lazy not in self.key and None not in (tokens := [*map(self.token.get, lazy._inputs)]):
                self.key[lazy], self.codes[lazy] = self._remembered_key(lazy, tokens)
            key = self.key.get(lazy)
            token = key and (key if lazy._blockwise else known_digest(key))
            if token:
                self.token[lazy] = token
            else:
                waiting.append(lazy)
                if key:
                    missing.append(lazy)
        self._waiting = waiting
        return missing

    def joined(self, lazy: Lazy[Any]) -> str:
        """Names a result with all its blocks. One key serves any number of paths, so the key alone cannot."""
        return f"{self.key[lazy]} on {lazy._paths}" if lazy._blockwise else self.key[lazy]

    def _remembered_key(self, lazy: Lazy[Any], tokens: list[Any]) -> tuple[str, Codes]:
        """Arguments and xvagraph's own code cannot change while a process runs. A user's code can."""
        keyed = lazy._keyed
        if keyed is None or keyed[0] != tokens:
            keyed = tokens, *self._key(lazy)
            if len(keyed[2]) == 1 and is_own(lazy._node.function):
                lazy._keyed = keyed
        return keyed[1:]

    def _key(self, lazy: Lazy[Any]) -> tuple[str, Codes]:
        node = lazy._node
        # The NUL keeps the token of an input apart from any text that a user would pass.
        arguments = {
            name: substitute(value, lambda each: "\0" + self.token[each])
            for name, value in lazy._arguments.items()
            if name not in node._block_parameters
        }
        gathered = None if lazy._blockwise else lazy._paths
        codes = [(node.function, self._code_of(lazy))]

        def noting(code: Any) -> str:
            codes.append((code, self.code(code)))
            return codes[-1][1]

        given = digest(arguments, noting)
        key = sha(f"{codes[0][1]}{given}{gathered}{lazy._blockwise}{node._summarises}{node._result}")
        return key, tuple(codes)

    def _code_of(self, lazy: Lazy[Any]) -> str:
        try:
            return self.code(lazy._node.function)
        except WiringError as error:
            raise WiringError(f"{lazy.name}: {error}") from None

    def settings(self, lazy: Lazy[Any]) -> dict[str, str]:
        """What a node is given other than by nodes, each part under the name that a plan shows for it."""
        name = self.name[lazy]
        parts = {f"code of {lazy._node.name}": self._code_of(lazy)}
        if lazy._paths is not None and not lazy._blockwise:
            parts[PATHS] = str(lazy._paths)
        for parameter, value in lazy._arguments.items():
            if isinstance(value, Lazy) or parameter in lazy._node._block_parameters:
                continue
            if isinstance(value, dict) and value and all(type(item) in SCALARS for item in value.values()):
                parts.update({_item_name(name, parameter, key): repr(item) for key, item in value.items()})
            else:
                parts[f"{parameter} of {name}"] = digest(
                    substitute(value, lambda each: each.name), self.code
                )[:12]
        return parts


def _item_name(name: str, parameter: str, key: Any) -> str:
    """A path-like key, such as the name of a quote, says enough by itself."""
    return key if isinstance(key, str) and "/" in key else f"{parameter}[{key}] of {name}"
