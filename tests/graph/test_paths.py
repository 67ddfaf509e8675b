"""Blocks, reductions, plans and tensors."""

import dask.array
import numpy as np
import pytest
from defusedxml import ElementTree
from numpy.testing import assert_array_equal

from tests.graph.toys import (
    TIMES,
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
from xvagraph import Block, Engine, Paths, node
from xvagraph._errors import EngineError, NodeError, WiringError

PATHS = Paths(10, 4)


@pytest.mark.parametrize("source", [ramp, kept_ramp])
@pytest.mark.parametrize("block_size", [1, 4, 10, 64])
def test_results_do_not_depend_on_the_blocks(source, block_size):
    tensor = scaled(source(Paths(10, block_size)), magnitude(-2.0))
    whole, average, added = Engine().compute([tensor, mean(tensor), total(tensor)])
    assert_array_equal(whole, 2 * expected_ramp(10))
    assert_array_equal(average, expected_mean(10, 2))
    assert added == 2 * 45 * 6


def test_two_numbers_of_paths_in_one_computation_stay_apart():
    tensors = [ramp(Paths(count, 4)) for count in (4, 10)]
    wholes, means, totals = Engine().compute([tensors, [*map(mean, tensors)], [*map(total, tensors)]])
    assert [each.sizes["path"] for each in wholes] == [4, 10]
    assert_array_equal(means, [expected_mean(4), expected_mean(10)])
    assert totals == [6 * 6, 45 * 6]


def test_more_paths_compute_only_the_new_blocks(tmp_path, blocks_run):
    for count, new in [(10, [0, 4, 8]), (16, [8, 12]), (8, [])]:
        blocks_run.clear()
        assert_array_equal(Engine(tmp_path).compute(mean(ramp(Paths(count, 4)))), expected_mean(count))
        assert sorted(blocks_run) == new


def test_a_tensor_that_feeds_a_second_pass_over_the_paths():
    tensor = ramp(PATHS)
    assert_array_equal(mean(scaled(tensor, total(tensor))).compute(), expected_mean(10, 270))


def test_hundreds_of_siblings_each_get_their_own_result():
    tensor = kept_ramp(Paths(4, 2))
    found = Engine().compute([total(scaled(tensor, float(factor))) for factor in range(150)])
    assert found == [36 * factor for factor in range(150)]


def test_blocks_with_different_labels_are_not_joined():
    @node
    def drifting(block: Block) -> Tensor:
        return ramp.function(block).assign_coords(first=block.start)

    with pytest.raises(NodeError, match="differ in their labels"):
        drifting(PATHS).compute()
    with pytest.raises(NodeError, match="differ in their labels"):
        Engine().tensor(drifting(PATHS)).compute()


def test_progress_never_moves_back_and_is_complete_only_at_the_end():
    seen = []
    first = mean(ramp(PATHS))

    @node
    def last(profile: object) -> float:
        return 1.0

    chain = last(first)
    for _ in range(26):
        chain = magnitude["chain"](plus(chain, 1.0))
    Engine(progress=lambda done, total: seen.append((done, total))).compute(chain)
    assert seen == sorted(seen)
    assert [done for done, total in seen].count(56) == 1
    assert seen[-1] == (56, 56)


def test_work_without_paths_is_at_most_a_third_of_the_progress(blocks_run):
    seen, factor = [], 1.0
    for _ in range(20):
        factor = plus(factor, 1.0)
    engine = Engine(progress=lambda done, total: seen.append((len(blocks_run), done / total)))
    engine.compute(mean(scaled(ramp(PATHS), factor)))
    assert 0 < max(share for blocks, share in seen if not blocks) <= 1 / 3


def study(x=2.0, paths=PATHS):
    return [mean(scaled(kept_ramp(paths), magnitude(x))), plus(1.0, 2.0)]


def reasons(steps):
    return {step.name: step.because for step in steps if step.status == "computed"}


def test_a_plan_writes_nothing_and_foretells_the_run(tmp_path):
    engine = Engine(tmp_path / "cache")
    plan = engine.plan(study())
    assert not (tmp_path / "cache").exists()
    assert set(reasons(plan.steps).values()) == {("first run",)}
    engine.compute(study())
    assert plan.computed == ran(engine) == {"kept_ramp", "magnitude", "scaled", "mean.block", "mean", "plus"}
    assert engine.plan(study()).computed == set()


def test_a_plan_names_the_input_that_changed(tmp_path):
    Engine(tmp_path).compute(study())
    engine = Engine(tmp_path)
    plan = engine.plan(study(3.0))
    wanted = dict.fromkeys(["magnitude", "scaled", "mean.block", "mean"], ("x of magnitude",))
    assert reasons(plan.steps) == wanted
    assert "4 of 6 nodes will run, 2 are reused." in str(plan)
    assert set(plan.graph().predecessors("scaled")) == {"kept_ramp", "magnitude"}
    engine.compute(study(3.0))
    assert reasons(engine.log) == wanted
    more = engine.plan(study(3.0, Paths(20, 4)))
    assert reasons(more.steps) == dict.fromkeys(["kept_ramp", "scaled", "mean.block", "mean"], ("paths",))


def test_a_drawing_counts_calls_and_keeps_names_as_text():
    def hostile(x: float) -> float:
        return x

    hostile.__name__ = "<script>&"
    lazy = node(hostile)(plus(magnitude["<b>"](1.0), magnitude["B"](2.0)))
    engine = Engine()
    engine.compute(magnitude(1.0))
    root = ElementTree.fromstring(engine.plan(lazy).draw())
    assert {each.tag.partition("}")[2] for each in root.iter()} == {"svg", "rect", "path", "text"}
    texts = [each.text for each in root if each.tag.endswith("text")]
    assert texts == ["magnitude", "1 of 2 run", "plus", "1 of 1 run", "<script>&", "1 of 1 run"]


def test_a_tensor_is_labelled_and_chunked_by_block_and_outlives_its_engine(tmp_path):
    with Engine(tmp_path) as engine:
        tensor = engine.tensor(scaled(kept_ramp(PATHS), 2.0))
        with pytest.raises(WiringError, match="no tensor on paths"):
            engine.tensor(magnitude(1.0))
    assert isinstance(tensor.data, dask.array.Array)
    assert tensor.chunksizes == {"path": (4, 4, 2), "time": (3,)}
    assert_array_equal(tensor.time, TIMES)
    assert_array_equal(tensor, 2 * expected_ramp(10))


def test_a_tensor_computes_only_the_chunks_that_are_used():
    @node
    def fragile(block: Block) -> Tensor:
        return ramp.function(block) * (np.nan if block.start == 4 else 1)

    tensor = Engine().tensor(fragile(PATHS))
    assert_array_equal(tensor[8:], expected_ramp(10)[8:])
    with pytest.raises(NodeError, match="NaN"):
        tensor.compute()


def test_a_function_that_changes_after_it_was_keyed_is_refused():
    @node
    def applied(tensor: Tensor, function: object) -> Tensor:
        return function(tensor)

    factor = 1.0
    tensor = Engine().tensor(applied(ramp(PATHS), lambda x: x * factor))
    factor = 2.0
    with pytest.raises(EngineError, match="differs from what this process keyed it by"):
        tensor.compute()
