"""How the nodes of one block of paths are grouped into tasks.

A tensor that is not kept never leaves its task, so nodes that share one go together. A kept tensor is a border
between tasks: it is made or read once for a block, and many tasks use it.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")

#: Unrelated nodes in one task: enough to be worth a Dask task and a store entry, few enough to share out.
TASK_SIZE = 128


@dataclass(frozen=True)
class Group:
    """One task: it runs `calls` to deliver `heads`, and starts from the blocks in `needs`."""

    heads: tuple[str, ...]
    calls: tuple[str, ...]
    needs: tuple[str, ...]


def groups(
    wanted: Sequence[str],
    inputs: Mapping[str, Sequence[str]],
    kept: Collection[str],
    at_hand: Collection[str],
    bulky: Collection[str] = (),
) -> list[Group]:
    """The tasks that deliver `wanted`, each after those that it needs.

    `inputs` gives the block-wise inputs of each key, and lists every key after its inputs. A task holds all that
    it needs and delivers, so nodes that make or read a `bulky` tensor share none with unrelated ones.
    """
    needed = {key for key in wanted if key not in at_hand}
    for key in reversed(list(inputs)):
        if key in needed:
            needed.update(each for each in inputs[key] if each not in at_hand)

    level: dict[str, int] = {}
    for key in inputs:
        if key in needed:
            level[key] = max(
                (level[each] + (each in kept) for each in inputs[key] if each in needed), default=0
            )

    asked = set(wanted)
    by_level = defaultdict(list)
    for key in level:
        if key in kept or key in asked:
            by_level[level[key]].append(key)

    def reach(head: str) -> set[str]:
        return {head}.union(*(reach(each) for each in inputs[head] if each in needed and each not in kept))

    position = {key: place for place, key in enumerate(level)}
    found = []
    for _, heads in sorted(by_level.items()):
        reached = {head: reach(head) for head in heads}
        light, heavy = list[list[str]](), list[list[str]]()
        for family in _families(reached):
            touched = (each for head in family for key in reached[head] for each in (key, *inputs[key]))
            (heavy if bulky and any(each in bulky for each in touched) else light).append(family)
        # Heads that start from the same call run one after the other, so that what they share is soon let go of.
        last = {
            head: max(position[key] for key in reached[head] if reached[head].isdisjoint(inputs[key]))
            for family in heavy
            for head in family
        }
        for chunk in (*_chunks(light), *(sorted(family, key=last.__getitem__) for family in heavy)):
            calls = sorted(set().union(*(reached[head] for head in chunk)), key=position.__getitem__)
            needs = {each for key in calls for each in inputs[key]}.difference(calls)
            found.append(Group(tuple(chunk), tuple(calls), tuple(sorted(needs))))
    return found


def _families(reached: Mapping[str, set[str]]) -> list[list[str]]:
    """The heads, gathered by the calls that they share."""
    leader: dict[str, str] = {}

    def find(key: str) -> str:
        while leader.setdefault(key, key) != key:
            leader[key] = leader[leader[key]]
            key = leader[key]
        return key

    for head, calls in reached.items():
        for call in calls:
            leader[find(call)] = find(head)
    families = defaultdict(list)
    for head in reached:
        families[find(head)].append(head)
    return list(families.values())


def _chunks(families: list[list[str]]) -> list[list[str]]:
    return [
        [head for family in part for head in family]
        for part in evenly(families, -(-len(families) // TASK_SIZE))
    ]


def evenly(items: Sequence[T], count: int) -> list[Sequence[T]]:
    """`count` runs of the items, of nearly one length."""
    return [items[len(items) * n // count : len(items) * (n + 1) // count] for n in range(count)]
