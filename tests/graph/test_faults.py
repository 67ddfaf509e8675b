"""Runs on real `dask scheduler` and `dask worker` processes, with something going wrong in the middle."""

import os
import resource
import shutil
import signal
from contextlib import ExitStack, contextmanager
from pathlib import Path

import dask
import pytest
from distributed import Client

from benchmarks.processes import ROOT, Processes, wait_until
from tests.graph.clusters import PATHS, SECONDS
from tests.graph.toys import mean, ramp
from xvagraph import Engine
from xvagraph._errors import EngineError, NodeError
from xvagraph.graph._maintenance import info, prune, verify
from xvagraph.graph._store import Store


@contextmanager
def full_disk(processes):
    """The operating system refuses the workers every further byte."""

    def limit(size):
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    processes.client.run(limit, 0)
    try:
        yield
    finally:
        processes.client.run(limit, resource.RLIM_INFINITY)


def test_a_worker_that_joins_takes_a_share(processes, join, gated):
    result = gated.start(processes.address)
    gated.wait_for(processes.first)
    gated.wait_for(join())
    gated.open()
    gated.assert_right(result)


def test_a_killed_workers_tasks_run_elsewhere(processes, join, gated):
    doomed = join()
    result = gated.start(processes.address)
    gated.wait_for(processes.first, doomed)
    finished = gated.passed()
    doomed.kill()
    doomed.wait()
    gated.open()
    gated.assert_right(result)
    assert len(finished) >= 2
    assert gated.passed() == list(range(0, PATHS.count, PATHS.block_size))


def test_a_silent_worker_is_waited_for_and_does_no_harm_when_it_returns_too_late(processes, join, gated):
    silent = join()
    result = gated.start(processes.address)
    gated.wait_for(processes.first, silent)
    before = gated.passed()
    silent.send_signal(signal.SIGSTOP)
    gated.open()
    wait_until(lambda: len(gated.passed()) > len(before))
    assert not result.done()

    async def give_up(dask_scheduler, address):  # as the scheduler does after `worker-ttl`
        await dask_scheduler.remove_worker(address, stimulus_id="silent")

    # The other worker may be waiting for a block from the silent one, so it goes on only once that is back.
    processes.client.run_on_scheduler(give_up, address=silent.address)
    silent.send_signal(signal.SIGCONT)
    gated.assert_right(result)
    silent.wait(SECONDS)
    assert verify(gated.cache).damaged == ()


def test_a_killed_clients_finished_work_is_reused(processes, gated, python):
    script = """
import sys
from tests.graph.clusters import PATHS, gate, kept_ramp, mean
from xvagraph import Engine
Engine("cache", scheduler=sys.argv[1]).compute(mean(gate(kept_ramp(PATHS), sys.argv[2])))
"""
    client = python(script, processes.address, str(gated.folder))
    gated.wait_for(processes.first)
    client.kill()
    client.wait()
    gated.assert_resumes(gated.passed(), processes.address)


def test_two_clients_share_a_store_and_a_cluster(processes, gated):
    results = [gated.start(processes.address) for _ in range(2)]
    gated.wait_for(processes.first)
    wait_until(lambda: len(Store(gated.cache).ids("probes")) >= 2)
    gated.open()
    for result in results:
        gated.assert_right(result)
    assert Store(gated.cache).ids("probes") == set()


@pytest.mark.parametrize("days", [30, 0])
def test_pruning_during_a_run_costs_at_most_time(processes, gated, days):
    result = gated.start(processes.address)
    gated.wait_for(processes.first)
    finished, entries = gated.passed(), info(gated.cache).entries
    assert prune(gated.cache, older_than_days=days).entries == (0 if days else entries)
    gated.open()
    gated.assert_right(result)
    assert [gated.passed().count(block) for block in finished] == [1 if days else 2] * 2


def test_a_failing_node_is_named_and_finished_work_is_kept(processes, gated):
    (gated.folder / "fail").touch()
    gated.open()
    with pytest.raises(NodeError, match="gate failed: ZeroDivisionError: planted"):
        gated.start(processes.address).result(SECONDS)
    finished = gated.passed()
    (gated.folder / "fail").unlink()
    gated.assert_resumes(finished, processes.address)


def test_a_full_store_ends_the_run_and_finished_work_is_kept(processes, gated):
    result = gated.start(processes.address)
    gated.wait_for(processes.first)
    finished = gated.passed()
    with full_disk(processes):
        gated.open()
        with pytest.raises(EngineError, match=r"Worker tcp://.* cannot be used: .*File too large.*has space"):
            result.result(SECONDS)
    gated.assert_resumes(finished, processes.address)


