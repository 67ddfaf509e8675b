"""Replication by scenario values."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xvagraph._errors import InputError
from xvagraph.graph._nodes import node
from xvagraph.inputs._proxies import Replica

#: Instruments whose values are this nearly dependent share their weight, rather than cancel at a huge size.
_RANK = 1e-10


@node(stage="risk")
def replica(
    unfitted: Replica, prices: Sequence[xr.Dataset], values: Sequence[float], ridge: float
) -> Replica:
    """The weights w that minimise |b - A w|^2 + ridge |n w|^2.

    b has the trade's `values` and A the instruments' `prices`, a row for each scenario. n is the length of each
    column of A, so that the fit does not depend on the instruments' sizes.
    """
    names = list(unfitted.weights)
    matrix = np.array([each["npv"].sel(trade=names).values for each in prices])
    lengths = np.linalg.norm(matrix, axis=0)
    if idle := [name for name, length in zip(names, lengths, strict=True) if not length]:
        raise InputError(f'{unfitted._where()}: "{idle[0]}" is worth nothing in every scenario. Remove it.')
    damped = np.vstack([matrix / lengths, np.sqrt(ridge) * np.eye(len(names))])
    weights = np.linalg.lstsq(damped, np.append(values, np.zeros(len(names))), _RANK)[0] / lengths
    residual = float(np.sqrt(np.mean((matrix @ weights - values) ** 2)))
    return unfitted.replace(weights=dict(zip(names, weights.tolist(), strict=True)), residual=residual)
