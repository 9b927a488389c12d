"""Studies on a real Dask scheduler with two worker processes, on loopback."""

import os
import socket
import threading
import time
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from surfimaging import InputError, run_study
from surfimaging.tensor import CompactTensor
from tests.study.cohorts import assert_same_results, write_planted

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")
cluster = pytest.importorskip("surfimaging.study.cluster")


@contextmanager
def local_cluster(allowed_failures=3, **options):
    scheduler = {"dashboard": False, "allowed_failures": allowed_failures}
    options |= {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": scheduler}
    with (
        distributed.LocalCluster(threads_per_worker=1, **options) as workers,
        distributed.Client(workers, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    with local_cluster(n_workers=2, processes=True) as client:
        yield client


def worker_ids(client):
    return set(client.run(os.getpid).values())


def test_a_cluster_gives_the_local_result_and_is_left_clean(client, manifest, reference, tmp_path):
    run_study(manifest, tmp_path / "out", scheduler=client.scheduler.address, report=False)
    assert_same_results(tmp_path / "out", reference.folder)
    workers = client.run(lambda dask_worker: (dask_worker.state.executed_count, list(dask_worker.plugins)))
    assert all(n_tasks > 0 for n_tasks, _ in workers.values())
    assert not [name for _, plugins in workers.values() for name in plugins if "surfimaging" in name]


def test_so_does_a_run_with_a_worker_killed(client, manifest, reference, tmp_path):
    victim = psutil.Process(min(worker_ids(client)))

    def kill_after_two_fits(stage, finished, total):
        if stage == "Fitting" and finished == 2:
            victim.kill()

    address = client.scheduler.address
    run_study(manifest, tmp_path / "out", scheduler=address, report=False, progress=kill_after_two_fits)
    assert victim.pid not in worker_ids(client)
    assert_same_results(tmp_path / "out", reference.folder)


def test_a_store_travels_by_its_path(client, tmp_path):
    cache = tmp_path / "cache"
    manifest, options = write_planted(tmp_path), {"storage": "disk", "cache": cache, "report": False}
    local = run_study(manifest, tmp_path / "local", **options)
    remote = run_study(manifest, tmp_path / "remote", scheduler=client.scheduler.address, **options)
    assert_same_results(remote.folder, local.folder)

    def hide_the_store(stage, finished, total):
        if stage == "Fitting":
            cache.rename(tmp_path / "elsewhere")

    with pytest.raises(InputError, match=r"cannot see the tensor store .* --cache"):
        run_study(
            manifest, tmp_path / "out", scheduler=client.scheduler.address, progress=hide_the_store, **options
        )


def test_an_address_without_a_scheduler_is_bad_input(manifest, tmp_path):
    with socket.socket() as unanswered, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        unanswered.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            run_study(manifest, tmp_path / "out", scheduler=f"tcp://127.0.0.1:{unanswered.getsockname()[1]}")


def outcomes(client, functions, work, scans=None):
    """Run functions of the problem as if they were fits."""
    tasks = [SimpleNamespace(name=str(number), run=run) for number, run in enumerate(functions)]
    problem = SimpleNamespace(scans=scans, people=SimpleNamespace(sites=None))
    return cluster.run_on_cluster(problem, tasks, client, work)


def test_a_workers_limit_holds_for_its_own_memory_and_not_for_the_mapped_store(tmp_path):
    limit = 600 * 2**20
    np.lib.format.open_memmap(tmp_path / "scans.npy", "w+", np.uint8, (limit // 4, 4))  # a sparse file
    store = CompactTensor.open(tmp_path / "scans.npy", np.ones(4, np.float32))

    def read_the_store(problem):
        problem.scans.data[::1024].sum()
        time.sleep(0.5)  # Dask looks every 0.1 s
        return psutil.Process().memory_info().rss

    def allocate_as_much(problem):
        held = np.ones(limit, np.uint8)
        time.sleep(60)
        return held.sum()

    with local_cluster(n_workers=1, processes=True, memory_limit=limit, allowed_failures=0) as client:
        workers = worker_ids(client)
        resident = dict(outcomes(client, [read_the_store] * 2, tmp_path, store))
        assert len(resident) == 2 and min(resident.values()) > limit
        assert worker_ids(client) == workers
        with pytest.raises(InputError, match=r"died during one fit.*more memory.*fits are kept"):
            list(outcomes(client, [allocate_as_much], tmp_path))


@pytest.fixture
def empty_cluster(monkeypatch):
    monkeypatch.setattr(cluster, "POLL_SECONDS", 0.05)
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "3s"}),
        local_cluster(n_workers=0, processes=False, protocol="tcp") as client,
    ):
        yield client


def test_a_run_says_that_it_waits_for_a_first_worker_and_does_not_give_up(
    empty_cluster, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(cluster, "_PATIENCE", "1 ms")

    def start_a_worker_once_told():
        for _ in range(600):
            if "no worker yet" in caplog.text:
                break
            time.sleep(0.05)
        time.sleep(0.3)
        empty_cluster.cluster.scale(1)

    threading.Thread(target=start_a_worker_once_told).start()
    assert dict(outcomes(empty_cluster, [lambda problem: 7], tmp_path)) == {"0": 7}
    assert caplog.text.count("no worker yet") == 1


def first_of_many(client, work):
    client.cluster.scale(1)
    finishing = outcomes(client, [lambda problem: time.sleep(0.1)] * 600, work)
    next(finishing)
    return finishing


def test_a_run_whose_workers_are_all_gone_says_so_and_stops(empty_cluster, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(cluster, "_PATIENCE", "0.2 s")
    finishing = first_of_many(empty_cluster, tmp_path)
    empty_cluster.cluster.scale(0)
    with pytest.raises(InputError, match=r"No Dask worker .* walltime.*fits are kept"):
        list(finishing)
    assert "All Dask workers are gone" in caplog.text


def test_so_does_a_run_whose_scheduler_is_gone(empty_cluster, tmp_path):
    finishing = first_of_many(empty_cluster, tmp_path)
    empty_cluster.cluster.sync(empty_cluster.cluster.scheduler.close)
    with pytest.raises(InputError, match=r"scheduler stopped.*fits are kept"):
        list(finishing)
