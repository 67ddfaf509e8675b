import json
import shutil
import signal
from pathlib import Path
from typing import Annotated

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from tests.graph.toys import expected_mean, expected_ramp, kept_ramp, magnitude, mean, ramp, ran, scaled
from xvagraph import Block, Dims, Engine, InputError, Paths, node
from xvagraph._errors import EngineError, WiringError
from xvagraph.graph import _entries
from xvagraph.graph._maintenance import info, prune, verify
from xvagraph.graph._store import FORMAT, Store, new_id

PATHS = Paths(8, 4)


def study(factor=2.0):
    return mean(scaled(kept_ramp(PATHS), magnitude(factor)))


def entry_of(cache, name):
    store = Store(cache)
    return min(entry for entry in store.ids("records") if store.record(entry)[0].name == name)


@pytest.mark.parametrize("scheme", ["", "memory://"])
def test_a_second_run_computes_nothing(tmp_path, scheme):
    cache = f"{scheme}{tmp_path}"
    cold, engine = Engine(cache).compute(study()), Engine(cache)
    xr.testing.assert_identical(engine.compute(study()), cold)
    assert ran(engine) == set()
    assert_array_equal(engine.compute(study(3.0)), expected_mean(8, 3))
    assert ran(engine) == {"magnitude", "scaled", "mean.block", "mean"}


def test_a_kept_tensor_opens_with_plain_xarray(tmp_path):
    tensor = scaled(ramp(PATHS), 2.0)
    urls = Engine(tmp_path).keep(tensor)
    opened = xr.concat([xr.open_zarr(url, consolidated=False)["values"] for url in urls], "path")
    assert_array_equal(opened.transpose("path", "time"), 2 * expected_ramp(8))
    assert_array_equal(opened.time, [1, 2, 3])
    engine = Engine(tmp_path)
    assert engine.keep(tensor) == urls
    engine.compute(mean(tensor))
    assert ran(engine) == {"mean.block", "mean"}
    with pytest.raises(WiringError, match="needs a cache"):
        Engine().keep(tensor)


def test_keep_gives_no_damaged_location(tmp_path):
    (url,) = Engine(tmp_path).keep(study())
    shutil.rmtree(Path(url, "values", "c"))
    (url,) = Engine(tmp_path).keep(study())
    assert_array_equal(xr.open_zarr(url, consolidated=False)["values"], expected_mean(8, 2))


@node
def awkward(block: Block) -> Annotated[xr.Dataset, Dims("path", "time")]:
    ones = np.ones((block.size, 2))
    attrs = {"scale_factor": 2.0, "units": "days since 2000-01-01", "span": (1, 2)}
    return xr.Dataset(
        {
            "z": (("path", "time"), ones, attrs),
            "a": (("time", "path"), ones.T > 0),
            "m": ("path", [1] * block.size),
        },
        {
            "time": np.array(["2026-01-02", "2300-01-01"], "M8[s]"),
            "instant": ("time", np.array([1, 2], "M8[ns]")),
            "gap": ("time", np.array([1, 2], "m8[s]")),
            "fixed": ("time", np.array(["a", "bé"])),
            "free": ("time", np.array(["c", ""], object)),
            "single": "text",
        },
        {"note": None},
    )


@node
def awkward_array(dataset: xr.Dataset) -> Annotated[xr.DataArray, Dims("path", "time")]:
    return dataset["z"]


@pytest.mark.parametrize("lazy", [awkward(PATHS), awkward_array(awkward(PATHS))], ids=["dataset", "array"])
def test_a_kept_tensor_reads_back_exactly(tmp_path, lazy):
    cold = lazy.compute()
    Engine(tmp_path).keep(lazy)
    engine = Engine(tmp_path)
    warm = engine.compute(lazy)
    assert ran(engine) == set()
    xr.testing.assert_identical(warm, cold)
    assert {k: v.dtype for k, v in warm.coords.items()} == {k: v.dtype for k, v in cold.coords.items()}
    assert list(getattr(warm, "data_vars", ())) == list(getattr(cold, "data_vars", ()))


