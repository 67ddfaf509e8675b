"""The plain pricer's growth factors on chosen dates, as a linear map of the path that is made without one."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from xvagraph._arrays import Floats, Ints
from xvagraph.nodes.scenarios._scenarios import State
from xvagraph.nodes.valuation._flows import Kind
from xvagraph.nodes.valuation._prices import Claims
from xvagraph.nodes.valuation._rate_terms import RateTerms


@dataclass(frozen=True)
class GrowthMap:
    """ln g = `drift` + a sparse matrix times the path's `moves`. The matrix is stored by rows."""

    weights: Floats
    columns: Ints
    bounds: Ints
    drift: Floats

    def logs(self, moves: Floats) -> Floats:
        """As [flow, path]."""
        matrix = csr_array((self.weights, self.columns, self.bounds), shape=(len(self.drift), len(moves)))
        logs: Floats = np.asarray(matrix @ moves)
        logs += self.drift[:, None]
        return logs


def moves(state: State, terms: RateTerms) -> Floats:
    """The rate on each date, then its innovations, then the bridge factors, as [move, path]."""
    return np.concatenate([state.rate, terms.innovations(state.rate), state.bridge])


def growth_map(flows: Claims, terms: RateTerms, date: Ints | int) -> GrowthMap:
    """What `log_growths` gives for each flow on its own `date`."""
    count, floats = len(terms.days), flows.kind != Kind.KNOWN
    settled = np.where(flows.kind == Kind.OVERNIGHT, flows.end, flows.fixing)
    base = np.minimum(date, terms.after(flows.fixing) - 1) * floats
    steps = (np.minimum(date, np.searchsorted(terms.days, settled)) - base) * floats
    bounds = np.append(0, np.cumsum(1 + 2 * steps))
    weights, columns = np.empty(bounds[-1]), np.empty(bounds[-1], np.int64)

    loading, drift = terms.growth_terms(flows, base)
    weights[bounds[:-1]], columns[bounds[:-1]] = loading[:, 0], base
    row = np.repeat(np.arange(len(steps)), steps)
    number = np.arange(len(row)) - np.repeat(np.cumsum(steps) - steps, steps)
    step, place = base[row] + 1 + number, bounds[row] + 1 + 2 * number
    loading, bridge, drifts = terms.fixing_terms(flows.take(row), step)
    weights[place], weights[place + 1] = loading[:, 0], bridge
    columns[place], columns[place + 1] = count + step, 2 * count + step
    return GrowthMap(weights, columns, bounds, drift + np.bincount(row, drifts, len(steps)))


def state_map(days: Ints, variance: Floats, terms: RateTerms) -> GrowthMap:
    """A map whose `logs` are the standardised rate on `days`, where the rate has that `variance`.

    A deposit that starts on the day it is fixed has ln g = l x + l^2 y / 2. Taking x from that gives an
    exercise the very rate that a coupon fixed on the same day sees.
    """
    unused, end = np.zeros(len(days)), days + 365
    deposits = Claims(days, days, np.full(len(days), Kind.TERM), end, days, days, end, unused, unused, unused)
    growth, loading = growth_map(deposits, terms, len(terms.days) - 1), terms.loading(end - days)
    scale = 1 / (loading * np.sqrt(np.where(variance > 0, variance, np.inf)))
    return GrowthMap(
        growth.weights * np.repeat(scale, np.diff(growth.bounds)),
        growth.columns,
        growth.bounds,
        (growth.drift - loading**2 * variance / 2) * scale,
    )
