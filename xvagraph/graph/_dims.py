"""Named dimensions in annotations, and the checks that follow from them."""

import types
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Union, get_args, get_origin

import xarray as xr

from xvagraph._errors import NodeError

PATH = "path"


class Dims:
    """The dimensions of a tensor, as in `Annotated[xr.DataArray, Dims("path", "time")]`.

    Order does not matter. A final `...` allows further dimensions.
    """

    def __init__(self, *names: str | types.EllipsisType) -> None:
        self._names = tuple(name for name in names if isinstance(name, str))
        self._open = ... in names

    def __repr__(self) -> str:
        return f"({', '.join(self._names + ('...',) * self._open)})"

    def _admits(self, names: Sequence[Any]) -> bool:
        return set(self._names) <= set(names) if self._open else set(self._names) == set(names)


@dataclass(frozen=True)
class Slot:
    """What an annotation says of a value: its classes, its dimensions, and the same of its items."""

    classes: tuple[type, ...] = (object,)
    dims: Dims | None = None
    item: "Slot | None" = None

    @property
    def has_paths(self) -> bool:
        return self.dims is not None and PATH in self.dims._names

    def __str__(self) -> str:
        return " or ".join(cls.__name__ for cls in self.classes) + (f" {self.dims}" if self.dims else "")

    def admits(self, other: "Slot") -> bool:
        """Whether a result declared as `other` can be what this slot asks for."""
        is_narrower = any(issubclass(cls, other.classes) for cls in self.classes)
        if not is_narrower and not any(issubclass(cls, self.classes) for cls in other.classes):
            return False
        if self.dims is None or other.dims is None:
            return True
        return self.dims._admits(other.dims._names) or (
            other.dims._open and (self.dims._open or other.dims._admits(self.dims._names))
        )

    def holds(self, value: Any) -> bool:
        if not isinstance(value, self.classes):
            return False
        if self.dims is not None and isinstance(value, xr.DataArray | xr.Dataset):
            return self.dims._admits(list(value.dims))
        return True


def describe(value: Any) -> str:
    labelled = isinstance(value, xr.DataArray | xr.Dataset)
    return type(value).__name__ + (f" ({', '.join(map(str, value.dims))})" if labelled else "")


def check_labels(name: str, first: xr.DataArray | xr.Dataset, block: xr.DataArray | xr.Dataset) -> None:
    """Blocks are joined under the labels of the first, so all must have those."""
    ours, theirs = (
        {label: coord for label, coord in each.coords.variables.items() if PATH not in coord.dims}
        for each in (first, block)
    )
    if (
        {**first.sizes, PATH: 0} != {**block.sizes, PATH: 0}
        or ours.keys() != theirs.keys()
        or not all(ours[label].equals(theirs[label]) for label in ours)
    ):
        raise NodeError(f"The blocks of {name} differ in their labels. Only the paths may differ.")


def slot(annotation: Any) -> Slot:
    """Read an annotation. Whatever cannot be checked at run time admits anything."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        inner = slot(arguments[0])
        return Slot(
            inner.classes, next((a for a in arguments if isinstance(a, Dims)), inner.dims), inner.item
        )
    if origin in (Union, types.UnionType):
        options = [slot(argument) for argument in arguments]
        return Slot(
            tuple(cls for option in options for cls in option.classes),
            next((option.dims for option in options if option.dims), None),
            next((option.item for option in options if option.item), None),
        )
    if isinstance(origin, type):
        item = None
        if issubclass(origin, Mapping) and len(arguments) == 2:
            item = slot(arguments[1])
        elif issubclass(origin, Sequence) and arguments[1:] in ((), (...,)) and arguments:
            item = slot(arguments[0])
        return Slot((origin,), item=item)
    if annotation is float:
        return Slot((float, int))
    if isinstance(annotation, type) and annotation is not Any and not hasattr(annotation, "_is_protocol"):
        return Slot((annotation,))
    return Slot()
