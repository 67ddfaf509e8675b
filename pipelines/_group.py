"""Wiring for one collateral group of a netting set, from its trades to its value and its collateral."""

from functools import cached_property
from typing import Any

import xarray as xr

from xvagraph.graph._nodes import Lazy
from xvagraph.inputs._agreements import CSA, NettingSet
from xvagraph.inputs._book import TradeGroup
from xvagraph.nodes.exposure._collateral import collateral, csa_with_balance
from xvagraph.nodes.valuation._coefficients import Coefficients, coefficients, unpaid_coefficients
from xvagraph.nodes.valuation._prices import flow_prices, present_values
from xvagraph.nodes.valuation._values import (
    flow_amounts,
    gross_value,
    netted_value,
    trade_values,
    unpaid_flows,
)
from xvagraph.pipelines._requirements import currencies_of, flows_of, group_label, indices_of
from xvagraph.pipelines._simulated import Layer, SimulationNodes

Tensor = Lazy[xr.DataArray]


class GroupNodes:
    """Each node is given only the curves and models that it reads.

    With `held`, the same group in a base case, today's collateral stays as it is in that case.
    """

    def __init__(
        self,
        netting_set: NettingSet,
        name: str,
        trades: TradeGroup,
        simulated: SimulationNodes,
        layer: Layer,
        held: "GroupNodes | None",
    ) -> None:
        market, reporting = simulated.market, simulated.settings.currency
        self.label, self.csa = group_label(netting_set.id, name), netting_set._csa_of(name)
        self._simulated, self.layer, self._held = simulated, layer, held
        self.currencies, self.indices = currencies_of(trades, market), list(indices_of(trades, market))
        self.csa_currency = (self.csa.currency if self.csa else None) or reporting
        for currency in (*self.currencies, self.csa_currency):
            simulated.require(currency)
        self.terms = {currency: layer.terms[currency] for currency in self.currencies}
        self._flows = flows_of(self.label, trades, market, simulated.last_day)
        self._prices = flow_prices[self.label](
            self._flows,
            {currency: market.discount(currency) for currency in self.currencies},
            {index: market.projection(index) for index in self.indices},
            {currency: market.spot(currency, reporting) for currency in self.currencies},
        )
        self._coefficients: dict[tuple[bool, bool], Lazy[Coefficients]] = {}
        self.present_values = present_values[self.label](self._flows, self._prices, simulated.timeline)
        self.value = netted_value[self.label](self.coefficients(), layer.scenarios, self.terms)
        self.has_unpaid = self.csa is not None and self.csa.flows == "unpaid" and self.csa._margin_days > 0

    @cached_property
    def unpaid(self) -> Tensor:
        return unpaid_flows[self.label](self.coefficients(unpaid=True), self.layer.scenarios, self.terms)

    @cached_property
    def margining(self) -> tuple[Any, ...]:
        """The arguments of `collateral`."""
        layer, csa = self.layer, self.csa
        assert csa is not None
        terms: CSA | Lazy[CSA] = csa
        if self._held is not None and csa.balance is None:
            terms = csa_with_balance[self.label](csa, *self._held._today(), *self._today())
        levels = self._simulated.discount_factors(self.csa_currency, layer)
        return (
            self.value,
            layer.scenarios,
            layer.timeline,
            terms,
            self.csa_currency,
            levels,
            self.present_values,
        )

    def collateral(self) -> Tensor:
        return collateral[self.label](*self.margining)

    def gross(self, *, with_unpaid: bool) -> Tensor:
        label = self.label + " uncollateralised" * (not with_unpaid)
        return gross_value[label](*self.by_trade(with_unpaid), self.layer.scenarios, self.terms)

    def by_trade(self, with_unpaid: bool) -> tuple[Lazy[Coefficients], Lazy[Coefficients] | None]:
        unpaid = self.coefficients(unpaid=True, by_trade=True) if with_unpaid and self.has_unpaid else None
        return self.coefficients(by_trade=True), unpaid

    def trade_values(self) -> Tensor:
        return trade_values[self.label](self.coefficients(by_trade=True), self.layer.scenarios, self.terms)

    def flow_amounts(self) -> Tensor:
        layer = self.layer
        return flow_amounts[self.label](
            self._flows, self._prices, layer.scenarios, self.terms, layer.timeline
        )

    def coefficients(self, *, unpaid: bool = False, by_trade: bool = False) -> Lazy[Coefficients]:
        if (unpaid, by_trade) not in self._coefficients:
            label, arguments = self.label + " by trade" * by_trade, self.pricing(unpaid, by_trade)
            wired = unpaid_coefficients[label](*arguments) if unpaid else coefficients[label](*arguments[:-2])
            self._coefficients[unpaid, by_trade] = wired
        return self._coefficients[unpaid, by_trade]

    def pricing(self, unpaid: bool, by_trade: bool) -> tuple[Any, ...]:
        """The arguments of `routes`."""
        fast, window, levels = self._simulated.settings.pricer == "fast", None, {}
        if unpaid and self.csa is not None:
            window = self.csa._margin_days
            levels = {each: self._simulated.discount_factors(each, self.layer) for each in self.currencies}
        return self._flows, self._prices, self.terms, self.layer.timeline, fast, by_trade, window, levels

    def _today(self) -> tuple[Any, float]:
        """The trades' values, and the spot of the CSA's currency."""
        simulated = self._simulated
        return self.present_values, simulated.market.spot(self.csa_currency, simulated.settings.currency)
