"""Files as they are saved, files past the limits, and files mangled at random."""

import copy
from contextlib import suppress
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.files.ore import case
from tests.files.ore.trades import TRADES
from xvagraph import InputError
from xvagraph.files.ore import _portfolio, _xml
from xvagraph.pipelines import read_job

FILES = case.files()
BOOK = case.portfolio(case.swap("Zürich 1"))
DECLARED = '<?xml version="1.0" encoding="{}"?>\n'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("ore")


def read(folder, **changes):
    return read_job(case.write(folder, **changes))


@pytest.mark.parametrize(
    "data",
    [
        BOOK.encode("utf-8-sig"),
        (DECLARED.format("utf-8") + BOOK).encode("utf-16"),
        (DECLARED.format("ISO-8859-1") + BOOK).encode("latin-1"),
        BOOK.encode("cp1252"),
        "\n\n" + DECLARED.format("utf-8") + BOOK.replace("\n", "\r\n  <!-- note -->"),
        BOOK.replace("<Portfolio>", '<Portfolio xmlns="urn:ore">'),
        BOOK.replace("2026-09-14", "20260914").replace("2031-09-14", " 14/09/2031 ").replace("true", "Y"),
    ],
    ids=["mark", "utf-16", "declared", "windows", "spaced", "namespace", "spellings"],
)
def test_a_portfolio_reads_alike_however_it_was_saved(folder, data):
    assert read(folder, portfolio=data) == read(folder, portfolio=BOOK)


@pytest.mark.parametrize("separator", [",", ";", "\t", " , "])
def test_quotes_read_alike_with_any_separator_and_among_other_days(folder, separator):
    text = "# quotes\r\n\r\n20260629 FX/RATE/EUR/USD 9\n" + FILES["market.txt"].replace(" ", separator) * 2
    assert read(folder, market=text.encode("utf-16")) == read(folder)


def test_a_file_may_be_cut_anywhere(folder, monkeypatch):
    expected = read(folder, portfolio=BOOK)
    monkeypatch.setattr(_xml, "_CHUNK", 7)
    assert read(folder, portfolio=BOOK) == expected


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("name", [name for name in FILES if name.endswith(".xml")])
def test_entities_are_refused(folder, name, encoding):
    text = f'<!-- {"x" * 70_000} --><!DOCTYPE a [<!ENTITY b "c">]>{FILES[name]}'
    with pytest.raises(InputError, match=f"{name} has a DOCTYPE"):
        read(folder, **{name[:-4]: text.encode(encoding)})


@pytest.mark.parametrize("depth", [60, 100_000])
def test_deep_nesting_is_refused(folder, depth):
    nest = "<a>" * depth + "</a>" * depth
    deep = case.portfolio(case.swap("t", envelope=case.el("AdditionalFields", nest)), case.swap("u"))
    for changes in {"portfolio": deep}, {"conventions": case.el("Conventions", nest, "<b/>")}:
        with pytest.raises(InputError, match="deeper than the limit of 50"):
            read(folder, **changes)


def test_large_files_and_trades_are_refused(folder, monkeypatch):
    large = case.portfolio(case.swap("t", envelope=case.el("AdditionalFields", "x" * 2**21)))
    monkeypatch.setattr(_xml, "MOST_XML_BYTES", 2**20)
    with pytest.raises(InputError, match="an element larger than the limit of 1 MB"):
        read(folder, portfolio=large)
    monkeypatch.setattr(_portfolio, "MOST_PORTFOLIO_BYTES", 2**20)
    with pytest.raises(InputError, match=r"portfolio\.xml is larger than the limit of 1 MB"):
        read(folder, portfolio=large)


@pytest.mark.parametrize("text", ["", "trade,netting_set\n", BOOK[:-20], FILES["netting.xml"]])
def test_a_file_of_the_wrong_kind_or_cut_short_is_refused(folder, text):
    with pytest.raises(InputError, match=r"portfolio\.xml .*<Portfolio> file"):
        read(folder, portfolio=text)


SAMPLES = FILES | {
    "portfolio.xml": case.portfolio(*list(TRADES.values())[16:]),
    "netting.xml": case.netting("true"),
}
TREES = {name: ElementTree.fromstring(text) for name, text in SAMPLES.items() if name.endswith(".xml")}
ELEMENTS = [each for tree in TREES.values() for each in tree.iter()]
WORDS = st.one_of(
    st.sampled_from(sorted({each.text.strip() for each in ELEMENTS if each.text})),
    st.sampled_from(
        ["", ",", "*", "-1", "0", "0D", "999Y", "1e308", "9" * 30, "1950-01-01", "2150-12-31", "²"]
    ),
    st.text(st.characters(min_codepoint=32, max_codepoint=0x2FF), max_size=6),
)


def reads_or_is_refused(folder, name, data):
    texts = {each.partition(".")[0]: data if each == name else text for each, text in SAMPLES.items()}
    with suppress(InputError):
        assert read(folder, **texts).book.trades


@settings(max_examples=120)
@given(st.sampled_from(sorted(TREES)), st.randoms(), st.lists(WORDS, min_size=1, max_size=3))
def test_any_edit_of_an_element_gives_a_job_or_our_error(folder, name, random, words):
    tree = copy.deepcopy(TREES[name])
    for word in words:
        parent, child = random.choice(
            [(each, child) for each in tree.iter() for child in each] or [(tree, None)]
        )
        edit = random.choice(["text", "text", "text", "attribute", "remove", "repeat", "graft"])
        if child is None or edit == "graft":
            parent.append(copy.deepcopy(random.choice(ELEMENTS)))
        elif edit == "text":
            child.text = word
        elif edit == "attribute":
            child.set(random.choice([*child.keys(), "startDate"]), word)
        else:
            (parent.remove if edit == "remove" else parent.append)(child)
    reads_or_is_refused(folder, name, ElementTree.tostring(tree))


@settings(max_examples=60)
@given(st.sampled_from(sorted(SAMPLES)), st.floats(0, 1), st.integers(0, 9), st.binary(max_size=6))
def test_any_edit_of_the_bytes_gives_a_job_or_our_error(folder, name, share, cut, inserted):
    data = SAMPLES[name].encode()
    at = int(share * len(data))
    reads_or_is_refused(folder, name, data[:at] + inserted + data[at + cut :])
