"""Caps, floors and European swaptions under a multiplier of their volatilities.

Each is tabulated at a few multipliers, with the deviation that is yet to come scaled and its forwards kept. A path
interpolates between those in the log of its own multiplier. Exercise and payments do not depend on it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.chebyshev import chebpts1

from xvagraph._arrays import Bools, Floats, Ints
from xvagraph._errors import Problems
from xvagraph.dates._tenors import DAYS_A_YEAR
from xvagraph.graph._nodes import node
from xvagraph.inputs._book import TradeGroup
from xvagraph.inputs._models import HullWhite, RateModel
from xvagraph.nodes.market._curve import Curve
from xvagraph.nodes.model._curve_law import CurveLaw
from xvagraph.nodes.model._options import option_prices, state_variance
from xvagraph.nodes.valuation._multiplier import log_multipliers, variances
from xvagraph.nodes.valuation._option_coupons import on_each_date
from xvagraph.nodes.valuation._option_pricer import PricedPart, RateOptionPricer
from xvagraph.nodes.valuation._option_terms import Form, Part
from xvagraph.nodes.valuation._pricers import PathFlow, PathMarket, Pricer
from xvagraph.nodes.valuation._prices import flow_prices
from xvagraph.nodes.valuation._rate_options import underlying
from xvagraph.nodes.valuation._rate_terms import RateTerms
from xvagraph.nodes.valuation._rollback import Moves, Underlying
from xvagraph.nodes.valuation._state_tables import StateTables, cells_for, knots

#: The tables reach so many standard deviations of u, and are flat beyond.
_REACH = 4.0
_STATES_AT_ONCE = 256


@dataclass(frozen=True)
class MultipliedOptions(Pricer):
    """`variants` hold the options alone, at the rising log multipliers `logs`, of which the middle one is 0."""

    base: RateOptionPricer
    law: CurveLaw
    logs: Floats
    variants: tuple[RateOptionPricer, ...]

    def add_values(self, market: PathMarket, rows: Ints, totals: Floats) -> None:
        self.base.add_values(market, rows, totals)
        own = log_multipliers(market, self.law).clip(self.logs[0], self.logs[-1])
        for place, (log, variant) in enumerate(zip(self.logs, self.variants, strict=True)):
            weights, values = np.ones_like(own), np.zeros_like(totals)
            for other in np.delete(self.logs, place):
                weights *= (own - other) / (log - other)
            variant.add_values(market, rows, values)
            totals += values * (weights - (place == len(self.logs) // 2))

    def flows(self, market: PathMarket, wanted: Callable[[Ints], Bools]) -> Iterator[PathFlow]:
        return self.base.flows(market, wanted)


@node(stage="valuation")
def multiplied_options(
    base: RateOptionPricer,
    trades: TradeGroup,
    parts: Sequence[Part],
    discount: Mapping[str, Curve],
    projection: Mapping[str, Curve],
    spots: Mapping[str, float],
    models: Mapping[str, RateModel],
    terms: Mapping[str, RateTerms],
    law: CurveLaw,
) -> MultipliedOptions:
    Problems(
        f"{trades.trades[part.trade]._where()} has several expiries left, and the volatility multiplier applies only "
        "to European options. Remove the trade, or the simulation's `volatility_multiplier`."
        for part in parts
        if len(part.days) > 1
    ).raise_any()
    variance = variances(law, next(iter(terms.values())).days[-1:] / DAYS_A_YEAR).item()
    reach = max(_REACH * np.sqrt(variance) + variance / 2, 1e-3)
    points = chebpts1(2 * int(np.ceil(1.5 + 2 * reach)) + 1)
    logs, variants = reach * points / points[-1], []
    for multiplier in np.exp(logs).tolist():
        options = []
        for part, priced in zip(parts, base.parts, strict=True):
            model, own = models[part.currency], terms[part.currency]
            assert isinstance(model, HullWhite), "wiring refuses any other"
            if part.form == Form.CAPLETS:
                options.append(_caplets(priced, part, _scaled(model, multiplier), own))
            elif part.days.size:
                swap = underlying(part, flow_prices.function(part.flows, discount, projection, spots), model)
                tables = _european(swap, part.size, multiplier, model, own)
                options.append(replace(priced, plain=tables, gated=StateTables.joined([]), running=[]))
        netted = {
            name: StateTables.joined([each.plain for each in options if each.currency == name]).summed()
            for name in base.netted
        }
        variants.append(RateOptionPricer(base.present, options, netted))
    return MultipliedOptions(base.present, base, law, logs, tuple(variants))


def _scaled(model: HullWhite, multiplier: float) -> HullWhite:
    name = "sigma" if model.alpha is None else "alpha"
    return model.replace(**{name: tuple(multiplier * each for each in getattr(model, name))})


def _caplets(priced: PricedPart, part: Part, scaled: HullWhite, terms: RateTerms) -> PricedPart:
    """The model sets only the deviations, and `terms` the forwards."""
    assert priced.paid is not None
    tables, running = on_each_date(priced.paid, part.days, scaled, terms)
    return replace(priced, plain=tables, running=running)


def _european(
    swap: Underlying, size: float, multiplier: float, model: HullWhite, terms: RateTerms
) -> StateTables:
    """With b, r and s as in a rollback, a payment's loading l leaves it the deviation l s, here multiplied."""
    dates, loadings = np.flatnonzero(terms.days < swap.days[0]), swap.loadings[0]
    at_expiry = state_variance(model, swap.days / DAYS_A_YEAR)
    move = Moves.of(model.reversion, swap.days[0] - terms.days[dates], terms.variance[dates], at_expiry)
    cells = cells_for(move.width * min(multiplier, 1.0), move.loading + move.decay * np.abs(loadings).max())
    tables = []
    for date, b, r, s, count in zip(dates.tolist(), *move[:3], cells, strict=True):
        states = knots(count)[:, None]
        forwards = swap.values[0] * np.exp(
            -b * (states + b / 2) - loadings * r * (states + b + loadings * r / 2)
        )
        prices = [
            option_prices(each, np.broadcast_to(multiplier * s * loadings, each.shape))
            for each in np.array_split(forwards, count // _STATES_AT_ONCE + 1)
        ]
        tables.append(StateTables.through(size * np.concatenate(prices)[None], date))
    return StateTables.joined(tables)
