"""Wiring from a simulation's settings to its models, calibrated where they ask for it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import xarray as xr

from xvagraph._errors import InputError, Problems
from xvagraph.graph._nodes import Lazy
from xvagraph.inputs._asset_models import AssetModel
from xvagraph.inputs._models import HullWhite, LognormalFX
from xvagraph.inputs._simulation import Simulation
from xvagraph.nodes.model._fx_calibration import (
    fx_calibration,
    fx_calibration_table,
    fx_model,
    fx_quotes_read,
)
from xvagraph.pipelines._market import MarketNodes


@dataclass(frozen=True)
class Models:
    """By currency, with the reporting currency first. `calibrations` has an FX fit under "fx/USD"."""

    rates: Mapping[str, HullWhite | Lazy[HullWhite]]
    fx: Mapping[str, LognormalFX | Lazy[LognormalFX]]
    calibrations: Mapping[str, Lazy[xr.Dataset]]
    assets: Mapping[str, AssetModel | Lazy[AssetModel]] = field(default_factory=dict)


def models_of(
    market: MarketNodes, simulation: Simulation, correlation: Lazy[xr.DataArray], problems: Problems
) -> Models:
    """Leaves out each model that cannot be calibrated, and notes why in `problems`."""
    rates: dict[str, HullWhite | Lazy[HullWhite]] = {}
    fx: dict[str, LognormalFX | Lazy[LognormalFX]] = {}
    tables, today, reporting = {}, market.market.date, simulation.currency
    for currency in simulation._currencies:
        try:
            rates[currency] = market.rates_model(currency, simulation.rates[currency])
            if (table := market.calibration(currency, simulation.rates[currency])) is not None:
                tables[currency] = table
        except InputError as error:
            problems += [f"The {currency} rates model {problem}" for problem in error.problems]
    for currency, model in simulation.fx.items():
        if model.calibration is None:
            fx[currency] = model
            continue
        try:
            quotes = fx_quotes_read(market.fx_option_quotes(currency, reporting), today, model.calibration)
        except InputError as error:
            problems += [f"The {currency} FX model {problem}" for problem in error.problems]
            continue
        if reporting in rates and currency in rates:  # otherwise a rates model has been refused
            pair = {each: rates[each] for each in (reporting, currency)}
            fit = fx_calibration[currency](quotes, today, model.calibration, pair, correlation)
            fx[currency] = fx_model[currency](fit)
            tables[f"fx/{currency}"] = fx_calibration_table[currency](fit)
    return Models(rates, fx, tables, simulation._assets)
