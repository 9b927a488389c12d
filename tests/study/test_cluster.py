"""Studies on a real Dask scheduler with two worker processes, on loopback."""

import os
import socket

import psutil
import pytest

from surfimaging import InputError, run_study
from tests.study.cohorts import assert_same_results, write_planted

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard": False}}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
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
