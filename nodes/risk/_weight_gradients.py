"""The pricers in reverse: from slopes on paths to gradients by coefficients, and by the plain pricer's flows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xvagraph._arrays import Floats, Ints
from xvagraph.graph._nodes import summary
from xvagraph.nodes._batches import Batches, batch_counts
from xvagraph.nodes._tensors import Exposures, Factors, bare
from xvagraph.nodes.scenarios._scenarios import state
from xvagraph.nodes.valuation._basis import Basis
from xvagraph.nodes.valuation._coefficients import Coefficients, Rows
from xvagraph.nodes.valuation._fast import rows_at_once
from xvagraph.nodes.valuation._plain import unit_values
from xvagraph.nodes.valuation._rate_terms import RateTerms
from xvagraph.nodes.valuation._reset_values import reset_gradients
from xvagraph.nodes.valuation._values import trade_claims


@dataclass(frozen=True)
class WeightGradient:
    """Mean gradients over groups of `counts` paths. Each is by currency, and ends in [side, group].

    `weights` is by [date, row, basis function]. `plain` is by [known or floating amount, flow] of the plain
    pricer's flows, and `plain_levels` by [date], for the log of the value of those at face value.
    """

    counts: Ints
    weights: dict[str, Floats]
    plain: dict[str, Floats]
    plain_levels: dict[str, Floats]

    @staticmethod
    def joined(blocks: Sequence["WeightGradient"]) -> "WeightGradient":
        def join(parts: list[dict[str, Floats]]) -> dict[str, Floats]:
            return {name: np.concatenate([each[name] for each in parts], axis=-1) for name in parts[0]}

        return WeightGradient(
            np.concatenate([each.counts for each in blocks]),
            join([each.weights for each in blocks]),
            join([each.plain for each in blocks]),
            join([each.plain_levels for each in blocks]),
        )


@summary(stage="risk")
def weight_gradient(
    slopes: Sequence[Exposures],
    coefficients: Coefficients,
    scenarios: Factors,
    terms: Mapping[str, RateTerms],
    group: int,
) -> WeightGradient:
    """E[slope x basis function], for the sum of the `slopes` by a netted value or by unpaid flows."""
    total = _summed(slopes, coefficients)
    return _gradients([(coefficients, range(1))], [total], scenarios, terms, group)[0]


@weight_gradient._runs_together
def _together(calls: Sequence[Mapping[str, Any]]) -> Iterator[WeightGradient]:
    """Calls on the same dates share one basis and one matrix product. A call's slopes are made when it is read."""
    done = 0
    while done < len(calls):
        first = calls[done]
        size = rows_at_once(len(first["coefficients"].timeline.days), first["scenarios"].sizes["path"]) // 4
        chunk = [calls[place] for place in range(done, min(done + size, len(calls)))]
        kinds = [
            (id(call["scenarios"]), call["coefficients"].window is None, call["group"]) for call in chunk
        ]
        found = {}
        for kind in set(kinds):
            alike = [call for call, each in zip(chunk, kinds, strict=True) if each == kind]
            found[kind] = _gradients(
                [(call["coefficients"], range(1)) for call in alike],
                [_summed(call["slopes"], call["coefficients"]) for call in alike],
                alike[0]["scenarios"],
                {name: each for call in alike for name, each in call["terms"].items()},
                alike[0]["group"],
            )
        done += len(chunk)
        del first, chunk, alike
        yield from (found[kind].pop(0) for kind in kinds)


