"""The nodes that train a user's product on paths of its own, and the pricer that applies the result."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xvagraph._arrays import Bools, Floats, Ints
from xvagraph._errors import InputError
from xvagraph.graph._nodes import node, reduction
from xvagraph.nodes._batches import Batches, joined
from xvagraph.nodes._tensors import Factors, Timeline
from xvagraph.nodes.payoffs._contract import Contract, signs_of
from xvagraph.nodes.payoffs._regression import (
    Fits,
    continuation,
    fitted,
    lives,
    normal_equations,
    refitted,
    walk_back,
)
from xvagraph.nodes.payoffs._sample import Sample
from xvagraph.nodes.payoffs._sparse_grid import Interpolant
from xvagraph.nodes.valuation._pricers import PathFlow, PathMarket, Pricer
from xvagraph.nodes.valuation._prices import PresentValues
from xvagraph.nodes.valuation._rate_terms import RateTerms

#: By the place of the step that each interpolates.
Grids = dict[int, Interpolant]


def _only(blocks: list[dict[int, Any]]) -> dict[int, Any]:
    """A pilot's paths are one block, since its dates must be fitted one after another."""
    (found,) = blocks
    return found


def _added(blocks: list[dict[int, Floats]]) -> dict[int, Floats]:
    return {day: np.sum([each[day] for each in blocks], axis=0) for day in blocks[0]}


def _sample(contract: Contract, market: PathMarket, grids: Grids) -> Sample:
    return Sample(contract, market, lambda place, states: grids[place](states))


@reduction(_only, stage="valuation")
def pilot_fit(
    contract: Contract,
    policy: Fits | None,
    timeline: Timeline,
    scenarios: Factors,
    terms: Mapping[str, RateTerms],
    assets: Mapping[str, Factors],
) -> Fits:
    """Each date's basis, hedges and values. Without a `policy`, those values are the policy of exercise."""
    return fitted(Sample(contract, PathMarket(timeline, scenarios, terms, assets)), policy)


@reduction(_added, stage="valuation")
def value_equations(
    contract: Contract,
    policy: Fits,
    pilot: Fits,
    timeline: Timeline,
    scenarios: Factors,
    terms: Mapping[str, RateTerms],
    assets: Mapping[str, Factors],
) -> dict[int, Floats]:
    return normal_equations(Sample(contract, PathMarket(timeline, scenarios, terms, assets)), policy, pilot)


@node(stage="valuation")
def value_fit(pilot: Fits, equations: dict[int, Floats]) -> Fits:
    return {day: refitted(fit, equations[day]) for day, fit in pilot.items()}


@reduction(_only, stage="valuation")
def value_grids(
    contract: Contract,
    pricers: Sequence[Callable[..., float]],
    timeline: Timeline,
    scenarios: Factors,
    terms: Mapping[str, RateTerms],
    assets: Mapping[str, Factors],
) -> Grids:
    """The user's `pricers`, each on a grid that covers the states of the pilot's paths."""
    grids, steps = Grids(), contract.program.steps
    signs = signs_of(steps)

    def build(place: int, states: Floats) -> Floats:
        pricer, given = steps[place].terms

        def price(point: Floats) -> float:
            arguments = point.tolist()
            for position, value in given:
                arguments.insert(position, value)
            try:
                if np.isfinite(found := float(pricers[pricer](*arguments))):
                    return found
                raise ArithmeticError(f"it gives {found}")
            except Exception as error:
                raise InputError(
                    f'trade "{contract.trade}": its pricer fails for {arguments}, with {error!r}. '
                    "It must give a number for states somewhat beyond those of the paths."
                ) from error

        if any(len(np.unique(each)) == 2 for each in states):
            raise InputError(
                f'trade "{contract.trade}": it interpolates in a state with two values. Choose with np.where instead.'
            )
        grids[place] = Interpolant.of(
            price, states, np.array([-1 not in signs[n] for n in steps[place].inputs], bool)
        )
        return grids[place](states)

    Sample(contract, PathMarket(timeline, scenarios, terms, assets), build)
    return grids


@reduction(joined, stage="valuation")
def payoff_means(
    contract: Contract,
    policy: Fits,
    grids: Grids,
    batch: int,
    timeline: Timeline,
    scenarios: Factors,
    terms: Mapping[str, RateTerms],
    assets: Mapping[str, Factors],
) -> Batches:
    """The mean discounted payments of each of `_pay_days`, and last today's value.

    The policy has never seen these paths, so its exercise has no foresight, and its hedges no bias.
    """
    sample, rows = (
        _sample(contract, PathMarket(timeline, scenarios, terms, assets), grids),
        _pay_days(contract),
    )
    paid = np.zeros((len(rows) + 1, sample.market.paths))
    for date, payments, _ in lives(sample, policy):
        for payment, paths in payments:
            paid[np.searchsorted(rows, payment.day)] += sample.worth(payment, date) * paths

    def hedged(date: int, later: Floats) -> Floats:
        return later - policy[sample.days[date]].gains(sample.states(date), sample.moves(date))

    paid[-1] = sample.stated_value(0) if contract.program.values else walk_back(sample, policy, hedged)
    return Batches.of(paid, batch)


def _pay_days(contract: Contract) -> Ints:
    return np.unique(
        np.array([each.day for each in (*contract.program.flows, *contract.program.rights)], np.int64)
    )


@dataclass(frozen=True)
class PayoffPricer(Pricer):
    """One trade. `policy` decides exercise, and `fits` or `grids` give values."""

    contract: Contract
    policy: Fits
    fits: Fits
    grids: Grids

    def add_values(self, market: PathMarket, rows: Ints, totals: Floats) -> None:
        if rows[0] < 0:
            return
        sample = _sample(self.contract, market, self.grids)
        for date, _, alive in lives(sample, self.policy):
            if sample.days[date] >= self.present.last_payment:
                break
            totals[rows[0], date] += (
                continuation(sample, date, self.fits) * alive if date else self.present.npv[0]
            )

    def flows(self, market: PathMarket, wanted: Callable[[Ints], Bools]) -> Iterator[PathFlow]:
        """Leg 0 has the flows and leg 1 the exercises. Those that settle after the last date are left out."""
        sample = _sample(self.contract, market, self.grids)
        for _, payments, _ in lives(sample, self.policy):
            for each, paths in payments:
                if wanted(np.array([each.day]))[0]:
                    yield PathFlow(0, abs(each.party), each.currency, each.day, sample.amount(each) * paths)


@node(stage="valuation")
def payoff_present(contract: Contract, means: Batches, timeline: Timeline) -> PresentValues:
    """What the hedges take off today's value is noise, and is taken off the payments in proportion.

    A value of the user's own leaves them as they are, so that the martingale test sets it against the payoff.
    """
    days, paid, npv = _pay_days(contract), means.mean()[:-1], means.mean()[-1:]
    if paid.any() and not contract.program.values:
        paid += (npv - paid.sum()) * np.abs(paid) / np.abs(paid).sum()
    forward = (days > timeline.days[timeline.exposure, None]) @ paid
    error = means.error()[-1:] * (not contract.program.values)
    return PresentValues((contract.trade,), npv, forward, contract.program.last_day, error)


@node(stage="valuation")
def payoff_pricer(
    present: PresentValues, contract: Contract, policy: Fits, fits: Fits, grids: Grids
) -> PayoffPricer:
    return PayoffPricer(present, contract, policy, fits, grids)
