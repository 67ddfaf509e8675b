"""Trades of any product that a break or a prepayment may settle early, at their value.

That leaves today's value as it is. With s(t) the chance that the trade is still there, its value is s(t) V(t):
s is 0 from a break, and else the survival under the prepayment hazard rates, which are independent of the market.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xvagraph._arrays import Bools, Floats, Ints
from xvagraph.dates._tenors import DAYS_A_YEAR
from xvagraph.graph._nodes import node
from xvagraph.nodes._tensors import Timeline, Window
from xvagraph.nodes.credit._survival import Survival
from xvagraph.nodes.valuation._pricers import PathFlow, PathMarket, Pricer, together
from xvagraph.nodes.valuation._prices import PresentValues


@dataclass(frozen=True)
class _Ending:
    """Trades with the same day of their break, `until`, and the same `prepayment`."""

    pricer: Pricer
    until: int | None
    prepayment: Survival | None

    def remaining(self, days: Ints) -> Floats:
        alive = np.ones(len(days)) if self.until is None else (days < self.until).astype(float)
        if self.prepayment is None:
            return alive
        return alive * self.prepayment.probability(np.maximum(days, 0) / DAYS_A_YEAR)

    def present(self, timeline: Timeline) -> PresentValues:
        whole = self.pricer.present
        forward = whole.forward * self.remaining(timeline.days[timeline.exposure])
        return replace(whole, forward=forward, last_payment=min(whole.last_payment, self.until or 2**31))


@dataclass(frozen=True)
class EarlyEndPricer(Pricer):
    parts: tuple[_Ending, ...]

    def add_values(self, market: PathMarket, rows: Ints, totals: Floats) -> None:
        for part, _, used, values in self._values(market, rows):
            totals[used] += values * part.remaining(market.timeline.days)[:, None]

    def add_unpaid(
        self, market: PathMarket, rows: Ints, totals: Floats, window: Window, levels: Mapping[str, Floats]
    ) -> None:
        """What was there when the window opened is still owed: a settlement within it, at its latest value."""
        dates = market.timeline.exposure
        days = market.timeline.days[dates]
        for part, own, used, values in self._values(market, rows):
            claims = values[:, dates]
            totals[used] -= claims * part.remaining(days)[:, None]
            part.pricer.add_unpaid(market, own, claims, window, levels)
            totals[used] += claims * part.remaining(days - window)[:, None]

    def flows(self, market: PathMarket, wanted: Callable[[Ints], Bools]) -> Iterator[PathFlow]:
        """Each times the chance that it is paid. A settlement is not among them."""
        for first, part in self._placed():
            for flow in part.pricer.flows(market, wanted):
                if share := part.remaining(np.array([flow.day - 1]))[0]:
                    yield flow._replace(trade=first + flow.trade, amounts=share * flow.amounts)

    def _placed(self) -> Iterator[tuple[int, _Ending]]:
        first = 0
        for part in self.parts:
            yield first, part
            first += len(part.pricer.present.trades)

    def _values(self, market: PathMarket, rows: Ints) -> Iterator[tuple[_Ending, Ints, Ints, Floats]]:
        """For each part: its trades' places among the rows that it uses, those rows, and their whole values."""
        for first, part in self._placed():
            own = rows[first : first + len(part.pricer.present.trades)]
            if (used := np.unique(own[own >= 0])).size:
                own = np.where(own < 0, -1, np.searchsorted(used, own))
                values = np.zeros((len(used), len(market.timeline.days), market.paths))
                part.pricer.add_values(market, own, values)
                yield part, own, used, values


@node(stage="valuation")
def early_end_pricer(
    pricers: Sequence[Pricer],
    breaks: Sequence[int | None],
    prepayments: Sequence[Survival | None],
    ended: tuple[str, ...],
    timeline: Timeline,
) -> EarlyEndPricer:
    """Each pricer has its break, in days after today, and its prepayment. The trades `ended` are past their break."""
    parts = tuple(map(_Ending, pricers, breaks, prepayments))
    nothing = PresentValues(ended, np.zeros(len(ended)), np.zeros(len(timeline.exposure)), 0)
    return EarlyEndPricer(together([*(each.present(timeline) for each in parts), nothing]), parts)
