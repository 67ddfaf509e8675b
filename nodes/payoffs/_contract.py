"""A recorded payoff on today's market: all that its paths need, without a curve."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xvagraph._arrays import Floats, Ints
from xvagraph._errors import InputError, Problems
from xvagraph.dates._day_counts import year_fraction
from xvagraph.dates._tenors import DAYS_A_YEAR, day_number
from xvagraph.graph._nodes import node
from xvagraph.inputs._conventions import Index
from xvagraph.inputs._fixings import Fixings
from xvagraph.inputs._observables import OBSERVATIONS, Step
from xvagraph.inputs._scripts import Program
from xvagraph.nodes.market._curve import Curve
from xvagraph.nodes.market._forward_curve import ForwardCurve
from xvagraph.nodes.market._price_curve import PriceCurve
from xvagraph.nodes.model._curve_law import CurveLaw

MOST_MEMORY = 24


@dataclass(frozen=True)
class Contract:
    """A `program` whose observations have become:

    - "bond" (currency, maturity, forward price) and "rate" (currency, start, end, forward growth, accrual);
    - "ratio" (numerator, denominator, forward price), of the deflators of a currency or asset and a currency.

    A flow is `settled` on the day from which its amount is known and no exercise can cancel it. `levels` has
    S(0) P(0, day) of each currency for every day. A path must remember a step from its own day until `memory`
    says. `sign` is 1 if the trade's value cannot be negative, -1 if it cannot be positive, and otherwise 0.
    """

    trade: str
    program: Program
    settled: Ints
    levels: dict[str, Floats]
    memory: Ints
    sign: int
    assets: dict[str, str]
    laws: dict[str, CurveLaw]

    @property
    def last_open(self) -> int:
        """From this day on, nothing is left to estimate."""
        return int(max((*self.settled, *(each.day for each in self.program.rights)), default=0))

    def remembered(self, day: int) -> Ints:
        """The steps that carry a path's past on a day. What is observed on the day itself is in the states."""
        steps = self.program.steps
        live = np.flatnonzero(self.memory > day)
        return live[[0 < steps[n].day <= day - (not steps[n].inputs) for n in live]] if live.size else live


@dataclass(frozen=True)
class _Today:
    date: dt.date
    discount: Mapping[str, Curve]
    projection: Mapping[str, Curve]
    spots: Mapping[str, float]
    forwards: Mapping[str, ForwardCurve | PriceCurve]
    assets: Mapping[str, str]
    indices: Mapping[str, Index]
    fixings: Mapping[str, Fixings]

    def resolved(self, step: Step) -> Step:
        day, name, *more = step.terms
        date = self.date + dt.timedelta(day)
        # As for a swap's coupon, today's fixing of a rate counts if it is there.
        if day <= 0 and (known := self._fixing(step, date)) is not None and (day or step.operation == "rate"):
            return Step("constant", (), (known,), 0)
        if day < 0:
            wanted = {"fx": f"fx/{name}{''.join(map(str, more))}", "bond": f"a bond in {name}"}
            remedy = "Write it as a number" if step.operation == "bond" else "Add it to the fixings"
            raise InputError(
                f"it needs {wanted.get(step.operation, name)} on {date}, which is past. {remedy}."
            )
        if step.operation == "bond":
            return replace(step, terms=(name, more[0], self._level(name, more[0]) / self._level(name, day)))
        if step.operation == "fx":
            return Step("ratio", (), (name, more[0], self._level(name, day) / self._level(more[0], day)), day)
        if step.operation == "price":
            return Step("ratio", (), (name, self.assets[name], self._forward(name, date)), day)
        index, origin = self.indices[name], day_number(self.date)
        period = index._periods(np.array([origin + day]))
        days = np.concatenate(period) - origin
        start, end = self.projection[name].discount(days / DAYS_A_YEAR).tolist()
        accrual = year_fraction(*period, index.day_count).item()
        return replace(step, terms=(index.currency, *days.tolist(), start / end, accrual))

    def _fixing(self, step: Step, date: dt.date) -> float | None:
        for name, power in fixing_names(step).items():
            if name in self.fixings and date in self.fixings[name].rates:
                return self.fixings[name].rates[date] ** power
        return None

    def _level(self, currency: str, day: int) -> float:
        return self.spots[currency] * float(
            self.discount[currency].discount(np.array([day / DAYS_A_YEAR]))[0]
        )

    def _forward(self, asset: str, date: dt.date) -> float:
        if isinstance(curve := self.forwards[asset], ForwardCurve):
            return float(curve.forward(np.array([(date - self.date).days / DAYS_A_YEAR]))[0])
        if np.isnan(price := float(curve.on(np.array([day_number(date)]))[0])):
            raise InputError(f'it needs "{asset}" on {date}, after its last quote. Add a longer one.')
        return price


