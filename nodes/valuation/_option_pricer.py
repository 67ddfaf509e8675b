"""Rate options on paths: tables looked up at the rate, exercise, and the coupons that are running."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from xvagraph._arrays import Bools, Floats, Ints
from xvagraph.nodes.valuation._growth_maps import GrowthMap, growth_map
from xvagraph.nodes.valuation._option_coupons import Coupons, Running
from xvagraph.nodes.valuation._pricers import PathFlow, PathMarket, Pricer
from xvagraph.nodes.valuation._rollback import Region
from xvagraph.nodes.valuation._state_tables import StateTables, standardised


@dataclass(frozen=True)
class Exercise:
    """For each of `days`: the path's standardised rate, and where in it an exercise gains.

    The holder exercises on the first day in that region or, unless `once`, on each. `cash` is what that
    pays the bank, in the option's currency.
    """

    days: Ints
    states: GrowthMap
    region: Region
    cash: StateTables | None
    once: bool


@dataclass(frozen=True)
class PricedPart:
    """A part of a trade. Its value is that of `plain`, which all paths hold, plus `gated` and `running`.

    `paid` has each coupon as seen on the last date, with the `leg` that it belongs to.
    """

    trade: int
    currency: str
    plain: StateTables
    gated: StateTables
    running: list[Running]
    exercise: Exercise | None
    paid: Coupons | None
    leg: Ints

    @property
    def dates(self) -> int:
        """It has a value on the first so many."""
        dates = self.plain.date, self.gated.date, *(each.date for each in self.running)
        return 1 + max(int(each.max(initial=-1)) for each in dates)


class _Paths:
    """One currency on one block of paths. Its sums are over the deflator, as [date, path]."""

    def __init__(self, market: PathMarket, currency: str, dates: int = 0) -> None:
        """Tables are read on the first so many `dates`."""
        self.terms, self.state = market.terms[currency], market.currencies[currency]
        self._standardised = standardised(self.state.rate[:dates], self.terms.variance[:dates])

    def gates(self, exercise: Exercise | None) -> Floats | None:
        """1 where a path passes a gate and else 0, as [gate, path]. A negative gate counts from the end."""
        if exercise is None or not exercise.once:
            return None
        done = np.logical_or.accumulate(exercise.region.holds(exercise.states.logs(self.state)))
        return np.concatenate([np.ones_like(done[:1]), done, ~done[::-1]], dtype=float)

    def add_tables(self, sums: Floats, tables: StateTables, gates: Floats | None = None) -> None:
        states = self._standardised
        for rows, values in tables.looked_up(lambda rows: states.take(tables.date[rows], 0), states.shape[1]):
            _add(sums, values, tables.date[rows], tables.gate[rows], gates)

    def add_gated(self, sums: Floats, part: PricedPart) -> None:
        if len(part.gated.date) or part.running:
            gates = self.gates(part.exercise)
            self.add_tables(sums, part.gated, gates)
            for each in part.running:
                _add(sums, each.values(self.state), each.date, each.gate, gates, each.sign)


def _add(
    sums: Floats, values: Floats, dates: Ints, gate: Ints, gates: Floats | None, sign: float = 1.0
) -> None:
    if gates is not None:
        values *= gates[gate[0] if len(set(gate.tolist())) == 1 else gate]
    # Dates can repeat, which an indexed sum would not add up. Most follow each other.
    at = dates.tolist()
    cuts = [k for k in range(1, len(at)) if at[k] != at[k - 1] + 1]
    for first, last in pairwise([0, *cuts, len(at)]):
        run = sums[at[first] : at[last - 1] + 1]
        (np.add if sign > 0 else np.subtract)(run, values[first:last], out=run)


@dataclass(frozen=True)
class RateOptionPricer(Pricer):
    """`netted` has the sum of each currency's `plain` tables, so that a netting set looks them up once."""

    parts: list[PricedPart]
    netted: Mapping[str, StateTables]

    def add_values(self, market: PathMarket, rows: Ints, totals: Floats) -> None:
        is_netted = rows.min() == rows.max()
        for name, netted in self.netted.items():
            parts = [each for each in self.parts if each.currency == name and rows[each.trade] >= 0]
            paths = _Paths(market, name, dates := max((each.dates for each in parts), default=0))
            for together in [parts] if is_netted and parts else ([each] for each in parts):
                sums = np.zeros((dates, market.paths))
                paths.add_tables(sums, netted if is_netted else together[0].plain)
                for part in together:
                    paths.add_gated(sums, part)
                sums *= paths.state.deflator[:dates]
                totals[rows[together[0].trade], :dates] += sums

    def flows(self, market: PathMarket, wanted: Callable[[Ints], Bools]) -> Iterator[PathFlow]:
        currencies = {name: _Paths(market, name) for name in self.netted}
        for part in self.parts:
            for leg, day, amounts in _flows(part, currencies[part.currency], wanted):
                yield PathFlow(part.trade, int(leg), part.currency, int(day), amounts)


def _flows(
    part: PricedPart, paths: _Paths, wanted: Callable[[Ints], Bools]
) -> Iterator[tuple[int, int, Floats]]:
    exercise = part.exercise
    if part.paid is not None and (due := np.flatnonzero(wanted(part.paid.flows.pay))).size:
        coupons, gates = part.paid.take(due), paths.gates(exercise)
        amounts = coupons.amounts(growth_map(coupons.flows, paths.terms, coupons.date).logs(paths.state))
        if gates is not None:
            amounts *= gates[coupons.gate]
        yield from zip(part.leg[due], coupons.flows.pay, amounts, strict=True)
    if (
        exercise is not None
        and exercise.cash is not None
        and (due := np.flatnonzero(wanted(exercise.days))).size
    ):
        states, gates = exercise.states.logs(paths.state), paths.gates(exercise)
        amounts = exercise.cash.take(due).at(states[due]) * exercise.region.holds(states)[due]
        if gates is not None:
            amounts *= gates[-due]
        yield from ((0, day, each) for day, each in zip(exercise.days[due], amounts, strict=True))
