"""Wiring from simulation settings to models and scenarios. The book has no part in it."""

from dataclasses import dataclass
from typing import Any

import xarray as xr

from xvagraph._arrays import Floats
from xvagraph._errors import Problems
from xvagraph.graph._blocks import Paths
from xvagraph.graph._nodes import Lazy
from xvagraph.inputs._simulation import Simulation
from xvagraph.nodes._tensors import Timeline
from xvagraph.nodes.market._discount_factors import discount_factors
from xvagraph.nodes.model._correlation import correlation
from xvagraph.nodes.model._steps import Steps, factor_names, steps
from xvagraph.nodes.scenarios._scenarios import scenarios
from xvagraph.nodes.scenarios._shocks import Sampling, bridged_shocks, shocks
from xvagraph.nodes.scenarios._timeline import timeline
from xvagraph.nodes.valuation._rate_terms import RateTerms, rate_terms
from xvagraph.pipelines._market import MarketNodes
from xvagraph.pipelines._models import Models, models_of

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

    def __init__(
        self, market: MarketNodes, simulation: Simulation, problems: Problems, models: Models | None = None
    ) -> None:
        """`models` take the place of the simulation's own."""
        self.market, self.settings = market, simulation
        self.today = market.market.date
        self.correlation = correlation(simulation.correlation, factor_names(simulation._currencies))
        self.models = models or models_of(market, simulation, self.correlation, problems)
        self.days: tuple[int, ...] = ()
        with problems.gather():
            self.days = simulation.grid._days(self.today)
        #: No trade may pay after this day.
        self.last_day = None if simulation.truncate or not self.days else self.days[-1]
        self.timeline = timeline(simulation.grid, self.today, ())
        self.paths = Paths(simulation.paths, max(BLOCK_PATHS, simulation._batch))
        self._sampling = Sampling(
            simulation.seed,
            simulation.generator,
            simulation.antithetic,
            simulation.resample,
            simulation._batch,
        )
        areas = tuple(f"rates/{currency}/area" for currency in simulation._currencies)
        self.shocks = shocks(self.paths, self._sampling, self.correlation, areas, self.timeline)
        self._available: set[str] = set()
        self._layers: dict[tuple[int, ...], Layer] = {}
        self._discount_factors: dict[tuple[str, str], Lazy[Floats]] = {}

    def layer(self, look_backs: tuple[int, ...] = ()) -> Layer:
        """Look-back dates are bridged into the same paths, so a margin period leaves other netting sets alone."""
        if look_backs not in self._layers:
            label = "+".join(f"{days}D" for days in look_backs)
            dates = (
                timeline[label](self.settings.grid, self.today, look_backs) if look_backs else self.timeline
            )
            model = steps[label](self.models.rates, self.models.fx, self.correlation, dates)
            normals: Any = self.shocks
            if look_backs:
                normals = bridged_shocks[label](
                    self.paths, self._sampling, normals, self.layer().steps, model
                )
            # A year more than the grid, for a rate whose period ends after its payment.
            horizon = max(self.days[-1] + 400, _LONGEST_TRADE * self.settings.truncate)
            terms = {
                currency: rate_terms[f"{currency} {label}".strip()](each, dates, horizon)
                for currency, each in self.models.rates.items()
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
        if currency in self._available:
            return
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
        self._available.add(currency)
