"""A change of a book, which checks only the sets that it touches, against a book made afresh."""

import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.pipelines.simulated_cases import swap
from xvagraph import CSA, Book, InputError, NettingSet
from xvagraph.pipelines._risk._what_if import affected_sets

SETS = [NettingSet(id=name, counterparty="C") for name in "STU"]
TRADES = {(name, place): swap(name, place) for name in "abcdef" for place in "STU"}
placings = st.dictionaries(st.sampled_from("abcdef"), st.sampled_from("STU"))


@settings(max_examples=60)
@given(placings, placings)
def test_a_changed_book_equals_one_made_afresh(old, new):
    before, expected = (Book(trades=map(TRADES.get, each.items()), netting_sets=SETS) for each in (old, new))
    found = before.change(
        add=[TRADES[each] for each in new.items() if each[0] not in old],
        amend=[TRADES[name, place] for name, place in new.items() if old.get(name, place) != place],
        remove=old.keys() - new.keys(),
    )
    assert found == expected == pickle.loads(pickle.dumps(found))
    assert list(found._groups.items()) == list(expected._groups.items())
    assert affected_sets(before, found) == {place for _, place in old.items() ^ new.items()}


def test_new_terms_are_checked_against_the_trades_that_stay():
    grouped = NettingSet(id="S", counterparty="C", collateral_groups={"g": CSA()})
    book = Book(trades=[swap("a", "S", collateral_group="g")], netting_sets=[grouped])
    with pytest.raises(InputError, match='collateral group "g", which netting set "S" lacks'):
        book.change(netting_sets=SETS)
