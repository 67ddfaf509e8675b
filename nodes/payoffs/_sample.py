"""A contract on one block of paths. Dates are positions in that block's timeline, and values are discounted."""

import datetime as dt
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from xvagraph._arrays import Bools, Floats
from xvagraph._errors import InputError
from xvagraph.inputs._observables import Step, function_named
from xvagraph.inputs._scripts import Payment
from xvagraph.nodes.payoffs._contract import Contract
from xvagraph.nodes.valuation._pricers import PathMarket

#: Gives the values of the "interpolated" step at a place, from its states [state, path].
Interpolator = Callable[[int, Floats], Floats]


class Sample:
    """Each step is worked out on its own day from that day's market, so nothing here can see a path's future."""

    def __init__(
        self, contract: Contract, market: PathMarket, interpolator: Interpolator | None = None
    ) -> None:
        self.contract, self.market, self._interpolator = contract, market, interpolator
        self.days: list[int] = market.timeline.days.tolist()
        self._date = {day: date for date, day in enumerate(self.days)}
        program = self._program = contract.program
        self._pay = np.array([each.day for each in program.flows], np.int64)
        #: The currency in which values are estimated, which keeps its spot out of the states.
        paid = [each.currency for each in (*program.rights, *program.flows)]
        self._currency = program.currency if program.values or not paid else paid[-1]
        self._values = self._evaluated()

    def _evaluated(self) -> dict[int, Floats]:
        """A step that is neither an amount nor remembered is dropped after its last use."""
        program, values = self._program, dict[int, Floats]()
        amounts = {*(each.amount for each in (*program.flows, *program.rights)), *program.values.values()}
        last_use = {each: place for place, step in enumerate(program.steps) for each in step.inputs}
        with np.errstate(all="ignore"):  # the branch that `where` discards may well divide by zero
            for place, step in enumerate(program.steps):
                if step.day in self._date and all(each in values for each in step.inputs):
                    found = self._step(place, step, [values[each] for each in step.inputs])
                    values[place] = np.broadcast_to(np.asarray(found, float), self.market.paths)
                for each in set(step.inputs) - amounts:
                    if (
                        last_use[each] == place
                        and not 0 < program.steps[each].day < self.contract.memory[each]
                    ):
                        values.pop(each, None)
        for place in sorted(amounts & values.keys()):
            if not np.isfinite(values[place]).all():
                date = self.market.timeline.today + dt.timedelta(program.steps[place].day)
                raise InputError(
                    f'trade "{self.contract.trade}": an amount that is set on {date} is not finite on some paths. '
                    "Look for a division by zero, or the log or root of a negative number."
                )
        return values

    def _step(self, place: int, step: Step, inputs: list[Floats]) -> Floats | float:
        market, date = self.market, self._date[step.day]
        match step.operation, step.terms:
            case "constant", (float(value),):
                return value
            case "ratio", (top, bottom, float(forward)):
                return forward * self._deflator(top, date) / self._deflator(bottom, date)
            case "bond", (currency, maturity, float(forward)):
                return forward * self._bond(currency, date, maturity) / self._deflator(currency, date)
            case "rate", (currency, start, end, growth, accrual):
                opens, closes = market.bonds(currency, date, np.array([start, end]))
                rate: Floats = (growth * opens / closes - 1) / accrual
                return rate
            case "interpolated", _:
                assert self._interpolator is not None
                return self._interpolator(place, np.reshape(inputs, (len(inputs), market.paths)))
        function = function_named(step.operation)
        assert function is not None
        found: Floats = function(*inputs)
        return found

    def _deflator(self, owner: str, date: int) -> Floats:
        found: Floats = self._deflators[owner][date]
        return found

    @cached_property
    def _deflators(self) -> dict[str, Floats]:
        return {
            each: self.market.state(each, "deflator")
            for each in (*self.contract.levels, *self.contract.assets)
        }

    def _bond(self, currency: str, date: int, maturity: int) -> Floats:
        found: Floats = self.market.bonds(currency, date, np.array([maturity]))[0]
        return found

    # -- what is known

    def amount(self, payment: Payment) -> Floats:
        return self._values[payment.amount]

    def worth(self, payment: Payment, date: int) -> Floats:
        """Of a payment whose amount is known on the date."""
        unit = (
            self._bond(payment.currency, date, payment.day)
            * self.contract.levels[payment.currency][payment.day]
        )
        found: Floats = self.amount(payment) * unit
        return found

    def settling(self, date: int) -> Iterator[Payment]:
        return (self._program.flows[n] for n in np.flatnonzero(self.contract.settled == self.days[date]))

    def settled_value(self, date: int) -> Floats:
        """Of the later flows that are settled by the date."""
        day, total = self.days[date], np.zeros(self.market.paths)
        for n in np.flatnonzero((self.contract.settled <= day) & (day < self._pay)):
            total += self.worth(self._program.flows[n], date)
        return total

    def stated_value(self, date: int) -> Floats:
        """By the user's own `future_value`."""
        day = self.days[date]
        return self.worth(Payment(day, self._program.values[day], self._currency, 0), date)

    def rights(self, date: int) -> list[Payment]:
        return [each for each in self._program.rights if each.day == self.days[date]]

    def exercised(self, date: int, continuation: Floats) -> list[tuple[Payment, Bools]]:
        """Each right of the date, with the paths that use it. Of two, the one listed first prevails."""
        found: list[tuple[Payment, Bools]] = []
        for right in reversed(self.rights(date)):
            used = right.party * (self.worth(right, date) - continuation) > 0
            continuation = np.where(used, self.worth(right, date), continuation)
            found = [(right, used), *((other, paths & ~used) for other, paths in found)]
        return found

    # -- what a regression reads

    def numeraire(self, date: int) -> Floats:
        return self._deflator(self._currency, date)

    def states(self, date: int) -> Floats:
        """All that the value can depend on, as [state, path], with the likeliest to matter first."""
        market, contract = self.market, self.contract
        quoted = [*contract.assets.items(), *((each, self._currency) for each in contract.levels)]
        prices = [self._deflator(a, date) / self._deflator(b, date) for a, b in quoted if a != b]
        rates = [each[date] for currency in contract.levels for each in market.rate_states(currency)]
        past = [self._values[place] for place in contract.remembered(self.days[date])]
        past = [np.where(np.isfinite(each), each, 0.0) for each in past]
        hidden = [each[date] for each in self._hidden]
        return np.array([*prices, *past, *hidden, *rates] if prices else [*rates, *past])

    @cached_property
    def _hidden(self) -> list[Floats]:
        """The models' states beside their prices, such as a variance."""
        found = []
        for owner in (*self.contract.assets, *(f"fx/{each}" for each in self.contract.levels)):
            tensor = self.market.assets.get(owner, self.market.scenarios)
            names = [
                e.removeprefix(f"{owner}/") for e in tensor["factor"].values if e.startswith(f"{owner}/")
            ]
            found += [self.market.state(owner, name) for name in names if name not in ("level", "deflator")]
        return found

    def claims(self, date: int) -> Floats:
        """Martingales [claim, path]: the assets, and each currency's bond for the last payment."""
        contract = self.contract
        held = [self._deflator(each, date) for each in contract.assets if each not in contract.laws]
        return np.array(
            [*held, *(self._bond(each, date, self._program.last_day) for each in contract.levels)]
        )

    def moves(self, date: int) -> Floats:
        """Gains [hedge, path] up to the next date, whose mean is zero whatever is known on this one."""
        contract, moves = self.contract, [*(self.claims(date + 1) - self.claims(date))]
        for currency in contract.levels:
            moves.append(self._deflator(currency, date + 1) - self._bond(currency, date, self.days[date + 1]))
        for asset, law in contract.laws.items():
            decays = law.decays(np.diff(self.market.timeline.times[date : date + 2]))[0]
            for name, decay in zip(law.states, decays, strict=True):
                factor = self.market.state(asset, name)
                moves.append(self._deflator(asset, date) * (factor[date + 1] - decay * factor[date]))
        return np.array(moves)
