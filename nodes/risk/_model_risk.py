"""The prices that rival models are fitted to and judged on, and the table that compares them."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xvagraph._arrays import Floats
from xvagraph.dates._tenors import DAYS_A_YEAR
from xvagraph.graph._nodes import node
from xvagraph.inputs._asset_models import AssetModel, calls_today
from xvagraph.inputs._conventions import Index
from xvagraph.inputs._models import Calibration, RateModel
from xvagraph.models._black import black
from xvagraph.models._lognormal import Lognormal
from xvagraph.nodes._tensors import labels
from xvagraph.nodes.market._curve import Curve
from xvagraph.nodes.model._calibration import market_basket
from xvagraph.nodes.model._correlation import CorrelationMatrix
from xvagraph.nodes.model._forward_variance import Drivers, forward_variances
from xvagraph.nodes.model._smile_fit import implied_deviation
from xvagraph.nodes.model._smiles import Smiles

_PROFILES = ("epe", "epe_se", "ene", "ene_se", "pfe", "pfe_se")


@node(stage="model")
def swaption_prices(
    quotes: dict[str, float],
    today: dt.date,
    index: Index,
    discount: Curve,
    projection: Curve,
    model: RateModel | None,
) -> Floats:
    """Of every quoted swaption on a notional of 1: in `model`, or without one, in the market."""
    basket, _ = market_basket(quotes, today, Calibration(), index, discount, projection)
    return basket.market_prices if model is None else basket.model_prices(model)


@node(stage="model")
def quoted_calls(quoted: Smiles) -> Floats:
    """The market's prices, over the discounted forward."""
    return black(np.ones(1), quoted.moneyness, quoted.volatilities * np.sqrt(quoted.days / DAYS_A_YEAR))


@node(stage="model")
def model_calls(
    quoted: Smiles, factor: str, model: AssetModel, rates: Drivers, correlation: CorrelationMatrix
) -> Floats:
    """The same options in a model. Only a lognormal one may be correlated with the `rates`."""
    prices, now = np.zeros(len(quoted.days)), np.zeros(1, np.int64)
    for day in np.unique(quoted.days).tolist():
        strikes = quoted.moneyness[rows := quoted.days == day]
        if type(model) is Lognormal:
            variance = forward_variances({**rates, factor: (1, model)}, correlation, now, day)
            prices[rows] = black(np.ones(1), strikes, np.sqrt(variance))
        else:
            variance = forward_variances(rates, correlation, now, day)
            prices[rows] = calls_today(model, strikes, day / DAYS_A_YEAR, variance.item())
    return prices


@node(stage="model")
def repriced_smiles(quoted: Smiles, calls: Floats) -> Smiles:
    """The same options, at the volatilities that give those prices."""
    deviations = np.array([*map(implied_deviation, quoted.moneyness, calls)])
    return replace(quoted, volatilities=deviations / np.sqrt(quoted.days / DAYS_A_YEAR))


@node(stage="risk")
def model_risk_table(
    table: xr.Dataset,
    exposures: Sequence[xr.Dataset],
    targets: Mapping[str, Floats],
    prices: Sequence[Mapping[str, Floats]],
) -> xr.Dataset:
    """Adds each model's profiles, and by factor its root-mean-square and its worst error on the `targets`."""
    columns: dict[str, Any] = {}
    for name in _PROFILES:
        parts = (
            each[name].sel(netting_set=table["netting_set"]).transpose("netting_set", "time")
            for each in exposures
        )
        columns[name] = ("model", "netting_set", "time"), np.stack([each.to_numpy() for each in parts])
    errors = np.zeros((2, len(prices), len(targets)))
    for row, own in enumerate(prices):
        for column, (factor, target) in enumerate(targets.items()):
            errors[:, row, column] = (
                np.sqrt(np.mean((own[factor] - target) ** 2)),
                np.abs(own[factor] - target).max(),
            )
    columns |= {
        "fit_error": (("model", "factor"), errors[0]),
        "worst_fit_error": (("model", "factor"), errors[1]),
    }
    dates = {name: exposures[0].coords.variables[name] for name in ("time", "date")}
    return table.assign_coords(dates | {"factor": labels(targets)}).assign(columns)