def flip(file, position):
    data = bytearray(file.read_bytes())
    data[position] ^= 1
    file.write_bytes(data)


def flip_a_digit(file):
    """Leaves valid JSON that says something else: the shape of a chunk, a layout, or a key of a record."""
    text = file.read_text()
    after = max(text.find('"chunk_shape"'), text.find('"results"'), text.find("xvagraph_layout"))
    flip(file, next(i for i in range(after, len(text)) if text[i].isdigit()))


DAMAGE = {
    "missing": Path.unlink,
    "truncated": lambda file: file.write_bytes(file.read_bytes()[:-5]),
    "flipped": lambda file: flip_a_digit(file) if file.suffix == ".json" else flip(file, 9),
}
FILES = [
    ("mean", "entries/{}/bytes/c/0"),
    ("mean", "entries/{}/bytes/zarr.json"),
    ("mean", "records/{}.json"),
    ("kept_ramp", "entries/{}/values/c/0/0"),
    ("kept_ramp", "entries/{}/values/zarr.json"),
    ("kept_ramp", "entries/{}/time/c/0"),
    ("kept_ramp", "entries/{}/zarr.json"),
    ("kept_ramp", "records/{}.json"),
]


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("filled")
    Engine(folder).compute(study())
    return folder


@pytest.fixture
def cache(filled, tmp_path):
    return shutil.copytree(filled, tmp_path / "cache")


@pytest.mark.filterwarnings("ignore:Object at values is not recognized")
@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize(("name", "file"), FILES)
def test_damage_is_noticed_and_only_what_was_lost_is_computed_again(cache, name, file, damage):
    DAMAGE[damage](cache / file.format(entry_of(cache, name)))
    # An entry without a record does not exist, so there is nothing to report.
    assert len(verify(cache).damaged) == (0 if damage == "missing" and "records" in file else 1)
    engine = Engine(cache)
    average, tensor = engine.compute([study(), kept_ramp(PATHS)])
    assert_array_equal(average, expected_mean(8, 2))
    assert_array_equal(tensor, expected_ramp(8))
    assert_array_equal(tensor.time, [1, 2, 3])
    assert {each.partition("#")[0] for each in ran(engine)} == {name}


def test_damage_is_noticed_by_a_task_and_by_a_lazy_tensor(cache):
    tensor = Engine(cache).tensor(kept_ramp(PATHS))
    shutil.rmtree(cache / "entries" / entry_of(cache, "kept_ramp") / "values" / "c")
    assert_array_equal(tensor, expected_ramp(8))
    assert_array_equal(Engine(cache).compute(study(3.0)), expected_mean(8, 3))


def test_a_lost_chunk_in_the_middle_of_a_pack_is_not_read_as_zeros(tmp_path, monkeypatch):
    @node
    def ones() -> np.ndarray:
        return np.ones(1000)

    monkeypatch.setattr(_entries, "_CHUNK_BYTES", 2000)
    Engine(tmp_path).compute(ones())
    next(tmp_path.glob("entries/*/bytes/c/2")).unlink()
    assert Engine(tmp_path).compute(ones()).sum() == 1000


@pytest.mark.parametrize("file", ["history.json", "xvagraph-store.json"])
def test_damaged_bookkeeping_costs_no_result(cache, file):
    DAMAGE["truncated"](cache / file)
    engine = Engine(cache)
    assert_array_equal(engine.compute(study()), expected_mean(8, 2))
    assert ran(engine) == set()


def test_info_counts_what_is_stored(cache):
    found = info(cache)
    # One magnitude, two blocks of the tensor, two summaries, one mean.
    assert (found.format, found.results, found.runs) == (FORMAT, 6, 1)
    assert found.bytes == sum(file.stat().st_size for file in cache.rglob("*") if file.is_file())
    assert set(found.bytes_by_stage) == {"source", "user"}


