"""The marks that fallbacks leave on results."""

from collections import Counter
from collections.abc import Sequence
from typing import Annotated

import numpy as np
import xarray as xr

from xvagraph.graph._dims import Dims
from xvagraph.graph._nodes import node
from xvagraph.inputs._fallbacks import Fallback, counted, methods_of
from xvagraph.nodes._tensors import labels

_NETTED = ("cva", "cva_se", "dva", "dva_se", "epe", "ene", "pfe")


@node(stage="adjustments")
def fallback_table(fallbacks: Sequence[Fallback]) -> Annotated[xr.Dataset, Dims("trade")]:
    columns = {
        name: ("trade", labels(getattr(each, name) for each in fallbacks))
        for name in ("trade", "netting_set", "counterparty", "method", "note")
    }
    return xr.Dataset(columns).set_coords(["netting_set", "counterparty"])


@node(stage="adjustments")
def flagged(table: xr.Dataset, fallbacks: Sequence[Fallback], netted: xr.Dataset | None) -> xr.Dataset:
    """The table with the `netted_` form of its figures, and with a coordinate for the fallbacks.

    `fallback` has each trade's method. Without trades, `fallback_trades` counts those of each netting set, or
    else of each counterparty, or else of the book. The attribute `fallbacks` counts them by method.
    """
    if netted is not None:
        table = table.assign({f"netted_{name}": netted[name] for name in _NETTED if name in netted})
    table = table.assign_attrs(
        fallbacks=[f"{name}: {count}" for name, count in sorted(Counter(e.method for e in fallbacks).items())]
    )
    if "trade" in table.dims:
        return table.assign_coords(fallback=("trade", labels(methods_of(fallbacks, table["trade"].values))))
    for owner in "netting_set", "counterparty":
        if owner in table.coords and table[owner].ndim == 1:
            counts = np.array(counted(fallbacks, owner, table[owner].values), np.int64)
            return table.assign_coords(fallback_trades=(table[owner].dims, counts))
    return table.assign_coords(fallback_trades=len(fallbacks))
