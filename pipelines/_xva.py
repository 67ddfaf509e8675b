"""The main pipeline: a book, a market and a simulation in; exposures, adjustments and their tests out."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, TypeVar

import xarray as xr

from xvagraph._errors import InputError, Problems, choices
from xvagraph.graph._engine import Engine
from xvagraph.graph._nodes import Lazy
from xvagraph.inputs._book import Book
from xvagraph.inputs._market import Market
from xvagraph.inputs._models import HullWhite, LognormalFX
from xvagraph.inputs._simulation import Simulation
from xvagraph.nodes.adjustments._tables import (
    adjustment_table,
    book_total,
    counterparty_table,
    npv_table,
    period_table,
)
from xvagraph.nodes.exposure._exposure import counterparty_exposure
from xvagraph.nodes.exposure._measures import exposure_summary, exposure_table
from xvagraph.nodes.validation._states import state_moments, state_tests
from xvagraph.nodes.validation._verdicts import martingale_table
from xvagraph.pipelines._market import MarketNodes
from xvagraph.pipelines._memory import expected_memory
from xvagraph.pipelines._netting_set import GroupNodes, NettingSetNodes, profile_of
from xvagraph.pipelines._requirements import Requirements
from xvagraph.pipelines._simulated import SimulationNodes

T = TypeVar("T")
Table = Lazy[xr.Dataset]
Tensor = Lazy[xr.DataArray]


def xva(book: Book, market: Market, simulation: Simulation) -> "XvaRun":
    """Wire exposures, CVA, DVA and martingale tests. Nothing is computed until an `Engine` is asked.

    Bad input raises one `InputError` with every problem: here if a quote or a model is missing, and otherwise
    when a result is computed, before any path is simulated.
    """
    simulated, needs, problems = _checked(book, market, simulation)
    if problems:
        raise InputError(*problems, *_computed_problems(needs))
    return XvaRun(book, simulated, needs)


def problems_of(book: Book, market: Market, simulation: Simulation) -> list[str]:
    """Everything that `xva` would refuse. It computes curves and cash flows, but no path."""
    _, needs, problems = _checked(book, market, simulation)
    return [*problems, *_computed_problems(needs)]


def _checked(
    book: Book, market: Market, simulation: Simulation
) -> tuple[SimulationNodes, Requirements, Problems]:
    problems = Problems()
    if not book.netting_sets:
        problems.append("The book has no netting sets. Add one, with its trades.")
    simulated = SimulationNodes(MarketNodes(market), simulation, problems)
    return simulated, Requirements(book, simulated, problems), problems


def _computed_problems(needs: Requirements) -> Problems:
    problems = Problems()
    with problems.gather(), Engine() as engine:
        engine.compute(needs.checks)
    return problems


class XvaRun:
    """The lazy results of `xva`. Amounts are in the reporting currency, and values are the bank's.

    Tables are `xarray.Dataset`s, for `Engine.compute`. Tensors on paths are `xarray.DataArray`s, for
    `Engine.tensor` or for nodes of your own; those of amounts are discounted along each path.
    """

    def __init__(self, book: Book, simulated: SimulationNodes, needs: Requirements) -> None:
        self._book, self._simulated, self._checks = book, simulated, needs.checks
        self._counterparties = tuple(each.counterparty for each in book.netting_sets)
        self._sets = {
            each.id: NettingSetNodes(each, book._groups[each.id], book.bank, needs, simulated)
            for each in book.netting_sets
        }

    def __repr__(self) -> str:
        paths = self._simulated.settings.paths
        return f"<XvaRun: {len(self._book.trades)} trades in {len(self._sets)} netting sets, {paths} paths>"

    @cached_property
    def adjustments(self) -> Table:
        """By netting set: `npv`, `cva`, `dva`, their first-to-default forms, and each one's standard error."""
        return adjustment_table(self._each(lambda each: each.adjustments), self._values, self._counterparties)

    @cached_property
    def counterparties(self) -> Table:
        """The adjustments by counterparty."""
        return counterparty_table(
            self._each(lambda each: each.adjustments), self._values, self._counterparties
        )

    @cached_property
    def total(self) -> Table:
        """The adjustments of the whole book."""
        return book_total(self._each(lambda each: each.adjustments), self._values)

    @cached_property
    def adjustments_by_period(self) -> Table:
        """`cva` and `dva` by netting set and period of default."""
        return period_table(self._each(lambda each: each.adjustments), self._simulated.timeline)

    @cached_property
    def npv(self) -> Table:
        """Today's default-free value of each trade."""
        return npv_table(self._values)

    @cached_property
    def exposure(self) -> Table:
        """By netting set and time: `ee`, `epe`, `ene`, `pfe`, `effective_ee`, and the collateral."""
        return self._exposure_table(
            "netting_set",
            self._each(lambda each: each.profile),
            self._each(lambda each: each.uncollateralised),
            self._each(lambda each: each.mean_collateral),
        )

    @cached_property
    def exposure_summary(self) -> Table:
        """By netting set: `average_epe`, `average_ene`, `effective_epe` and `peak_pfe`."""
        return exposure_summary(self.exposure, self._values)

    @cached_property
    def counterparty_exposure(self) -> Table:
        """Profiles by counterparty. Quantiles do not add up, so these come from the paths again."""
        members = defaultdict(list)
        for counterparty, each in zip(self._counterparties, self._sets.values(), strict=True):
            members[counterparty].append(each)
        profiles = {
            name: profile_of(
                counterparty_exposure[name]([each.exposure for each in sets]),
                f"{name} total",
                self._simulated,
            )
            if len(sets) > 1
            else sets[0].profile
            for name, sets in sorted(members.items())
        }
        return self._exposure_table("counterparty", profiles, {}, {})

    @cached_property
    def martingale_tests(self) -> Table:
        """Each test of the simulated market and of each netting set, with its error, limit and verdict."""
        simulated, settings = self._simulated, self._simulated.settings
        curves = {}
        for currency in simulated.models:
            with suppress(InputError):  # a currency that no trade uses needs no curve
                curves[currency] = simulated.market.discount(currency)
        moments = state_moments(self.scenarios, simulated.models, simulated.timeline, settings._batch)
        states = state_tests(
            moments, curves, simulated.models, simulated.fx, self.correlation, simulated.timeline
        )
        return martingale_table([states, *(each.test for each in self._sets.values())])

    @cached_property
    def calibrations(self) -> dict[str, Table]:
        """For each calibrated currency, the market and model price of each swaption; under "fx/USD", each option."""
        rates, market = self._simulated.settings.rates, self._simulated.market
        fits = {name: table for name in rates if (table := market.calibration(name, rates[name])) is not None}
        return fits | {f"fx/{name}": table for name, table in self._simulated.fx_calibrations.items()}

    @property
    def models(self) -> dict[str, HullWhite | Lazy[HullWhite]]:
        """Each currency's model. Computed and put back as a simulation's `rates`, they freeze its calibration."""
        return dict(self._simulated.models)

    @property
    def fx_models(self) -> dict[str, LognormalFX | Lazy[LognormalFX]]:
        """Each FX model. Computed and put back as a simulation's `fx`, they freeze its calibration."""
        return dict(self._simulated.fx)

    @property
    def correlation(self) -> Lazy[xr.DataArray]:
        """The factors' correlation matrix, after any repair."""
        return self._simulated.correlation

    @property
    def shocks(self) -> Tensor:
        """Correlated standard normals: path x time x factor."""
        return self._simulated.shocks

    @property
    def scenarios(self) -> Tensor:
        """Market states: path x time x factor, with a `rate`, a `deflator` and a `bridge` for each currency."""
        return self._simulated.layer().scenarios

    def netted_value(self, netting_set: str, group: str | None = None) -> Tensor:
        """The value of a netting set: path x time. Name the collateral `group` if the set has several.

        Under a CSA, the dates include the look-back dates.
        """
        return self._group(netting_set, group).value

    def trade_values(self, netting_set: str, group: str | None = None) -> Tensor:
        """The trade cube: path x time x trade."""
        return self._group(netting_set, group).trade_values()

    def flows(self, netting_set: str, group: str | None = None) -> Tensor:
        """Each flow's amount in its own currency, undiscounted: path x flow, with its trade, leg and date."""
        return self._group(netting_set, group).flow_amounts()

    def collateral(self, netting_set: str, group: str | None = None) -> Tensor:
        """The collateral held at a default, negative when posted: path x time."""
        held = self._set(netting_set).collateral
        if not held:
            raise InputError(f'Netting set "{netting_set}" has no trades under a CSA, and so no collateral.')
        return _chosen(held, group, netting_set)

    def path_exposure(self, netting_set: str) -> Tensor:
        """Exposure after netting and collateral: path x time x side, "positive" or "negative"."""
        return self._set(netting_set).exposure

    @cached_property
    def _values(self) -> dict[str, Any]:
        return self._each(lambda each: each.present_values)

    def _each(self, pick: Callable[[NettingSetNodes], Any]) -> dict[str, Any]:
        return {name: found for name, each in self._sets.items() if (found := pick(each)) is not None}

    def _exposure_table(self, dimension: str, *profiles: dict[str, Any]) -> Table:
        simulated, settings = self._simulated, self._simulated.settings
        levels = simulated.discount_factors(settings.currency, simulated.layer())
        table = exposure_table["counterparties" * (dimension == "counterparty")]
        return table(*profiles, levels, simulated.timeline, settings.discounted_pfe, dimension)

    def _set(self, name: str) -> NettingSetNodes:
        if name not in self._sets:
            raise InputError(f'There is no netting set "{name}". {choices(name, self._sets)}')
        return self._sets[name]

    def _group(self, netting_set: str, group: str | None) -> GroupNodes:
        return _chosen(self._set(netting_set).groups, group, netting_set)

    def _expected_memory(self, workers: int) -> int:
        return expected_memory(self._book, self._simulated, workers)


def _chosen(groups: Mapping[str, T], group: str | None, netting_set: str) -> T:
    if group is None and len(groups) == 1:
        return next(iter(groups.values()))
    if group is None or group not in groups:
        known = ", ".join(f'"{name}"' for name in groups)
        raise InputError(f'Name one of the collateral groups of netting set "{netting_set}": {known}.')
    return groups[group]
