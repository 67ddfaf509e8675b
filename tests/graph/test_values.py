"""Digests and the codec."""

import datetime as dt
import enum
from dataclasses import dataclass, make_dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

from xvagraph import FRA, HullWhite, Leg, Swap
from xvagraph._errors import WiringError
from xvagraph.graph._code import CodeDigests
from xvagraph.graph._codec import decode, encode
from xvagraph.graph._digest import digest


@dataclass(frozen=True)
class Pair:
    first: object
    second: object


class Side(enum.Enum):
    LEFT = 1
    RIGHT = 2


def of(value):
    return digest(value, CodeDigests())


def test_values_that_a_node_could_tell_apart_have_different_digests():
    square = np.arange(4.0).reshape(2, 2)
    labelled = xr.DataArray(square, {"x": [1, 2]}, ("x", "y"))
    values = [
        *(1, 1.0, True, "1", np.float64(1), np.float32(1), np.int64(1), np.array(1.0), np.array([1.0])),
        *(0, 0.0, -0.0, False, None, "None", "", (), [], {}, 0.3, 0.1 + 0.2),
        *((1, 2), [1, 2], (2, 1), ((1,), 2), ("ab", "c"), ("a", "bc"), Pair(1, 2), Pair(2, 1), *Side),
        *({"a": 1, "b": 2}, {"b": 2, "a": 1}, {1: 1}, {"1": 1}, dt.date(2026, 1, 2), "2026-01-02"),
        *(square, square.T, square.ravel(), square.astype("f4"), square.view("i8"), square.view("M8[s]")),
        *(
            square.view("M8[D]"),
            np.zeros((0, 2)),
            np.zeros((2, 0)),
            np.array(["a", "b"]),
            np.array(["ab", ""]),
        ),
        *(labelled, labelled.T, labelled.rename(y="z"), labelled.rename("v"), labelled.drop_vars("x")),
        *(labelled.assign_coords(x=[1, 3]), labelled.assign_attrs(a=1), labelled.to_dataset(name="v")),
        *(HullWhite(reversion=0.1, sigma=0.01), HullWhite(reversion=0.01, sigma=0.1)),
    ]
    assert len({of(value) for value in values}) == len(values)


def test_a_change_to_any_of_many_trades_changes_their_digest():
    terms = {"netting_set": "A", "start": dt.date(2026, 1, 5), "end": "5Y", "notional": 1e6}
    swaps = tuple(Swap(id=f"T{n}", pay=0.0, receive="EUR-EURIBOR-6M", **terms) for n in range(20))
    fra = FRA(id="T7", index="EUR-EURIBOR-6M", rate=0.0, side="pay", **terms | {"end": "6M"})
    sevenths = [
        *(swaps[7], fra, fra.replace(rate=-0.0), swaps[7].replace(conservative=True), Pair(1, 2), None),
        *(swaps[7].replace(pay=each) for each in (-0.0, 1e-300, Leg(rate=0.0, payment_lag=0))),
    ]
    books = [(*swaps[:7], each, *swaps[8:]) for each in sevenths]
    books += [swaps[::-1], swaps[1:], list(swaps), (*swaps[:6], fra, swaps[6], *swaps[8:])]
    assert len({of(each) for each in books}) == len(books)
    assert of(tuple(each.replace(source="elsewhere") for each in swaps)) == of(swaps)


def test_two_classes_of_one_name_are_told_apart():
    one, two = (make_dataclass("C", [], namespace={"k": k}, frozen=True)() for k in (1, 2))
    assert of([one, two, one]) != of([one, two, two])


def test_the_layout_in_memory_is_no_part_of_a_digest():
    square = np.arange(4.0).reshape(2, 2)
    assert of(square) == of(np.asfortranarray(square)) == of(np.repeat(square, 2, axis=1)[:, ::2])


@pytest.mark.parametrize("convert", [of, encode])
@pytest.mark.parametrize(
    "value",
    [
        *(object(), {1}, b"a", dt.datetime(2026, 1, 2), pd.Series([1]), make_dataclass("Mutable", [])()),
        *(np.ma.masked_equal([1], 1), np.zeros(1, "f8,f8"), np.array([object()]), [Pair(1, {2})]),
    ],
    ids=lambda value: type(value).__name__,
)
def test_unknown_types_are_refused(convert, value):
    with pytest.raises(WiringError, match="cannot be cached safely"):
        convert(value)


SHAPES = hnp.array_shapes(min_dims=0, min_side=0, max_side=3)
ARRAYS = hnp.arrays(
    st.sampled_from(["f8", ">f8", "f4", "i8", "u1", "?", "c16", "M8[D]", "m8[s]", "U3"]), SHAPES
)


@st.composite
def data_arrays(draw):
    values = draw(hnp.arrays("f8", (2, 3)))
    coords = {"x": ["a", "b"], "day": ("y", np.array([1, 2, 3], "M8[s]")), "n": draw(st.integers(0, 9))}
    return xr.DataArray(values, coords, ("x", "y"), draw(st.none() | st.text()), {"k": draw(st.integers())})


VALUES = st.recursive(
    st.one_of(
        *(st.none(), st.booleans(), st.integers(), st.floats(), st.text(), st.dates(), st.sampled_from(Side)),
        *(ARRAYS, ARRAYS.map(np.transpose), st.floats().map(np.float64), data_arrays()),
        data_arrays().map(lambda array: array.to_dataset(name="v")),
        st.just(HullWhite(reversion=0.1, sigma=0.01)),
    ),
    lambda inner: st.one_of(
        st.lists(inner, max_size=3),
        st.tuples(inner, inner),
        st.builds(Pair, inner, inner),
        st.dictionaries(st.text() | st.integers() | st.dates(), inner, max_size=3),
    ),
    max_leaves=6,
)


def assert_same(found, wanted):
    assert type(found) is type(wanted)
    if isinstance(wanted, xr.DataArray | xr.Dataset):
        xr.testing.assert_identical(found, wanted)
    elif isinstance(wanted, np.ndarray):
        np.testing.assert_array_equal(found, wanted)
        assert found.shape == wanted.shape
        assert found.dtype == wanted.dtype or found.dtype.kind == wanted.dtype.kind == "U"
    elif isinstance(wanted, Pair):
        assert_same(vars(found), vars(wanted))
    elif isinstance(wanted, dict):
        assert_same(list(found.items()), list(wanted.items()))
    elif isinstance(wanted, list | tuple):
        for pair in zip(found, wanted, strict=True):
            assert_same(*pair)
    else:
        assert repr(found) == repr(wanted)


@given(VALUES)
def test_a_value_comes_back_from_its_bytes_as_it_was(value):
    assert_same(decode(encode(value)), value)


def test_decoding_imports_no_module():
    data = encode(Pair(1, 2)).replace(Pair.__module__.encode(), b"x" * len(Pair.__module__))
    with pytest.raises(KeyError):  # an import would raise ModuleNotFoundError
        decode(data)
