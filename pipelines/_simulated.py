"""Wiring from simulation settings to models and scenarios. The book has no part in it."""

from dataclasses import dataclass
from typing import Any

import xarray as xr

from xvagraph._arrays import Floats
from xvagraph._errors import InputError, Problems
from xvagraph.graph._blocks import Paths
from xvagraph.graph._nodes import Lazy
from xvagraph.inputs._models import FXCalibration, HullWhite, LognormalFX
from xvagraph.inputs._simulation import Simulation
from xvagraph.nodes._tensors import Timeline
from xvagraph.nodes.market._discount_factors import discount_factors
from xvagraph.nodes.model._correlation import correlation
from xvagraph.nodes.model._fx_calibration import (
    fx_calibration,
    fx_calibration_table,
    fx_model,
    fx_quotes_read,
)
from xvagraph.nodes.model._steps import Steps, factor_names, steps
from xvagraph.nodes.scenarios._scenarios import scenarios
from xvagraph.nodes.scenarios._shocks import Sampling, bridged_shocks, shocks
from xvagraph.nodes.scenarios._timeline import timeline
from xvagraph.nodes.valuation._rate_terms import RateTerms, rate_terms
from xvagraph.pipelines._market import MarketNodes

BLOCK_PATHS = 1024
#: With `truncate`, flows up to this many days ahead are on the fast path, and later ones on the plain pricer.
_LONGEST_TRADE = 62 * 365


@dataclass(frozen=True)
class Layer:
    """The scenarios on one timeline: the exposure dates, with or without look-back dates."""

    label: str
    timeline: Lazy[Timeline]
    steps: Lazy[Steps]
    scenarios: Lazy[xr.DataArray]
    terms: dict[str, Lazy[RateTerms]]


class SimulationNodes:
    """The models, shocks and scenarios of a simulation, each wired once."""

    def __init__(self, market: MarketNodes, simulation: Simulation, problems: Problems) -> None:
        market = market.reporting_in(simulation.currency)
        self.market, self.settings = market, simulation
        self.today = market.market.date
        self.models: dict[str, HullWhite | Lazy[HullWhite]] = {}
        for currency in simulation._currencies:
            try:
                self.models[currency] = market.rates_model(currency, simulation.rates[currency])
            except InputError as error:
                problems += [f"The {currency} rates model {problem}" for problem in error.problems]
        self.days: tuple[int, ...] = ()
        with problems.gather():
            self.days = simulation.grid._days(self.today)
        self.correlation = correlation(simulation.correlation, factor_names(simulation._currencies))
        self.fx: dict[str, LognormalFX | Lazy[LognormalFX]] = dict(simulation.fx)
        self.fx_calibrations: dict[str, Lazy[xr.Dataset]] = {}
        for currency, model in simulation.fx.items():
            try:
                if model.calibration is not None:
                    self._calibrate_fx(currency, model.calibration)
            except InputError as error:
                problems += [f"The {currency} FX model {problem}" for problem in error.problems]
        self.timeline = timeline(simulation.grid, self.today, ())
        self.paths = Paths(simulation.paths, max(BLOCK_PATHS, simulation._batch))
        self._sampling = Sampling(
            simulation.seed,
            simulation.generator == "sobol",
            simulation.antithetic,
            simulation.resample,
            simulation._batch,
        )
        areas = tuple(f"rates/{currency}/area" for currency in simulation._currencies)
        self.shocks = shocks(self.paths, self._sampling, self.correlation, areas, self.timeline)
        self._layers: dict[tuple[int, ...], Layer] = {}
        self._discount_factors: dict[tuple[str, str], Lazy[Floats]] = {}

    def _calibrate_fx(self, currency: str, settings: FXCalibration) -> None:
        pair = self.settings.currency, currency
        quotes = fx_quotes_read(self.market.fx_option_quotes(currency, pair[0]), self.today, settings)
        if all(each in self.models for each in pair):  # otherwise the rates model has been refused
            rates = {each: self.models[each] for each in pair}
            fit = fx_calibration[currency](quotes, self.today, settings, rates, self.correlation)
            self.fx[currency] = fx_model[currency](fit)
            self.fx_calibrations[currency] = fx_calibration_table[currency](fit)

    def layer(self, look_backs: tuple[int, ...] = ()) -> Layer:
        """Look-back dates are bridged into the same paths, so a margin period leaves other netting sets alone."""
        if look_backs not in self._layers:
            label = "+".join(f"{days}D" for days in look_backs)
            dates = (
                timeline[label](self.settings.grid, self.today, look_backs) if look_backs else self.timeline
            )
            model = steps[label](self.models, self.fx, self.correlation, dates)
            normals: Any = self.shocks
            if look_backs:
                normals = bridged_shocks[label](
                    self.paths, self._sampling, normals, self.layer().steps, model
                )
            # A year more than the grid, for a rate whose period ends after its payment.
            horizon = max(self.days[-1] + 400, _LONGEST_TRADE * self.settings.truncate)
            terms = {
                currency: rate_terms[f"{currency} {label}".strip()](each, dates, horizon)
                for currency, each in self.models.items()
            }
            self._layers[look_backs] = Layer(label, dates, model, scenarios[label](normals, model), terms)
        return self._layers[look_backs]

    def discount_factors(self, currency: str, layer: Layer) -> Lazy[Floats]:
        if (currency, layer.label) not in self._discount_factors:
            curve, spot = self.market.discount(currency), self.market.spot(currency, self.settings.currency)
            wired = discount_factors[f"{currency} {layer.label}".strip()](curve, spot, layer.timeline)
            self._discount_factors[currency, layer.label] = wired
        return self._discount_factors[currency, layer.label]

    def require(self, currency: str) -> None:
        """Raise what the simulation and the market lack for amounts in a currency, worded to follow a subject."""
        problems = Problems()
        if currency not in self.settings.rates:
            problems.append(
                f"needs a model for {currency}, which the simulation lacks. Add {currency} to its `rates` and `fx`."
            )
        with problems.gather():
            self.market.discount(currency)
        with problems.gather():
            self.market.spot(currency, self.settings.currency)
        problems.raise_any()
