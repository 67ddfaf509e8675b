"""Equity forwards whose dividend yield moves around today's.

With the yield's deviation u, the share that is delivered at T is worth exp(-int u dt) of what it would be. That
is a claim on a curve, whose measure is the equity's own.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from xvagraph._arrays import Bools, Floats, Ints
from xvagraph.graph._nodes import node
from xvagraph.inputs._asset_models import AssetModel
from xvagraph.models._lognormal import Lognormal
from xvagraph.nodes.model._curve_law import CurveLaw
from xvagraph.nodes.model._steps import Steps
from xvagraph.nodes.valuation._curve_claims import CurveClaims
from xvagraph.nodes.valuation._equity_forwards import EquityForwards
from xvagraph.nodes.valuation._pricers import PathFlow, PathMarket, Pricer


@dataclass(frozen=True)
class DividendPricer(Pricer):
    """The forwards with `frozen` yields. `claims` has one claim for each of those, by position, whose yield moves."""

    frozen: EquityForwards
    claims: dict[int, CurveClaims]

    def add_values(self, market: PathMarket, rows: Ints, totals: Floats) -> None:
        frozen = self.frozen
        frozen.add_values(market, rows, totals)
        for k, claim in self.claims.items():
            if rows[k] >= 0:
                dates = range(np.searchsorted(market.timeline.days, frozen.days[k]))
                shares = frozen.discount[k] * frozen.shares[k] * market.state(frozen.assets[k], "deflator")
                totals[rows[k], : len(dates)] += shares[: len(dates)] * (
                    claim.expected(market, dates)[:, 0] - 1
                )

    def flows(self, market: PathMarket, wanted: Callable[[Ints], Bools]) -> Iterator[PathFlow]:
        for flow in self.frozen.flows(market, wanted):
            if (claim := self.claims.get(flow.trade)) is None:
                yield flow
                continue
            cash, last = self.frozen.cash[flow.trade], len(market.timeline.days) - 1
            yield flow._replace(amounts=(flow.amounts + cash) * claim.expected(market, [last])[0, 0] - cash)


@node(stage="valuation")
def dividend_pricer(
    frozen: EquityForwards, laws: Mapping[str, CurveLaw], models: Mapping[str, AssetModel], steps: Steps
) -> DividendPricer:
    """`laws` and `models` are by asset."""
    claims, times = {}, steps.timeline.times
    for k, (asset, currency, day) in enumerate(
        zip(frozen.assets, frozen.currencies, frozen.days, strict=True)
    ):
        if asset not in laws or day <= 0:
            continue
        law, model = laws[asset], models[asset]
        assert isinstance(model, Lognormal), "the simulation refuses any other"
        # What each step adds to the log of the equity's deflator: its own move, and that of its currency.
        moves = {asset: np.diff(model._integral(times, 1)) / np.diff(times)}
        moves |= {f"fx/{currency}": np.ones(1)} if currency != steps.currencies[0] else {}
        shared = np.sum(
            [[size * steps.covariance(each, name) for each in law.motions] for name, size in moves.items()],
            axis=0,
        )
        pay = np.array([day])
        claims[k] = CurveClaims.of(
            law, currency, pay, pay.astype(float), np.array([law.sigma]), steps, shared.T
        )
    return DividendPricer(frozen.present, frozen, claims)
