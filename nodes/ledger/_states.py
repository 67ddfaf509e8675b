"""The market on some dates of each path, as moves away from today's forwards."""

from collections.abc import Mapping, Sequence

import numpy as np

from xvagraph._arrays import Floats
from xvagraph.graph._nodes import node, reduction
from xvagraph.nodes._tensors import Factors, Timeline, bare

#: The reporting currency's deflator, D(t) / P(0, t).
DEFLATOR = "deflator"
_IMPLIED = "rate", "deflator", "bridge", "level", "discount"
_LEAST_PRICE = 1e-12


@node(stage="capital", keep=True)
def market_moves(
    scenarios: Factors,
    others: Sequence[Factors],
    currencies: tuple[str, ...],
    assets: Mapping[str, str],
    dates: tuple[int, ...],
    timeline: Timeline,
) -> Factors:
    """The `DEFLATOR`, and then:

    - "rates/EUR": the short rate less today's forward rate;
    - "fx/USD", "equity/ACME": the log of the price over today's forward price;
    - any further state of a model, under its own name.

    The reporting currency is the first of `currencies`, and `assets` gives each asset's currency.
    """
    rows = np.array(dates)
    given = {
        name: values[rows]
        for each in (scenarios, *others)
        for name, values in zip(names_of(each), bare(each, "factor"), strict=True)
    }

    def price(name: str, unit: str) -> Floats:
        ratio = given[f"{name}/deflator"] / given[f"{unit}/deflator"]
        return np.asarray(np.log(np.maximum(ratio, _LEAST_PRICE)))

    found = {DEFLATOR: given[f"{currencies[0]}/deflator"]}
    found |= {f"rates/{each}": given[f"{each}/rate"] for each in currencies}
    found |= {f"fx/{each}": price(each, currencies[0]) for each in currencies[1:]}
    found |= {name: price(name, currency) for name, currency in assets.items()}
    for name, values in given.items():
        owner, _, state = name.rpartition("/")
        if state not in _IMPLIED:
            found[f"rates/{name}" if owner in currencies else name] = values
    return timeline.tensor(np.array([*found.values()]), rows, factor=tuple(found))


def names_of(tensor: Factors) -> list[str]:
    return list(tensor.coords.variables["factor"].values)


def _merged(blocks: Sequence[tuple[int, Floats, Floats]]) -> Floats:
    counts, means, variances = (np.array(each) for each in zip(*blocks, strict=True))
    mean = np.average(means, axis=0, weights=counts)
    deviation = np.sqrt(np.average(variances + (means - mean) ** 2, axis=0, weights=counts))
    varies = deviation > 1e-11 * np.abs(mean) + 1e-14
    return np.array([mean, np.divide(1.0, deviation, out=np.zeros_like(mean), where=varies)])


@reduction(_merged, stage="capital")
def move_scales(moves: Factors) -> tuple[int, Floats, Floats]:
    """Each move's mean and the inverse of its deviation, as [2, factor, date]. That is 0 for a certain one."""
    values = bare(moves, "factor")
    return values.shape[-1], values.mean(axis=-1), values.var(axis=-1)
