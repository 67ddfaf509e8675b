"""Wiring for one netting set, from its cash flows to its adjustments."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xvagraph.graph._nodes import Lazy
from xvagraph.inputs._agreements import NettingSet
from xvagraph.inputs._book import TradeGroup
from xvagraph.nodes._batches import Batches
from xvagraph.nodes.adjustments._cva import Adjustments, adjustments
from xvagraph.nodes.exposure._collateral import collateral
from xvagraph.nodes.exposure._exposure import exposure, sides
from xvagraph.nodes.exposure._profiles import Profile, excess_profile, exposure_profile, mean_profile
from xvagraph.nodes.validation._forward_values import forward_value_test
from xvagraph.nodes.valuation._coefficients import Coefficients, coefficients, unpaid_coefficients
from xvagraph.nodes.valuation._prices import flow_prices, present_values
from xvagraph.nodes.valuation._values import (
    flow_amounts,
    gross_value,
    netted_value,
    trade_values,
    unpaid_flows,
)
from xvagraph.pipelines._requirements import Requirements, currencies_of, flows_of, group_label, indices_of
from xvagraph.pipelines._simulated import Layer, SimulationNodes

Tensor = Lazy[xr.DataArray]


class GroupNodes:
    """The valuation of one collateral group. Each node is given only the curves and models that it reads."""

    def __init__(
        self,
        netting_set: NettingSet,
        name: str,
        trades: TradeGroup,
        needs: Requirements,
        simulated: SimulationNodes,
        layer: Layer,
    ) -> None:
        market, reporting = simulated.market, simulated.settings.currency
        self.label, self.csa = group_label(netting_set.id, name), netting_set._csa_of(name)
        self._simulated, self._layer = simulated, layer
        self._currencies = currencies_of(trades, market)
        self._terms = {currency: layer.terms[currency] for currency in self._currencies}
        self._flows = (
            needs.flows[netting_set.id, name] if trades.trades else flows_of(self.label, trades, market)
        )
        self._prices = flow_prices[self.label](
            self._flows,
            {currency: market.discount(currency) for currency in self._currencies},
            {index: market.projection(index) for index in indices_of(trades, market)},
            {currency: market.spot(currency, reporting) for currency in self._currencies},
        )
        self.present_values = present_values[self.label](self._flows, self._prices, simulated.timeline)
        self.value = netted_value[self.label](self._coefficients(False), layer.scenarios, self._terms)
        self.has_unpaid = self.csa is not None and self.csa.flows == "unpaid" and self.csa._margin_days > 0

    def unpaid(self) -> Tensor:
        return unpaid_flows[self.label](self._unpaid_coefficients(False), self._layer.scenarios, self._terms)

    def collateral(self) -> Tensor:
        assert self.csa is not None
        layer, currency = self._layer, self.csa.currency or self._simulated.settings.currency
        levels = self._simulated.discount_factors(currency, layer)
        return collateral[self.label](
            self.value, layer.scenarios, layer.timeline, self.csa, currency, levels, self.present_values
        )

    def gross(self, *, with_unpaid: bool) -> Tensor:
        unpaid = self._unpaid_coefficients(True) if with_unpaid and self.has_unpaid else None
        return gross_value[self.label](self._coefficients(True), unpaid, self._layer.scenarios, self._terms)

    def trade_values(self) -> Tensor:
        return trade_values[self.label](self._coefficients(True), self._layer.scenarios, self._terms)

    def flow_amounts(self) -> Tensor:
        layer = self._layer
        return flow_amounts[self.label](
            self._flows, self._prices, layer.scenarios, self._terms, layer.timeline
        )

    def _pricing(self, by_trade: bool) -> tuple[Any, ...]:
        fast = self._simulated.settings.pricer == "fast"
        return self._flows, self._prices, self._terms, self._layer.timeline, fast, by_trade

    def _coefficients(self, by_trade: bool) -> Lazy[Coefficients]:
        return coefficients[self.label + " by trade" * by_trade](*self._pricing(by_trade))

    def _unpaid_coefficients(self, by_trade: bool) -> Lazy[Coefficients]:
        assert self.csa is not None
        levels = {each: self._simulated.discount_factors(each, self._layer) for each in self._currencies}
        label = self.label + " by trade" * by_trade
        return unpaid_coefficients[label](*self._pricing(by_trade), self.csa._margin_days, levels)


class NettingSetNodes:
    def __init__(
        self,
        netting_set: NettingSet,
        trades: Mapping[str, TradeGroup],
        bank: str | None,
        needs: Requirements,
        simulated: SimulationNodes,
    ) -> None:
        self._set, self._simulated = netting_set, simulated
        name, settings = netting_set.id, simulated.settings
        trades = _with_idle_groups(netting_set, trades)
        agreements = [csa for group in trades if (csa := netting_set._csa_of(group)) is not None]
        layer = simulated.layer(tuple(sorted({csa._margin_days for csa in agreements} - {0})))
        self.timeline = layer.timeline
        self.groups = {
            group: GroupNodes(netting_set, group, each, needs, simulated, layer)
            for group, each in trades.items()
        }
        groups = self.groups.items()
        self.present_values = [each.present_values for _, each in groups]
        values = {group: each.value for group, each in groups}
        self.collateral = {group: each.collateral() for group, each in groups if each.csa is not None}
        self.exposure = exposure[name](
            values,
            {group: each.unpaid() for group, each in groups if each.has_unpaid},
            self.collateral,
            {} if netting_set.netting else {group: each.gross(with_unpaid=True) for group, each in groups},
            tuple(group for group, each in groups if each.csa is not None and not each.csa.enforceable),
            layer.timeline,
        )
        self.profile = profile_of(self.exposure, name, simulated)

        netted: Lazy[Profile] | Lazy[Batches] = self.profile
        if self.collateral or not netting_set.netting:
            netted = self._mean("value", sides[f"{name} value"](list(values.values()), layer.timeline))
        self.test = forward_value_test[name](
            name, netted, self.present_values, simulated.timeline, settings.tolerances
        )
        self.uncollateralised: Any = None
        self.mean_collateral: Any = None
        if self.collateral:
            held = sides[f"{name} collateral"](list(self.collateral.values()), layer.timeline)
            self.mean_collateral, self.uncollateralised = self._mean("collateral", held), netted
            if not netting_set.netting:
                gross = {group: each.gross(with_unpaid=False) for group, each in groups}
                without = exposure[f"{name} uncollateralised"](values, {}, {}, gross, (), layer.timeline)
                self.uncollateralised = self._mean("uncollateralised", without)
        self.adjustments = self._adjustments(bank)

    def _mean(self, what: str, tensor: Tensor) -> Lazy[Batches]:
        return mean_profile[f"{self._set.id} {what}"](tensor, self._simulated.settings._batch)

    def _adjustments(self, bank: str | None) -> Lazy[Adjustments]:
        simulated, name = self._simulated, self._set.id
        market, settings = simulated.market, simulated.settings
        parties = (self._set.counterparty, self._set.recovery_map), (bank, self._set.own_recovery_map)
        survival: list[Any] = [None, None]
        slices: list[Any] = [None, None]
        recoveries = [[1.0], [1.0]]
        for side, (party, recovery_map) in enumerate(parties):
            if party is None:
                continue
            survival[side] = market.survival(party, settings.currency)
            thresholds, rates = zip(*recovery_map or [(0.0, market.recovery(party))], strict=True)
            recoveries[side] = list(rates)
            if len(thresholds) > 1:
                base = simulated.layer()
                levels = simulated.discount_factors(settings.currency, base)
                slices[side] = excess_profile[name + " own" * side](
                    self.exposure,
                    side,
                    thresholds,
                    base.scenarios,
                    settings.currency,
                    levels,
                    settings._batch,
                )
        return adjustments[name](
            self.profile, survival, recoveries, slices, simulated.timeline, settings.default_time
        )


def _with_idle_groups(netting_set: NettingSet, trades: Mapping[str, TradeGroup]) -> dict[str, TradeGroup]:
    """A balance is at risk until it is returned, even where its CSA no longer covers a trade."""
    agreements = {"": netting_set.csa, **netting_set.collateral_groups}
    idle = {group: TradeGroup(trades=()) for group, csa in agreements.items() if csa and csa.balance}
    return dict(sorted({**idle, **trades}.items()))


def profile_of(exposures: Tensor, label: str, simulated: SimulationNodes) -> Lazy[Profile]:
    settings, scenarios = simulated.settings, simulated.layer().scenarios
    return exposure_profile[label](
        exposures,
        scenarios,
        settings.currency,
        settings._batch,
        settings.pfe_quantile,
        settings.discounted_pfe,
    )