def test_prune_removes_the_damaged_and_the_abandoned_and_nothing_else(cache):
    assert prune(cache).entries == 0
    (cache / "entries" / entry_of(cache, "mean") / "bytes/c/0").unlink()
    abandoned, being_written, foreign = (
        cache / "entries" / n for n in ("1000000000-" + "0" * 32, new_id(), "mine")
    )
    for folder in (abandoned, being_written, foreign):
        folder.mkdir()
    assert prune(cache).entries == 2
    assert (abandoned.exists(), being_written.exists(), foreign.exists()) == (False, True, True)
    assert verify(cache).damaged == ()


def test_an_open_engine_survives_the_pruning_of_everything(cache):
    engine = Engine(cache)
    engine.plan(study())
    assert prune(cache, older_than_days=0).entries == 6
    assert info(cache).results == 0
    assert_array_equal(engine.compute(study()), expected_mean(8, 2))


@pytest.mark.parametrize(
    "use", [info, verify, prune, lambda at: Engine(at).compute(study()), lambda at: Engine(at).plan(study())]
)
def test_a_newer_format_is_refused_and_left_alone(cache, use):
    Store(cache).write_json("xvagraph-store.json", {"format": FORMAT + 1})
    before = set(cache.rglob("*"))
    with pytest.raises(InputError, match=f"has format {FORMAT + 1}.*Upgrade"):
        use(cache)
    assert set(cache.rglob("*")) == before


def test_a_place_that_is_no_store_gets_a_clear_error(tmp_path):
    with pytest.raises(InputError, match="no xvagraph cache"):
        prune(tmp_path)
    (tmp_path / "file").touch()
    with pytest.raises(EngineError, match="cannot be used"):
        Engine(tmp_path / "file").compute(study())


SCRIPT = """
import json, os, pathlib, signal, sys
from tests.graph.toys import kept_ramp, mean, ramp, scaled
from xvagraph import Engine, Paths
"""


def test_a_killed_run_resumes_and_keeps_its_finished_work(tmp_path, python, blocks_run):
    # It dies after writing an entry and before recording it, once three blocks are safe.
    script = """
from xvagraph.graph._store import Store
write = Store.write_json
def dying(store, name, content):
    if len(store.ids("records")) >= 3:
        os.kill(os.getpid(), signal.SIGKILL)
    write(store, name, content)
Store.write_json = dying
Engine("cache").compute(mean(ramp(Paths(400, 4))))
"""
    assert python(SCRIPT + script).wait() == -signal.SIGKILL
    cache = tmp_path / "cache"
    finished = info(cache).results
    assert 3 <= finished < len(Store(cache).ids("entries"))
    assert_array_equal(Engine(cache).compute(mean(ramp(Paths(400, 4)))), expected_mean(400))
    assert len(blocks_run) == 100 - finished


def test_two_processes_share_a_store_at_once(tmp_path, python):
    script = """
print("ready", flush=True)
input()
lazies = [mean(scaled(kept_ramp(Paths(40, 4)), factor)) for factor in (1.0, float(sys.argv[1]))]
print(json.dumps([each.values.tolist() for each in Engine("cache").compute(lazies)]))
"""
    processes = {factor: python(SCRIPT + script, str(factor)) for factor in (2.0, 3.0)}
    assert [each.stdout.readline() for each in processes.values()] == ["ready\n"] * 2
    for process in processes.values():
        print(file=process.stdin, flush=True)
    for factor, process in processes.items():
        assert_array_equal(json.loads(process.stdout.read()), [expected_mean(40), expected_mean(40, factor)])
    assert verify(tmp_path / "cache").damaged == ()
    engine = Engine(tmp_path / "cache")
    engine.compute([mean(scaled(kept_ramp(Paths(40, 4)), factor)) for factor in (1.0, 2.0, 3.0)])
    assert ran(engine) == set()
