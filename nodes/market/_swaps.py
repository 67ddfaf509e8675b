"""Fixed/float swaps in the form that curves are built from and swaptions are written on."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from xvagraph._arrays import Floats
from xvagraph._errors import InputError
from xvagraph.dates._calendars import calendar
from xvagraph.dates._tenors import DAYS_A_YEAR, date_of
from xvagraph.inputs._book import TradeGroup
from xvagraph.inputs._conventions import Index
from xvagraph.inputs._trades import Swap
from xvagraph.nodes.market._curve import Curve
from xvagraph.nodes.valuation._cash_flows import cash_flows
from xvagraph.nodes.valuation._flows import CashFlows, Kind

#: Positions of the legs in `CashFlows.leg`.
PAY, RECEIVE = 0, 1


@dataclass(frozen=True)
class Payments:
    """Each pays `amount` times the growth of one index from `start` to `end`, at `pay`. Times are in years.

    A known amount has `start` = `end`. The growth is set at `fixing`, or day by day if `overnight`.
    """

    amount: Floats
    pay: Floats
    fixing: Floats
    start: Floats
    end: Floats
    overnight: bool = False

    @classmethod
    def of(cls, flows: CashFlows, sign: float = 1.0) -> Self:
        """Flows on at most one index, each split into its known and its growing part."""
        assert not np.any(flows.kind == Kind.DISCOUNTED), "a FRA is no swap"
        if any(each is not None for each in (flows.convex, flows.until, flows.fx_value)):
            raise InputError(
                f'The swap "{flows.trades[0]}" averages, fixes in arrears, resets or has a break, which has no '
                "closed form here. Remove those terms, or simulate the swap on its own."
            )
        grows = flows.kind != Kind.KNOWN
        zeros = np.zeros(flows.pay.size)
        fixing, start, end = (
            np.append(zeros, days[grows]) for days in (flows.fixing, flows.start, flows.end)
        )
        pay = np.append(flows.pay, flows.pay[grows])
        pay, fixing, start, end = np.array([pay, fixing, start, end]) / DAYS_A_YEAR
        amount = sign * np.append(flows.fixed, flows.floating[grows])
        return cls(amount, pay, fixing, start, end, bool(np.any(flows.kind == Kind.OVERNIGHT)))

    def plus(self, scale: float, known: "Payments") -> "Payments":
        """These payments, and a multiple of some known ones."""
        return Payments(
            np.append(self.amount, scale * known.amount),
            np.append(self.pay, known.pay),
            np.append(self.fixing, known.fixing),
            np.append(self.start, known.start),
            np.append(self.end, known.end),
            self.overnight,
        )

    def values(self, discount: Curve, projection: Curve) -> Floats:
        """Today's value of each: amount * P(pay) * P_index(start) / P_index(end)."""
        growth = projection._log_discount(self.start) - projection._log_discount(self.end)
        return self.amount * np.exp(discount._log_discount(self.pay) + growth)


@dataclass(frozen=True)
class ParSwap:
    """A swap's floating leg, and its fixed leg at a rate of 1. Both count as received."""

    floating: Payments
    annuity: Payments

    @property
    def maturity(self) -> float:
        """The last time at which the swap reads a curve."""
        return float(max(self.floating.pay.max(), self.floating.end.max(), self.annuity.pay.max()))

    def leg_values(self, discount: Curve, projection: Curve) -> tuple[float, float]:
        """Today's value of the floating leg, and the annuity. Their ratio is the par rate."""
        floating, annuity = (leg.values(discount, projection).sum() for leg in (self.floating, self.annuity))
        return float(floating), float(annuity)


def standard_swaps(
    terms: Mapping[str, tuple[int, dt.date | str]], today: dt.date, index: Index
) -> dict[str, ParSwap]:
    """The index's standard swaps on a notional of 1, from {name: (day number of the trade, end or tenor)}."""
    days = calendar(index.swap_calendar)
    trades = tuple(
        Swap.model_validate(
            {
                "id": name[-200:],
                "netting_set": "-",
                "pay": 1.0,
                "receive": index.name,
                "notional": 1.0,
                "start": date_of(int(days.advance(days.advance(traded, 0), index.spot_lag))),
                "end": end,
            }
        )
        for name, (traded, end) in terms.items()
    )
    flows = cash_flows.function(TradeGroup(trades=trades), today, {index.name: index}, {})
    swaps, first_rows = {}, np.searchsorted(flows.trade, np.arange(len(trades) + 1))
    for number, name in enumerate(terms):
        own = flows.take(slice(first_rows[number], first_rows[number + 1]))
        floating, fixed = own.take(own.leg == RECEIVE), own.take(own.leg == PAY)
        swaps[name] = ParSwap(Payments.of(floating), Payments.of(fixed, sign=-1.0))
    return swaps
