"""Replacing nodes of a graph that is already wired."""

from collections.abc import Mapping
from typing import Any, TypeVar

from xvagraph._errors import WiringError, choices
from xvagraph.graph._nodes import Lazy, Node, ancestry, lazies, merged, substitute

T = TypeVar("T")


def rewire(wanted: T, replacements: Mapping[str, Any]) -> T:
    """The same lazy results, with some nodes replaced. `wanted` is a `Lazy`, or a tuple, list or dict of them.

    A key is a node's name, "survival" for all its calls or "survival[ACME]" for one. A node in its place is
    called with the same arguments: by name if it has all their names, and otherwise in order. Anything else,
    lazy or not, stands for the result itself.
    """
    order = ancestry(lazies(wanted))
    names = {name for lazy in order for name in (lazy.name, lazy._node.name)}
    for name in replacements.keys() - names:
        raise WiringError(f'There is no node "{name}" to replace. {choices(name, names, "Nodes")}')

    new: dict[Lazy[Any], Any] = {}
    for lazy in order:
        name = lazy.name if lazy.name in replacements else lazy._node.name
        replacement = replacements.get(name, lazy._node)
        is_merge = len(lazy._arguments) == 1 and any(each._node._summarises for each in lazy._inputs)
        if name not in replacements and all(new[each] is each for each in lazy._inputs):
            new[lazy] = lazy
        elif not isinstance(replacement, Node):
            new[lazy] = replacement
        elif name not in replacements and is_merge:
            new[lazy] = merged(replacement[lazy._label], new[lazy._inputs[0]])
        else:
            # A user knows a reduction as one node, which takes the arguments of its summary.
            arguments = substitute((lazy._inputs[0] if is_merge else lazy)._arguments, new.__getitem__)
            if arguments.keys() <= replacement._slots.keys():
                new[lazy] = replacement[lazy._label](**arguments)
            else:
                new[lazy] = replacement[lazy._label](*arguments.values())
    rewired: T = substitute(wanted, new.__getitem__)
    return rewired
