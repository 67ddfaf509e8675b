"""The value of trades whose CSA leaves a part to be funded at a spread s over the collateral rate.

    W(t) = V(t) - E_t int_t^T D(t, u) s(u) (W(u) - C(W(u))) du

V is the value under full collateral, and C the collateral that the bank can use. Nobody defaults.
"""

from collections.abc import Mapping, Sequence
from typing import Annotated

import numpy as np
import xarray as xr

from xvagraph._arrays import Floats
from xvagraph.dates._tenors import DAYS_A_YEAR
from xvagraph.graph._dims import Dims
from xvagraph.graph._nodes import node
from xvagraph.inputs._agreements import CSA
from xvagraph.nodes._batches import Batches
from xvagraph.nodes._tensors import Timeline, Values, labels
from xvagraph.nodes.exposure._exposure import on_exposure_dates
from xvagraph.nodes.exposure._margin_rule import required, schedule, segregated
from xvagraph.nodes.funding._integral import date_weights
from xvagraph.nodes.valuation._prices import PresentValues

_BINS, _PATHS_A_BIN = 32, 16
#: Each one shrinks the error of a date's implicit step by the spread times half its period.
_ITERATIONS = 4


@node(stage="funding")
def unsecured_cost(
    value: Values,
    unit: Values,
    csa: CSA | None,
    spreads: Floats,
    trades: PresentValues,
    timeline: Timeline,
    batch: int,
) -> Batches:
    """V - W today: to first order, with V for W in the integral, and solved backwards on the paths.

    `unit` is the discounted value of one unit of the CSA's currency. The `spreads` of funding are over the
    set's own discount rate. What W lacks of V on a date is the regression of the later costs on V.
    """
    values, units = on_exposure_dates(value, timeline), on_exposure_dates(unit, timeline)
    days, end = timeline.days[timeline.exposure], trades.last_payment / DAYS_A_YEAR

    def unsecured(date: int, amounts: Floats) -> Floats:
        if csa is None:
            return amounts
        terms = schedule(csa, timeline.today, days[date : date + 1])
        held = required((amounts / units[date])[None], terms)
        left: Floats = amounts - (held - np.maximum(segregated(held, terms), 0))[0] * units[date]
        return left

    # Each is [first order or solved, path].
    costs, funded = np.zeros((2, 2, values.shape[1]))
    for date in reversed(range(len(days))):
        span = days[date : date + 2] / DAYS_A_YEAR
        early, late = date_weights(spreads[date], span, end) if len(span) == 2 else (0.0, 0.0)
        costs += late * funded
        ahead = values[date] - _expected(costs[1], values[date], units[date])
        funded[:] = unsecured(date, values[date])
        for _ in range(_ITERATIONS):
            funded[1] = unsecured(date, ahead - early * funded[1])
        costs += early * funded
    return Batches.of(costs, batch)


def _expected(costs: Floats, values: Floats, unit: Floats) -> Floats:
    """E[cost | value], from the means of equally filled bins. It keeps the mean of the costs."""
    given, wanted = values / unit, costs / unit
    bins = np.array_split(np.argsort(given, kind="stable"), max(min(_BINS, len(given) // _PATHS_A_BIN), 1))
    knots, means = (np.array([each[paths].mean() for paths in bins]) for each in (given, wanted))
    fit = np.interp(given, knots, means) * unit
    found: Floats = fit + (costs - fit).mean() * unit / unit.mean()
    return found


@node(stage="funding")
def partial_collateral_table(
    costs: Mapping[str, Sequence[Batches]], values: Mapping[str, Sequence[PresentValues]]
) -> Annotated[xr.Dataset, Dims("netting_set")]:
    """The lists are by collateral group."""
    npv = np.array([sum(each.npv.sum() for each in values[name]) for name in costs])
    counts = next(iter(costs.values()))[0].counts
    totals = Batches(counts, np.array([sum(each.means for each in groups) for groups in costs.values()]))
    columns = {"npv": npv}
    for place, name in enumerate(("first_order", "funded")):
        columns |= {name: npv - totals[:, place].mean(), f"{name}_se": totals[:, place].error()}
    return xr.Dataset({k: ("netting_set", v) for k, v in columns.items()}, {"netting_set": labels(costs)})
