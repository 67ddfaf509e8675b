"""The whitelist: whatever a reader does not ask an element for is refused."""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, Self, TypeVar
from xml.etree.ElementTree import Element

from xvagraph._errors import InputError
from xvagraph.files._text import quoted
from xvagraph.files.ore._values import Unsupported
from xvagraph.files.ore._xml import check_depth

T = TypeVar("T")
D = TypeVar("D")

_EMPTY = Element("")


class Fields:
    """The children of an element, by tag. An empty child counts as absent, as it does for ORE.

    Use it in a `with` block. Leaving the block raises `Unsupported` for all that `refuse` noted and for every
    child, here or in a `part`, that was never asked for.
    """

    __slots__ = ("_element", "_family", "_left", "_refused", "_repeated")

    def __init__(self, element: Element, parent: "Fields | None" = None) -> None:
        self._element = element
        self._left = {child.tag: child for child in element}
        self._repeated: set[str] | tuple[()] = ()
        if len(self._left) < len(element):
            self._repeated = {tag for tag, count in Counter(c.tag for c in element).items() if count > 1}
        self._family: list[Fields] = parent._family if parent else []
        self._refused: list[str] = parent._refused if parent else []
        self._family.append(self)

    @classmethod
    def of_parameters(cls, element: Element) -> Self:
        """Reads `<Parameter name="x">` as if it were `<x>`."""
        renamed = Element(element.get("type", element.tag))
        for child in element:
            renamed.append(Element(child.get("name", child.tag)))
            renamed[-1].text = child.text
            renamed[-1].extend(child)
        return cls(renamed)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, trace: object) -> None:
        family = self._family[:]
        self._family.clear()  # it is a cycle, and the collector is paused while a job is read
        if error is None:
            for fields in family:
                for tag in fields._left:
                    if any(map(_is_filled, (each for each in fields._element if each.tag == tag))):
                        self.refuse(f"<{tag:.60}> in <{fields._element.tag:.60}>")
            if self._refused:
                raise Unsupported(*self._refused)
        elif isinstance(error, InputError) and self._refused:
            raise type(error)(*self._refused, *error.problems)

    def refuse(self, what: str) -> None:
        self._refused.append(f"{what} is not supported.")

    def get(self, tag: str, parse: Callable[[str], T], default: D) -> T | D:
        child = self._left.pop(tag, None)
        if child is None:
            return default
        if tag in self._repeated:
            raise self._twice(tag)
        if len(child) or child.keys():
            self.refuse(f"an attribute or an element inside <{tag}>")
        text = child.text
        if not text or not (text := text.strip()):
            return default
        try:
            return parse(text)
        except InputError as error:
            raise type(error)(*(f"<{tag}>: {each}" for each in error.problems)) from None

    def need(self, tag: str, parse: Callable[[str], T]) -> T:
        value = self.get(tag, parse, None)
        if value is None:
            raise self._missing(tag)
        return value

    def only(self, tag: str, parse: Callable[[str], Any], *allowed: Any) -> None:
        """Accepts a term if it is absent or has one of the `allowed` values."""
        child = self._left.get(tag)
        if child is not None and self.get(tag, parse, allowed[0]) not in allowed:
            self.refuse(f"<{tag}> {quoted((child.text or '').strip())}")

    def choice(
        self, tag: str, meanings: dict[str, T], default: str | None = None, parse: Callable[[str], str] = str
    ) -> T:
        """The meaning of a word, in any case. Without a `default` the term is needed."""
        word = self.get(tag, parse, default)
        if word is None:
            raise self._missing(tag)
        if word in meanings:
            return meanings[word]
        for known, meaning in meanings.items():
            if known.lower() == word.lower():
                return meaning
        raise Unsupported(f"<{tag}> {quoted(word)} is not supported. Supported: {', '.join(meanings)}.")

    @property
    def is_read(self) -> bool:
        """Whether nothing is left, so that a reader need not ask for the rare terms."""
        return not self._left

    def has(self, tag: str) -> bool:
        return tag in self._left and (tag in self._repeated or _is_filled(self._left[tag]))

    def part(self, tag: str, *, needed: bool = True) -> "Fields":
        child = self._left.pop(tag, None)
        if child is None and needed:
            raise self._missing(tag)
        if tag in self._repeated:
            raise self._twice(tag)
        return Fields(_EMPTY if child is None else child, self)

    def elements(self, tag: str) -> list[Element]:
        """Every child of that name. The caller answers for what is in them."""
        child = self._left.pop(tag, None)
        return [] if child is None else self._element.findall(tag) if tag in self._repeated else [child]

    def parts(self, tag: str) -> list["Fields"]:
        return [Fields(child, self) for child in self.elements(tag)]

    def ignore(self, tags: Iterable[str]) -> None:
        """Passes over terms that change none of our numbers."""
        for tag in tags:
            if (child := self._left.pop(tag, None)) is not None and len(child):
                check_depth(child)

    def _missing(self, tag: str) -> InputError:
        return InputError(f"<{self._element.tag or 'the element':.60}> needs <{tag}>. Add it.")

    def _twice(self, tag: str) -> InputError:
        return InputError(f"<{self._element.tag:.60}> has <{tag}> more than once. Keep one.")


def _is_filled(element: Element) -> bool:
    if len(element) and element[0].text and not element[0].text.isspace():
        return True  # the usual case, without a search
    return any(each.keys() or (each.text or "").strip() for each in element.iter())