def test_a_store_that_fails_a_worker_for_a_moment_does_not_end_the_run(processes, gated, monkeypatch):
    result = gated.start(processes.address)
    gated.wait_for(processes.first)
    with ExitStack() as outage:
        outage.enter_context(full_disk(processes))
        # The client looks at the store when a worker has complained of it.
        monkeypatch.setattr(Store, "require", lambda store: outage.close())
        gated.open()
        gated.assert_right(result)
    assert len(gated.passed()) > PATHS.count // PATHS.block_size


def test_a_store_that_goes_away_ends_the_run_and_finished_work_is_kept(processes, gated, tmp_path):
    result = gated.start(processes.address)
    gated.wait_for(processes.first)
    finished, away = gated.passed(), gated.cache.rename(tmp_path / "away")
    gated.open()
    with pytest.raises(EngineError, match="cannot be used: it is no longer there"):
        result.result(SECONDS)
    shutil.copytree(away, gated.cache, dirs_exist_ok=True)
    gated.assert_resumes(finished, processes.address)


def test_a_worker_that_cannot_write_is_reported_before_any_work(processes, gated):
    (address,) = processes.client.nthreads()
    with (
        full_disk(processes),
        pytest.raises(EngineError, match=f"Worker {address}: The cache .* cannot be used"),
    ):
        gated.start(processes.address).result(SECONDS)
    assert info(gated.cache).results == 0


@pytest.mark.skipif(not Path("/proc/self/cwd").exists(), reason="needs a path that differs by process")
def test_a_copy_of_the_store_under_the_same_name_is_reported(processes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Engine("twin").compute(mean(ramp(PATHS)))
    shutil.copytree("twin", processes.folder / "twin")
    (address,) = processes.client.nthreads()
    with pytest.raises(EngineError, match=f"Worker {address}: It does not see .* every host mounts"):
        Engine("/proc/self/cwd/twin", scheduler=processes.client).compute(mean(ramp(PATHS)))


def test_another_version_of_a_library_is_reported(processes, gated, monkeypatch):
    monkeypatch.setattr("xvagraph.graph._worker.VERSIONS", {"numpy": "1.0"})
    with pytest.raises(EngineError, match=r"It has numpy \d\S+ where the client has 1.0. Install"):
        gated.start(processes.address).result(SECONDS)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ("# edited", "It has other xvagraph code"),
        ("raise ImportError('absent')", "It cannot run this xvagraph"),
    ],
    ids=["edited", "absent"],
)
def test_a_worker_with_other_code_does_nothing_however_late_it_joins(
    processes, join, gated, tmp_path, edit, message
):
    other = shutil.copytree(ROOT / "xvagraph", tmp_path / "other" / "xvagraph")
    with (other / "_errors.py").open("a") as file:
        print(edit, file=file)
    result = gated.start(processes.address)
    gated.wait_for(processes.first)
    finished, late = gated.passed(), join(PYTHONPATH=f"{other.parent}{os.pathsep}{ROOT}")
    refusal = f"Worker {late.address}: {message}.* Install the client's xvagraph"
    with pytest.raises(EngineError, match=refusal):
        result.result(SECONDS)
    assert gated.passed() == finished
    assert not (gated.folder / f"held-{late.pid}").exists()
    with pytest.raises(EngineError, match=refusal):
        Engine(tmp_path / "new", scheduler=processes.client).compute(mean(ramp(PATHS)))
    assert info(tmp_path / "new").results == 0


def test_a_dead_scheduler_ends_the_run_and_finished_work_is_kept(gated, tmp_path):
    with Processes(tmp_path / "dask") as cluster, dask.config.set({"xvagraph.patience": SECONDS}):
        worker = cluster.worker()
        result = gated.start(cluster.address)
        gated.wait_for(worker)
        cluster.scheduler.kill()
        with pytest.raises(EngineError, match=f"scheduler at {cluster.address} no longer answers"):
            result.result(SECONDS / 2)
    gated.assert_resumes(gated.passed())


def test_no_workers_a_silent_scheduler_and_none_at_all_each_give_a_message(tmp_path):
    with Processes(tmp_path) as cluster, Client(cluster.address) as client:
        with dask.config.set({"xvagraph.patience": "2s"}):
            engine = Engine(scheduler=client)
        with pytest.raises(
            EngineError, match=f"no workers for 2 s. Start some with `dask worker {cluster.address}`"
        ):
            engine.compute(mean(ramp(PATHS)))
        cluster.scheduler.send_signal(signal.SIGSTOP)
        with pytest.raises(EngineError, match="no longer answers"):
            engine.compute(mean(ramp(PATHS)))
        cluster.scheduler.send_signal(signal.SIGCONT)
    with (
        dask.config.set({"xvagraph.patience": 0.2}),
        pytest.raises(EngineError, match="No Dask scheduler accepts"),
    ):
        Engine(scheduler=cluster.address)