def fixing_names(step: Step) -> dict[str, int]:
    """The histories that can give a past observation, each with the power to raise it to."""
    if step.operation == "fx":
        _, first, second = step.terms
        return {f"fx/{first}{second}": 1, f"fx/{second}{first}": -1}
    return {step.terms[1]: 1} if step.operation in ("rate", "price") else {}


@node(stage="valuation")
def contract(
    trade: str,
    program: Program,
    today: dt.date,
    discount: Mapping[str, Curve],
    projection: Mapping[str, Curve],
    spots: Mapping[str, float],
    forwards: Mapping[str, ForwardCurve | PriceCurve],
    assets: Mapping[str, str],
    laws: Mapping[str, CurveLaw],
    indices: Mapping[str, Index],
    fixings: Mapping[str, Fixings],
) -> Contract:
    """`assets` has the currency of each."""
    market, problems = (
        _Today(today, discount, projection, spots, forwards, assets, indices, fixings),
        Problems(),
    )
    steps = list(program.steps)
    for place, step in enumerate(steps):
        if step.operation in OBSERVATIONS:
            with problems.gather(f'trade "{trade}"'):
                steps[place] = market.resolved(step)
    problems.raise_any()
    program = replace(program, steps=tuple(steps))
    exits = np.array([0, *(each.day for each in program.rights)])
    settled = np.array(
        [max(steps[each.amount].day, exits[exits < each.day].max()) for each in program.flows], np.int64
    )
    memory = np.zeros(len(steps), np.int64)
    for step in steps:
        for each in step.inputs:
            memory[each] = max(memory[each], step.day)
    due = *settled, *exits[1:]
    for payment, day in zip((*program.flows, *program.rights), due, strict=True):
        memory[payment.amount] = max(memory[payment.amount], day)
    times = np.arange(program.last_day + 1) / DAYS_A_YEAR
    levels = {name: spots[name] * curve.discount(times) for name, curve in discount.items()}
    found = Contract(trade, program, settled, levels, memory, _sign(program), dict(assets), dict(laws))
    if not program.values and any(len(found.remembered(day)) > MOST_MEMORY for day in program.days):
        raise InputError(
            f'trade "{trade}": its payoff must remember more than {MOST_MEMORY} amounts of a path at once. '
            "Build its sums and extremes in order of date."
        )
    return found


def _sign(program: Program) -> int:
    """A party can always let its own rights lapse, so only those of the other can turn the value against it."""
    signs = signs_of(program.steps)
    for sign in 1, -1:
        if all(-sign not in signs[e.amount] for e in (*program.flows, *program.rights) if e.party != sign):
            return sign
    return 0


def signs_of(steps: Sequence[Step]) -> list[set[int]]:
    """Which of 1 and -1 the sign of each step can be, as far as its operations show."""
    signs: list[set[int]] = []
    for step in steps:
        name, given = step.operation, [signs[each] for each in step.inputs]
        if name == "constant":
            found = {int(np.sign(step.terms[0]))} - {0}
        elif name in ("bond", "ratio", "exp", "sqrt", "absolute", "square", "ndtr") or name.startswith(
            ("less", "greater", "logical", "equal", "not_equal")
        ):
            found = {1}
        elif name in ("add", "where"):
            found = given[-2] | given[-1]
        elif name in ("subtract", "negative"):
            found = {-each for each in given[-1]}.union(*given[:-1])
        elif name in ("multiply", "divide"):
            found = {first * second for first in given[0] for second in given[1]}
        elif name in ("maximum", "minimum"):
            found = (given[0] & given[1]) | ((given[0] | given[1]) & {1 if name == "maximum" else -1})
        else:
            found = {1} if name == "power" and -1 not in given[0] else {1, -1}
        signs.append(found)
    return signs
