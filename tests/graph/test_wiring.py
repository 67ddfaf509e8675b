from dataclasses import InitVar, dataclass
from typing import Annotated, Any

import numpy as np
import pytest
import xarray as xr

from tests.graph.toys import (
    Profile,
    Tensor,
    expected_mean,
    expected_ramp,
    kept_ramp,
    magnitude,
    mean,
    plus,
    ramp,
    ran,
    scaled,
    total,
)
from xvagraph import Block, Dims, Engine, InputError, Paths, node, rewire
from xvagraph._errors import NodeError, WiringError
from xvagraph.graph._layout import groups

PATHS = Paths(10, 4)


@node
def call(function: Any) -> Any:
    return function()


def test_wrong_dimensions_name_both_ends():
    with pytest.raises(
        WiringError, match=r"scaled takes .*\(path, time\) as `tensor`, but mean\[A\] .*\(time\)"
    ):
        scaled(mean["A"](ramp(PATHS)), 2.0)


@pytest.mark.parametrize(
    ("wire", "message"),
    [
        (lambda: magnitude(ramp(PATHS)), "magnitude takes float or int as `x`, but ramp gives DataArray"),
        (lambda: magnitude("1"), "magnitude takes float or int as `x`, but was given str"),
        (lambda: total(xr.DataArray([1.0], dims="time")), r"\(path, time\).*given DataArray \(time\)"),
        (lambda: plus(1.0), r"plus\(x, y\): missing"),
        (lambda: ramp(10), r"pass Paths\(count\)"),
        (lambda: call({1, 2}), "call, `function`: a builtins.set cannot be cached"),
        (lambda: bool(magnitude(1.0)), "has no value yet"),
        (lambda: Paths(0), "at least one path"),
        (lambda: Engine().compute(3), "takes a lazy result"),
        (lambda: node(lambda x: x), "needs type annotations for: x, return"),
    ],
)
def test_a_wrong_call_fails_at_once(wire, message):
    with pytest.raises(WiringError, match=message):
        wire()


def test_only_tensors_on_the_same_blocks_can_be_joined():
    @node
    def added(tensors: list[Tensor]) -> Tensor:
        return sum(tensors)

    with pytest.raises(WiringError, match="different paths"):
        added([ramp(PATHS), ramp(Paths(8, 4))])
    # Its four paths would otherwise be added to every block of four.
    with pytest.raises(WiringError, match="do not come in blocks"):
        added([ramp(Paths(8, 4)), ramp.function(Block(0, 4))])


def test_dimensions_may_come_in_any_order_and_an_ellipsis_admits_more():
    @node
    def count(tensor: Annotated[xr.DataArray, Dims("time", ...)]) -> int:
        return tensor.size

    assert count(ramp(PATHS)).compute() == 30
    assert total(ramp.function(Block(0, 2)).T).compute() == 6


def test_an_input_without_declared_dimensions_is_checked_when_it_arrives():
    with pytest.raises(NodeError, match=r"total takes .* given DataArray \(time\)"):
        total(call(lambda: xr.DataArray([1.0], dims="time"))).compute()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: x.sum("time"), r"declares DataArray \(path, time\), but returned DataArray \(path\)"),
        (lambda x: x.values, "declares .* but returned ndarray"),
        (lambda x: x[:1], "returned 1 paths for a block of"),
        (lambda x: x.where(x < 27), "returned NaN"),
        (lambda x: 1 // 0, "failed: ZeroDivisionError"),
    ],
)
def test_a_bad_block_is_an_error_that_names_its_node(spoil, message):
    @node
    def spoilt(tensor: Tensor) -> Tensor:
        return spoil(tensor)

    with pytest.raises(NodeError, match=rf"spoilt\[A\] {message}"):
        mean(spoilt["A"](ramp(PATHS))).compute()


@pytest.mark.parametrize(
    "result",
    [
        lambda: np.nan,
        lambda: {"a": [1.0, np.float32("nan")]},
        lambda: np.complex128(complex(1, np.nan)),
        lambda: np.array(["a", np.nan], dtype=object),
        lambda: xr.Dataset({"a": ("x", [1.0, np.nan])}),
    ],
)
def test_nan_is_found_wherever_it_hides(result):
    with pytest.raises(NodeError, match="returned NaN"):
        call(result).compute()


@pytest.mark.parametrize(
    "result", [lambda: object(), lambda: np.ma.masked_equal([1, 2], 1), lambda: np.zeros(2, "f8,i8")]
)
def test_a_result_that_the_store_would_change_is_refused(result):
    with pytest.raises(NodeError, match="no result"):
        call(result).compute()


