"""Rows of the trades table for users' own products. A table names only classes that are loaded, and loads none."""

import tomllib
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import tomli_w

from xvagraph._errors import InputError, choices
from xvagraph.files._text import keyword, quoted
from xvagraph.inputs._asset_models import model_name, subclasses
from xvagraph.inputs._products import Payoff, Product
from xvagraph.inputs._trades import Trade

OWN_TERMS = "product_terms"


def own_product(
    name: str, stock: Iterable[str]
) -> tuple[type[Trade], Callable[[dict[str, Any]], dict[str, Any]]]:
    """The subclass of `Product` with that name. Of one that was defined again, as in a notebook, the latest."""
    own = [each for each in subclasses(Product) if each is not Payoff]
    found = {each.__module__: each for each in own if keyword(each.__name__) == keyword(name)}
    if len(found) > 1:
        raise InputError(f"the product {quoted(name)} is defined in both {' and '.join(found)}. Rename one.")
    if not found:
        offer = choices(name, {*stock, *map(model_name, own)}, "Products")
        raise InputError(
            f"the product {quoted(name)} is not supported. {offer} One of your own needs --code."
        )
    return found.popitem()[1], _arranged


def terms_text(terms: Mapping[str, Any]) -> str:
    """The cell of `product_terms` for some plain values."""

    def text(value: Any) -> str:
        if isinstance(value, Mapping):
            return f"{{{terms_text(value)}}}"
        if isinstance(value, list):
            return f"[{', '.join(map(text, value))}]"
        return tomli_w.dumps({"x": value}).removeprefix("x = ").strip()

    return ", ".join(
        f"{name if name.isascii() and name.isidentifier() else text(name)} = {text(each)}"
        for name, each in terms.items()
    )


def _arranged(columns: dict[str, Any]) -> dict[str, Any]:
    """The other columns have the units and the lists of the stock products, which a user's field need not."""
    text = columns.pop(OWN_TERMS, "")
    if others := [f"`{name}`" for name in columns if name not in Product.model_fields]:
        raise InputError(
            f"a product of your own takes its terms from `{OWN_TERMS}`. Move {', '.join(others)} there."
        )
    try:
        terms: dict[str, Any] = tomllib.loads(f"terms = {{{text}}}")["terms"]
    except (ValueError, RecursionError):
        raise InputError(
            f"`{OWN_TERMS}` cannot be read. Write it as in TOML: strike = 100, underlying = 'ACME', end = 2030-06-28."
        ) from None
    if twice := sorted(terms.keys() & {*columns, "id", "source"}):
        raise InputError(f"`{OWN_TERMS}` gives `{twice[0]}`, which the row has already. Remove it there.")
    return columns | terms
