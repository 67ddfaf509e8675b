"""Incremental CVA and DVA, against two plain runs."""

import numpy as np
import pytest
import xarray as xr

from tests.pipelines.risk.cases import ENGINE, MIXED, SWAP, assert_same, plain
from tests.pipelines.simulated_cases import swap
from xvagraph import CSA, Book, Engine, InputError, NettingSet
from xvagraph.pipelines import what_if, xva

NEW = swap("new", "EURO", payer=False, length=3, notional=4e5)


@pytest.mark.parametrize(
    "change",
    [
        {"add": [NEW]},
        {"amend": [swap("long", "EURO", length=2)]},
        {"remove": "long"},
        {"netting_sets": [NettingSet(id="EURO", counterparty="C", csa=CSA(threshold=1e4))]},
    ],
    ids=lambda change: next(iter(change)),
)
def test_an_increment_is_the_difference_of_two_runs(change):
    trades = {
        each.id: each for each in (*MIXED.book.trades, *change.get("add", ()), *change.get("amend", ()))
    }
    trades.pop(change.get("remove"), None)
    sets = {each.id: each for each in (*MIXED.book.netting_sets, *change.get("netting_sets", ()))}
    before, after = (
        plain(MIXED),
        plain(MIXED, book=Book(trades=[*trades.values()], netting_sets=[*sets.values()], bank="BANK")),
    )

    found = ENGINE.compute(what_if(MIXED, MIXED.book.change(**change)))

    assert found.netting_set.values.tolist() == ["EURO"]
    assert abs(after - before)[1, 1] > 10
    assert_same(found.before, before[1:])
    assert_same(found.after, after[1:])
    assert_same(found.total_incremental, (after - before).sum(axis=0))


def test_a_trade_that_moves_to_a_new_set_changes_both():
    book = MIXED.book.change(
        amend=[swap("long", "NEW", length=5)], netting_sets=[NettingSet(id="NEW", counterparty="C")]
    )
    found = ENGINE.compute(what_if(MIXED, book))
    assert_same(found.incremental.sel(netting_set=["EURO", "NEW"]), [-plain(MIXED)[1], plain(MIXED)[1]])
    assert_same(found.total_incremental_se, 0)


def test_a_mirror_of_the_whole_set_releases_its_cva():
    found = ENGINE.compute(
        what_if(MIXED, MIXED.book.change(add=[swap("mirror", "EURO", payer=False, length=5)]))
    )
    assert_same(found.total_incremental, -plain(MIXED)[1])


def test_the_standard_error_matches_the_scatter_over_seeds():
    book = SWAP.book.change(add=[swap("new", payer=False, length=6, notional=1e5)])
    jobs = [SWAP.replace(simulation=SWAP.simulation.replace(paths=256, batch=16, seed=n)) for n in range(40)]
    found = (
        xr.concat(ENGINE.compute([what_if(job, book) for job in jobs]), "seed").sel(metric="cva").squeeze()
    )
    error = np.sqrt((found.incremental_se**2).mean())
    # The scatter of 40 draws has a relative error of 11%, and the pooled estimate one of 3%.
    assert found.incremental.std(ddof=1) / error == pytest.approx(1, abs=3 * 0.12)
    assert error < 0.2 * found.before_se.mean()


def test_after_a_run_only_the_changed_set_is_valued():
    with Engine() as engine:
        engine.compute(xva(MIXED.book, MIXED.market, MIXED.simulation).adjustments)
        engine.compute(what_if(MIXED, MIXED.book.change(add=[NEW])))
    ran = [
        step.name for step in engine.log if step.status == "computed" and step.stage not in ("risk", "model")
    ]
    assert {name.partition("[")[2] for name in ran} == {"EURO]#2"}  # the first of that name is the set before


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"add": [swap("long", "EURO")]}, "is in the book already"),
        ({"amend": [NEW]}, "is not in the book"),
        ({"remove": "lnog"}, 'no trade "lnog"'),
        ({"amend": [swap("long", "EURO")], "remove": ["long"]}, "both amended and removed"),
        ({"add": [swap("new", "NOWHERE")]}, "NOWHERE"),
        ({"amend": [swap("long", "EURO", length=5)]}, "the same after the change"),
    ],
)
def test_a_change_that_cannot_be_meant_is_refused(change, words):
    with pytest.raises(InputError, match=words):
        what_if(MIXED, MIXED.book.change(**change))