def test_a_dataclass_with_state_outside_its_fields_is_refused():
    @dataclass(frozen=True)
    class Hidden:
        scale: InitVar[float] = 1.0

        def __post_init__(self, scale):
            object.__setattr__(self, "scale", scale)

    with pytest.raises(WiringError, match="holds `scale` outside its fields"):
        call(Hidden(2.0))


def test_nothing_runs_until_it_is_asked_for():
    failing = call(lambda: 1 // 0)
    engine = Engine()
    assert engine.plan(failing).computed == {"call"}
    assert engine.compute({"a": [magnitude(-2.0)], "b": 7}) == {"a": [2.0], "b": 7}
    with pytest.raises(NodeError):
        engine.compute(failing)
    assert engine.log == ()


def test_all_bad_input_is_reported_before_any_path(blocks_run):
    @node
    def refused(name: str) -> float:
        raise InputError(f"{name} is bad")

    with pytest.raises(InputError) as caught:
        Engine().compute([refused("a"), refused("b"), mean(ramp(PATHS))])
    assert caught.value.problems == ("a is bad", "b is bad")
    assert blocks_run == []


def test_bad_input_found_in_a_kept_tensor_reaches_the_caller():
    @node(keep=True)
    def refused(block: Block) -> Tensor:
        raise InputError("bad")

    with pytest.raises(InputError, match="bad"):
        mean(refused(PATHS)).compute()


def test_a_node_cannot_change_its_input():
    @node
    def vandal(tensor: Tensor) -> float:
        tensor.values[:] = 0
        return 0.0

    tensor = kept_ramp(PATHS)
    with pytest.raises(NodeError, match="read-only"):
        Engine().compute([vandal(tensor), total(tensor)])


def test_arguments_and_results_are_safe_from_later_changes():
    engine, data = Engine(), ramp.function(Block(0, 2))
    lazy = scaled(data, 1.0)
    data[:] = -1
    engine.compute(lazy)[:] = -2
    np.testing.assert_array_equal(engine.compute(lazy), expected_ramp(2))


def test_a_result_does_not_follow_the_array_that_it_was_cut_from():
    engine, table = Engine(), np.array([1.0, 2.0])
    lazy = call(lambda: table[:1])
    engine.compute(lazy)
    table[0] = 9.0
    table = np.array([1.0, 2.0])
    assert (engine.compute(lazy), ran(engine)) == ([1.0], set())


def test_rewire_replaces_one_call_or_all_and_leaves_the_original():
    @node
    def negated(value: float) -> float:
        return -value

    both = plus(magnitude["A"](1.0), magnitude["B"](10.0))
    assert rewire(both, {"magnitude": negated}).compute() == -11
    assert rewire(both, {"magnitude[B]": negated}).compute() == -9
    assert rewire(both, {"magnitude[A]": 5.0, "magnitude[B]": plus(1.0, 1.0)}).compute() == 7
    assert both.compute() == 11
    with pytest.raises(WiringError, match='Did you mean "magnitude"'):
        rewire(both, {"magnitud": negated})
    with pytest.raises(WiringError, match="plus takes"):
        rewire(both, {"magnitude": "text"})


def test_rewire_matches_arguments_by_name_when_it_can():
    @node
    def minus(*, y: float, x: float) -> float:
        return x - y

    assert rewire(plus(5.0, 1.0), {"plus": minus}).compute() == 4


def test_rewire_treats_a_reduction_as_one_node():
    @node
    def peak(tensor: Tensor) -> Profile:
        return tensor.max("path")

    lazy = mean(ramp(PATHS))
    np.testing.assert_array_equal(rewire(lazy, {"mean": peak}).compute(), [9, 18, 27])
    given = ramp.function(Block(0, 3))
    np.testing.assert_array_equal(rewire(lazy, {"ramp": given}).compute(), expected_mean(3))


def test_bulky_tensors_are_made_and_read_in_tasks_of_their_own():
    inputs = {"a": [], "b": [], "from a": ["a"], "from b": ["b"]}
    given = ["from a", "from b"], inputs, {"a", "b"}, ()
    assert [each.heads for each in groups(*given)] == [("a", "b"), ("from a", "from b")]
    assert [each.heads for each in groups(*given, {"a", "b"})] == [("a",), ("b",), ("from a",), ("from b",)]


def test_a_bulky_task_finishes_with_one_tensor_before_it_starts_on_the_next():
    inputs = {
        "a": [],
        "mean a": ["a"],
        "b": [],
        "mean b": ["b"],
        "top a": ["a"],
        "top b": ["b"],
        "sum": ["a", "b"],
    }
    heads = [key for key in inputs if inputs[key]]
    (task,) = groups(heads, inputs, heads, (), {"sum"})
    assert task.heads == ("mean a", "top a", "mean b", "top b", "sum")
