"""Today's prices of European rate options on a non-recombining tree of the whole curve.

A step of length k from t moves the log of each discounted bond by -e S - ln cosh S, for e = 1 or -1 with equal
chances. S = sqrt(k) (V(t, T) - V(t, t + k)), where V is the bond's volatility at the start of the step. So every bond
is a martingale on the tree, however few the steps. A model with two motions makes one such move for each.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated

import numpy as np
import xarray as xr

from xvagraph._arrays import Floats
from xvagraph._errors import InputError, Problems
from xvagraph.dates._tenors import DAYS_A_YEAR
from xvagraph.graph._dims import Dims
from xvagraph.graph._nodes import node
from xvagraph.inputs._book import TradeGroup
from xvagraph.inputs._models import RateModel
from xvagraph.nodes._tensors import labels
from xvagraph.nodes.market._curve import Curve
from xvagraph.nodes.model._gaussian import bond_loadings, factor_loadings, factor_option_prices
from xvagraph.nodes.valuation._flows import Kind
from xvagraph.nodes.valuation._option_terms import Form, Part
from xvagraph.nodes.valuation._prices import Claims, flow_prices
from xvagraph.nodes.valuation._rate_options import part_claims
from xvagraph.nodes.valuation._two_state_options import split

#: Steps times motions. Each one doubles the leaves.
MOST_BRANCHINGS = 16


def step_lengths(expiry: float, steps: int) -> Floats:
    """They grow evenly, to twice the first."""
    return np.linspace(1, 2, steps) * expiry / (1.5 * steps)


def leaves(model: RateModel, expiry: float, maturities: Floats, steps: int) -> Floats:
    """ln(D P(expiry, T) / P(0, T)) as [leaf, maturity]. The leaves are equally likely."""
    lengths, drift = step_lengths(expiry, steps), model._drift()
    starts = lengths.cumsum() - lengths
    volatilities = model._volatilities(starts + 1e-12)  # after any jump at the start
    logs = np.zeros((1, len(maturities)))
    for step, (start, length) in enumerate(zip(starts, lengths, strict=True)):
        bonds = bond_loadings(drift, np.maximum(maturities - start, length)) - bond_loadings(drift, length)
        for move in np.sqrt(length) * (bonds @ volatilities[:, :, step]).T:
            logs = np.concatenate([logs - move, logs + move]) - np.log(np.cosh(move))
    return logs


@node(stage="valuation")
def tree_prices(
    trades: TradeGroup,
    parts: Sequence[Part],
    discount: Mapping[str, Curve],
    projection: Mapping[str, Curve],
    model: RateModel,
    steps: int,
) -> Annotated[xr.Dataset, Dims("trade")]:
    """Each trade's value on the `tree` and its `exact` value in the model, in its own currency."""
    motions = model._volatilities(np.zeros(1)).shape[1]
    if not 2 <= steps <= MOST_BRANCHINGS // motions:
        raise InputError(
            f"A tree of this model has from 2 to {MOST_BRANCHINGS // motions} steps, not {steps}. Change `steps`."
        )
    problems, prices = Problems(), np.zeros((2, len(trades.trades)))
    for part in parts:
        flows = part_claims(
            part, flow_prices.function(part.flows, discount, projection, dict.fromkeys(discount, 1.0))
        )
        with problems.gather(trades.trades[part.trade]._where()):
            if part.form == Form.SWAP:
                prices[:, part.trade] += part.size * (flows.known + flows.floating) @ flows.discount
            for day, entered in _options(part, flows):
                prices[:, part.trade] += part.size * _option(entered, day / DAYS_A_YEAR, model, steps)
    problems.raise_any()
    columns = {"tree": ("trade", prices[0]), "exact": ("trade", prices[1])}
    return xr.Dataset(columns, {"trade": labels(each.id for each in trades.trades)})


def _options(part: Part, flows: Claims) -> Iterator[tuple[int, Claims]]:
    if len(part.days) > 1:
        raise InputError("it has several expiries, and a tree takes one. Price it with `xva`.")
    if part.days.size:
        yield part.days.item(), flows
    if part.form == Form.CAPLETS:
        if np.any(flows.kind == Kind.OVERNIGHT):
            raise InputError("its rate is not set on one day, as a tree needs. Price it with `xva`.")
        yield from ((int(day), flows.take(slice(row, row + 1))) for row, day in enumerate(flows.fixing))


def _option(flows: Claims, expiry: float, model: RateModel, steps: int) -> Floats:
    values, payments = split(flows)
    maturities, places = np.unique([payments.pay, payments.start, payments.end], return_inverse=True)
    logs, payoff = leaves(model, expiry, maturities, steps), 0.0
    for value, (pay, start, end) in zip(values, places.T, strict=True):
        payoff += value * np.exp(logs[:, pay] + logs[:, start] - logs[:, end])
    exact = factor_option_prices(values[None], factor_loadings(model, np.array(expiry), payments)[None])
    return np.append(np.maximum(payoff, 0.0).mean(), exact)
