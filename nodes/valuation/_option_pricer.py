"""Rate options on paths: tables looked up at the rate, exercise, and the coupons that are running."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from xvagraph._arrays import Bools, Floats, Ints
from xvagraph.nodes.valuation._growth_maps import GrowthMap, growth_map
from xvagraph.nodes.valuation._option_coupons import Coupons, Running
from xvagraph.nodes.valuation._pricers import PathFlow, PathMarket, Pricer
from xvagraph.nodes.valuation._state_tables import StateTables, standardised


@dataclass(frozen=True)
class Exercise:
    """For each of `days`: the path's standardised rate, and tables in it.

    The holder exercises on the first day with a positive gain or, unless `once`, on each. `cash` is what that
    pays the bank, in the option's currency.
    """

    days: Ints
    states: GrowthMap
    gains: StateTables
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


class _Paths:
    """One currency on one block of paths."""

    def __init__(self, market: PathMarket, currency: str) -> None:
        self.terms, self.state = market.terms[currency], market.currencies[currency]

    @cached_property
    def standardised(self) -> Floats:
        return standardised(self.state.rate, self.terms.variance)

    def gates(self, exercise: Exercise | None) -> Floats | None:
        """1 where a path passes a gate and else 0, as [gate, path]. A negative gate counts from the end."""
        if exercise is None or not exercise.once:
            return None
        done = np.logical_or.accumulate(exercise.gains.at(exercise.states.logs(self.state)) > 0)
        return np.concatenate([np.ones_like(done[:1]), done, ~done[::-1]], dtype=float)

    def add_tables(self, total: Floats, tables: StateTables, gates: Floats | None = None) -> None:
        states = self.standardised
        for rows, values in tables.looked_up(lambda rows: states[tables.date[rows]], states.shape[1]):
            self._add(total, values, tables.date[rows], tables.gate[rows], gates)

    def add_running(self, total: Floats, running: Running, gates: Floats | None) -> None:
        self._add(total, running.values(self.state), running.date, running.gate, gates, running.sign)

    def _add(
        self, total: Floats, values: Floats, dates: Ints, gate: Ints, gates: Floats | None, sign: float = 1.0
    ) -> None:
        # Dates can repeat, which an indexed sum would not add up. Most follow each other, behind one gate.
        cuts = ((dates[1:] != dates[:-1] + 1) | (gate[1:] != gate[:-1])).nonzero()[0] + 1
        for first, last in pairwise([0, *cuts.tolist(), len(dates)]):
            run, found = slice(dates[first], dates[last - 1] + 1), values[first:last]
            found *= self.state.deflator[run]
            if gates is not None:
                found *= gates[gate[first]]
            (np.add if sign > 0 else np.subtract)(total[run], found, out=total[run])


@dataclass(frozen=True)
class RateOptionPricer(Pricer):
    """`netted` has the sum of each currency's `plain` tables, so that a netting set looks them up once."""

    parts: list[PricedPart]
    netted: Mapping[str, StateTables]

    def add_values(self, market: PathMarket, rows: Ints, totals: Floats) -> None:
        currencies = {name: _Paths(market, name) for name in self.netted}
        if is_netted := rows.min() == rows.max() >= 0:
            for name, tables in self.netted.items():
                currencies[name].add_tables(totals[rows[0]], tables)
        for part in self.parts:
            if rows[part.trade] < 0:
                continue
            paths, total = currencies[part.currency], totals[rows[part.trade]]
            if not is_netted:
                paths.add_tables(total, part.plain)
            if len(part.gated.date) or part.running:
                gates = paths.gates(part.exercise)
                paths.add_tables(total, part.gated, gates)
                for each in part.running:
                    paths.add_running(total, each, gates)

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
        states, gates = exercise.states.logs(paths.state)[due], paths.gates(exercise)
        amounts = exercise.cash.take(due).at(states) * (exercise.gains.take(due).at(states) > 0)
        if gates is not None:
            amounts *= gates[-due]
        yield from ((0, day, each) for day, each in zip(exercise.days[due], amounts, strict=True))
