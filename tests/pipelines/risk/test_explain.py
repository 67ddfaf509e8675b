"""P&L explain: its steps against plain runs, and the order of its residual."""

import datetime as dt

import numpy as np
import pytest

from tests.market_cases import TODAY, YEARLY
from tests.pipelines.risk.cases import ENGINE, FITTED, MIXED, SWAP, assert_same, plain
from tests.pipelines.simulated_cases import day, forward, swap
from xvagraph import Grid, InputError, NettingSet
from xvagraph.pipelines import explain

MOVES = {
    "rates": lambda market, size: market.shift("curve/EUR-*", bp=8 * size).shift("curve/USD-*", bp=-5 * size),
    # Down, since a rise would take today's value over the threshold: a kink that no number of paths smooths.
    "fx": lambda market, size: market.shift("fx/*", percent=-size),
    "volatility": lambda market, size: market.shift("swaption/*", percent=4 * size),
    "credit": lambda market, size: market.shift("credit/*", bp=6 * size).shift("recovery/*", bp=-100 * size),
}


def after_moves(size, steps=MOVES):
    market = FITTED.market
    for name in steps:
        market = MOVES[name](market, size)
    return market


def test_each_step_is_the_difference_of_two_plain_runs_and_they_add_up():
    book = FITTED.book.change(add=[swap("new", "EURO", length=3)], remove="short")
    found = ENGINE.compute(explain(FITTED, FITTED.replace(market=after_moves(1), book=book)))

    levels = [plain(FITTED)] * 3
    levels += [plain(FITTED, FITTED.market, market=after_moves(1, [*MOVES][:n])) for n in (1, 2, 2)]
    levels += [plain(FITTED, market=after_moves(1, [*MOVES][:n])) for n in (3, 4)]
    levels.append(plain(FITTED, market=after_moves(1), book=book))
    assert_same(found.revaluation, np.diff(levels, axis=0)[..., 1:])
    assert (abs(found.total_revaluation[2:].drop_sel(step="assets")) > 1).all()
    assert_same(found.change, (levels[-1] - levels[0])[:, 1:])
    assert_same(found.sensitivity.sum("step") + found.unexplained, found.change)


@pytest.mark.parametrize("step", MOVES)
def test_the_residual_of_a_market_move_is_of_second_order(step):
    job = FITTED.replace(simulation=FITTED.simulation.replace(paths=4096))
    large, small = (
        ENGINE.compute(explain(job, job.replace(market=after_moves(size, [step])))).sel(step=step)
        for size in (2, 0.5)
    )
    # A quarter of the move leaves a sixteenth of the residual. A wrong slope would leave a quarter.
    assert (
        abs(small.total_residual - large.total_residual / 16)
        <= 4 * small.total_residual_se + abs(large.total_residual) / 160
    ).all()
    assert (abs(small.total_residual) < 0.02 * abs(small.total_revaluation)).all()


def test_a_small_trade_is_explained_by_its_marginal_figure_and_a_new_set_in_full():
    added = [swap("small", "EURO", payer=False, length=3, notional=1e3), swap("own", "NEW", length=3)]
    book = MIXED.book.change(add=added, netting_sets=[NettingSet(id="NEW", counterparty="D")])
    for jobs in (MIXED, MIXED.replace(book=book)), (MIXED.replace(book=book), MIXED):
        found = ENGINE.compute(explain(*jobs)).sel(step="trades", netting_set=["EURO", "NEW"])
        assert (abs(found.revaluation) > 0.01).all()
        np.testing.assert_allclose(found.sensitivity, found.revaluation, rtol=0.005)


def test_between_two_dates_time_is_a_plain_run_with_the_forward_fixing():
    date, grid = day(7), Grid(dates=[day(365 * n) for n in range(1, 11)])
    before = SWAP.replace(simulation=SWAP.simulation.replace(grid=grid, paths=1024))
    rate = np.expm1(before.market.quotes["curve/EUR-YEARLY/zero/1Y"])
    later = before.market.replace(date=date, fixings={YEARLY.name: {TODAY: rate}})
    after = before.replace(
        market=later.replace(fixings={YEARLY.name: {TODAY: rate + 0.001}}).shift("credit/*", bp=3)
    )

    found = ENGINE.compute(explain(before, after))

    assert_same(found.revaluation.sel(step="time"), (plain(before, market=later) - plain(before))[:, 1:])
    assert_same(found.after, plain(after)[:, 1:])
    assert_same(found.revaluation.sum("step"), (plain(after) - plain(before))[:, 1:])
    np.testing.assert_allclose(
        *(found[each].sel(step="time") for each in ("sensitivity", "revaluation")), rtol=0.02
    )
    assert not found.revaluation.sel(step=["settings", "fx", "volatility", "trades"]).any()


def test_a_trade_that_matures_in_between_belongs_to_time_alone():
    before = MIXED.replace(
        book=MIXED.book.replace(trades=[forward("fx", "EURO"), forward("due", "EURO", euros=1, days=40)])
    )
    after = before.replace(book=before.book.change(remove="due"), market=before.market.replace(date=day(45)))
    found = ENGINE.compute(explain(before, after)).sel(netting_set="EURO")
    assert found.revaluation.sel(step="time", metric="cva") < -1000
    assert_same(found[["revaluation", "sensitivity"]].sel(step="trades").to_dataarray(), 0)
    assert_same(found.after, plain(after)[1, 1:])


def test_a_book_may_gain_or_lose_a_currency():
    quotes = {
        name: value for name, value in SWAP.market.quotes.items() if "USD" not in name and "/D" not in name
    }
    euro = SWAP.replace(
        market=SWAP.market.replace(quotes=quotes), simulation=SWAP.simulation.replace(paths=1024)
    )
    for first, second in (euro, MIXED), (MIXED, euro):
        found = ENGINE.compute(explain(first, second))
        assert_same(found.total_revaluation.sum("step"), (plain(second).sum(0) - plain(first).sum(0))[1:])


@pytest.mark.parametrize(
    ("after", "words"),
    [
        (MIXED.replace(market=MIXED.market.replace(date=TODAY - dt.timedelta(1))), "Swap them"),
        (MIXED.replace(simulation=MIXED.simulation.replace(seed=9)), "`seed` is 1 in one and 9"),
    ],
)
def test_jobs_that_cannot_be_compared_are_refused(after, words):
    with pytest.raises(InputError, match=words):
        explain(MIXED, after)