@summary(stage="risk")
def gross_gradient(
    slope: Exposures,
    of_unpaid: bool,
    coefficients: Coefficients,
    unpaid: Coefficients | None,
    scenarios: Factors,
    terms: Mapping[str, RateTerms],
    group: int,
) -> WeightGradient:
    """From the slope by a gross value, which each trade shares where its own claim is positive."""
    wanted = unpaid if of_unpaid else coefficients
    assert wanted is not None
    slopes, parts = _summed([slope], wanted), []
    places = np.searchsorted(wanted.dates, wanted.timeline.exposure)
    for rows, claims in trade_claims(coefficients, unpaid, scenarios, terms):
        counted = np.zeros((len(rows), 1, *slopes.shape[2:]), dtype=bool)
        counted[:, 0, places] = claims > 0
        parts += _gradients([(wanted, rows)], [slopes * counted], scenarios, terms, group)
    return WeightGradient(
        batch_counts(slopes.shape[-1], group),
        {name: np.concatenate([each.weights[name] for each in parts], axis=1) for name in wanted.weights},
        {name: np.concatenate([each.plain[name] for each in parts], axis=1) for name in wanted.plain},
        {name: np.sum([each.plain_levels[name] for each in parts], axis=0) for name in wanted.plain},
    )


def _summed(slopes: Sequence[Exposures], coefficients: Coefficients) -> Floats:
    """As [1, side, date, path] on the coefficients' dates. A slope may lie on the exposure dates alone."""
    arrays, dates = [bare(each, "side") for each in slopes], coefficients.dates
    if len(arrays) == 1 and arrays[0].shape[1] == len(dates):
        return arrays[0][None]
    total = np.zeros((1, 2, len(dates), arrays[0].shape[2]))
    for each in arrays:
        total[0][:, slice(None) if each.shape[1] == len(dates) else coefficients.timeline.exposure] += each
    return total


def _gradients(
    parts: Sequence[Rows],
    slopes: Sequence[Floats],
    scenarios: Factors,
    terms: Mapping[str, RateTerms],
    group: int,
) -> list[WeightGradient]:
    """The transpose of `path_values`, from each part's slopes [row, side, date, path]."""
    dates, paths = parts[0][0].dates, scenarios.sizes["path"]
    basis, counts = Basis([each for each, _ in parts], scenarios, terms), batch_counts(paths, group)
    starts = np.cumsum([0, *(len(rows) for _, rows in parts)])
    sums = np.empty((len(counts), len(dates), 2 * starts[-1], basis.width))
    for places, functions in basis.chunks(len(dates)):
        stacked = np.concatenate([each[:, :, places] for each in slopes]).reshape(2 * starts[-1], -1, paths)
        for number in range(len(counts)):
            own = slice(number * group, (number + 1) * group)
            np.matmul(stacked[:, :, own].swapaxes(0, 1), functions[:, :, own].mT, out=sums[number, places])
    means = sums.reshape(len(counts), len(dates), starts[-1], 2, basis.width).transpose(1, 2, 4, 3, 0)

    found, resets = [], reset_gradients(parts, slopes, scenarios, terms, counts)
    for (each, rows), start, slope, plain in zip(parts, starts, slopes, resets, strict=False):
        weights = {
            name: means[:, start : start + len(rows), basis.columns(each, name)] / counts
            for name in each.weights
        }
        for name in [name for name in each.plain if name not in plain]:
            plain[name] = _plain(each, rows, name, slope, scenarios, terms[name], group)
        amounts, levels = ({name: pair[place] for name, pair in plain.items()} for place in range(2))
        found.append(WeightGradient(counts, weights, amounts, levels))
    return found


def _plain(
    coefficients: Coefficients,
    rows: range,
    currency: str,
    slopes: Floats,
    scenarios: Factors,
    terms: RateTerms,
    group: int,
) -> tuple[Floats, Floats]:
    flows, window = coefficients.plain_flows(currency, rows)
    dates, groups = coefficients.dates, len(batch_counts(slopes.shape[-1], group))
    by_amount, by_level = np.zeros((2, len(flows.pay), 2, groups)), np.zeros((len(dates), 2, groups))
    for place, live, units, growths in unit_values(flows, terms, state(scenarios, currency), dates, window):
        weighted = slopes[flows.row[live], :, place] * units[:, None]
        for kind, (amounts, each) in enumerate(
            [(flows.known, weighted), (flows.floating, weighted * growths[:, None])]
        ):
            means = Batches.of(each, group).means
            by_amount[kind, live] += means
            by_level[place] += np.tensordot(amounts[live] * (flows.due == flows.pay)[live], means, 1)
    return by_amount, by_level
