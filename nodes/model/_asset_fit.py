"""The result of calibrating any model of an asset or of FX to options."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import xarray as xr

from xvagraph._arrays import Floats
from xvagraph.dates._tenors import DAYS_A_YEAR
from xvagraph.graph._dims import Dims
from xvagraph.graph._nodes import node
from xvagraph.inputs._asset_models import AssetModel
from xvagraph.models._black import black
from xvagraph.models._lognormal import Lognormal
from xvagraph.nodes._tensors import labels
from xvagraph.nodes.model._smiles import Smiles


@dataclass(frozen=True)
class AssetFit:
    """A fitted model, and its implied volatility for each of the `quoted` options."""

    model: AssetModel
    method: str
    warning: str
    quoted: Smiles
    volatilities: Floats


@node(stage="model")
def asset_model(fit: AssetFit) -> Lognormal | AssetModel:
    """The fitted model alone, so that nothing downstream depends on how it was found.

    `Lognormal` is named so that the result may be wired to nodes that take no other model.
    """
    return fit.model


@node(stage="model")
def asset_calibration_table(fit: AssetFit) -> Annotated[xr.Dataset, Dims("option")]:
    """Each option's market and model volatility, and its prices as a call, over the discounted forward.

    The attributes hold the `method`, a `warning` that is empty unless the fit is poor, and the fitted parameters.
    """
    quoted, expiries = fit.quoted, fit.quoted.days / DAYS_A_YEAR
    ones, root = np.ones(expiries.size), np.sqrt(expiries)
    columns = {
        "expiry": expiries,
        "moneyness": quoted.moneyness,
        "volatility": quoted.volatilities,
        "model_volatility": fit.volatilities,
        "market_price": black(ones, quoted.moneyness, quoted.volatilities * root),
        "model_price": black(ones, quoted.moneyness, fit.volatilities * root),
    }
    parameters = {
        name: np.array(value).tolist()
        for name, value in fit.model._content().items()
        if isinstance(value, float | tuple)
    }
    return xr.Dataset(
        {name: ("option", values) for name, values in columns.items()},
        coords={"option": labels(quoted.options)},
        attrs={"method": fit.method, "warning": fit.warning, **parameters},
    )
