"""The pricers of proxies and of replicas."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xvagraph._arrays import Bools, Floats, Ints
from xvagraph.dates._tenors import DAYS_A_YEAR
from xvagraph.graph._nodes import node
from xvagraph.inputs._proxies import Proxy
from xvagraph.nodes._tensors import Timeline
from xvagraph.nodes.market._curve import Curve
from xvagraph.nodes.valuation._pricers import PathFlow, PathMarket, Pricer, together
from xvagraph.nodes.valuation._prices import PresentValues


@dataclass(frozen=True)
class ProxyPricer(Pricer):
    """A proxy's discounted value is `carried` + `added` x the deflator of `currency`, each [trade, date].

    `calls` has the same two for the value on which margin is called.
    """

    currency: str
    carried: Floats
    added: Floats
    calls: tuple[Floats, Floats]

    def add_values(self, market: PathMarket, rows: Ints, totals: Floats) -> None:
        carried, added = np.zeros((2, *totals.shape[:2]))
        for merged, own in (carried, self.carried), (added, self.added):
            np.add.at(merged, rows[rows >= 0], own[rows >= 0])
        totals += carried[:, :, None] + added[:, :, None] * market.state(self.currency, "deflator")

    def flows(self, market: PathMarket, wanted: Callable[[Ints], Bools]) -> Iterator[PathFlow]:
        return iter(())

    def as_called(self) -> Pricer:
        return replace(self, carried=self.calls[0], added=self.calls[1])


@node(stage="valuation")
def proxy_pricer(
    trades: Sequence[Proxy],
    spots: Mapping[str, float],
    currency: str,
    curve: Curve,
    timeline: Timeline,
    margin_days: int,
) -> ProxyPricer:
    """With the add-on A, today's value V0, the bank account B, and the last call met at s = (t - margin period)+:

        V(t) = F (A sqrt(t) + V0 B(t)),    F = 1 - s / T with shortening and otherwise 1, until s reaches T.

    That call is made on F (A (sqrt(t) - sqrt(t - s)) + V0 B(t)), with B(t) as today's curve carries it from s.
    So full margin leaves F A sqrt(t - s). `curve` discounts the reporting `currency`.
    """
    days = timeline.days
    prices = np.array([spots[each.currency or currency] for each in trades])
    ends = np.array([(each.end - timeline.today).days for each in trades])[:, None]
    worth, add_on = np.array([each._terms(timeline.today) for each in trades]).T[:, :, None] * prices[:, None]
    rate = np.array([each.shortening for each in trades])[:, None] / np.maximum(ends, 1)

    discount_factors, later = (curve.discount(each / DAYS_A_YEAR) for each in (days, days + margin_days))

    def parts(call: Ints, root_days: Floats, growth: Floats | float) -> tuple[Floats, Floats]:
        left = (1 - rate * call) * (call < ends)
        return left * worth * growth, left * add_on * root_days / np.sqrt(DAYS_A_YEAR) * discount_factors

    carried, added = parts(np.maximum(days - margin_days, 0), np.sqrt(days), 1.0)
    calls = parts(
        days,
        np.sqrt(days + margin_days) - np.sqrt(margin_days),
        np.where(days, discount_factors / later, 1.0),
    )
    present = PresentValues(
        tuple(each.id for each in trades),
        np.array([each.npv for each in trades]) * prices * (ends[:, 0] > 0),
        (carried + added).sum(axis=0)[timeline.exposure],
        int(ends.max(initial=0)),
    )
    return ProxyPricer(present, currency, carried, added, calls)


@dataclass(frozen=True)
class ReplicaPricer(Pricer):
    """One pricer for each instrument, with its weight and the position of the replica that `owns` it."""

    instruments: tuple[Pricer, ...]
    weights: Floats
    owners: Ints

    def add_values(self, market: PathMarket, rows: Ints, totals: Floats) -> None:
        for instrument, weight, row in zip(self.instruments, self.weights, rows[self.owners], strict=True):
            if row >= 0:
                values = np.zeros((1, *totals.shape[1:]))
                instrument.add_values(market, np.zeros(1, np.int64), values)
                totals[row] += weight * values[0]

    def flows(self, market: PathMarket, wanted: Callable[[Ints], Bools]) -> Iterator[PathFlow]:
        for instrument, weight, owner in zip(self.instruments, self.weights, self.owners, strict=True):
            for flow in instrument.flows(market, wanted):
                yield flow._replace(trade=int(owner), amounts=weight * flow.amounts)


@node(stage="valuation")
def replica_pricer(instruments: Sequence[Pricer], weights: Mapping[str, Sequence[float]]) -> ReplicaPricer:
    """`weights` has those of each replica's instruments, which follow each other in that order."""
    flat = np.array([weight for each in weights.values() for weight in each])
    owners = np.repeat(np.arange(len(weights)), [len(each) for each in weights.values()])
    held = together([each.present for each in instruments])
    npv = np.bincount(owners, flat * held.npv).astype(float)
    forward = flat @ np.array([each.present.forward for each in instruments])
    present = PresentValues(tuple(weights), npv, forward, held.last_payment)
    return ReplicaPricer(present, tuple(instruments), flat, owners)
