"""Limits as the kernel shows them, in a tree of files laid out like /proc and /sys/fs/cgroup."""

import threading
from types import SimpleNamespace

import numpy as np
import pytest

from surfimaging import InputError, memory
from surfimaging.baselines import CPMRegressor
from surfimaging.evaluation.plan import People
from surfimaging.memory import available_memory, total_memory
from surfimaging.study.threads import run_in_threads

GIB = 2**30
UNLIMITED_V1 = 9223372036854771712


@pytest.fixture(autouse=True)
def system(tmp_path, monkeypatch):
    """A machine of 512 GiB with 400 free, and a function that puts the process in a control group."""
    machine = SimpleNamespace(total=512 * GIB, available=400 * GIB)
    monkeypatch.setattr(memory.psutil, "virtual_memory", lambda: machine)
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    for name in ("SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE"):
        monkeypatch.delenv(name, raising=False)

    def confine(version, group, files, root="/"):
        line, mount = {1: ("4:memory:", "cgroup cgroup rw,memory"), 2: ("0::", "cgroup2 cgroup2 rw")}[version]
        (tmp_path / "cgroup").write_text(f"5:cpu,cpuacct:/other\n{line}{group}\n")
        (tmp_path / "mountinfo").write_text(
            "22 1 8:1 / / rw,relatime - ext4 /dev/sda1 rw\n"
            f"36 32 0:33 {root} {tmp_path / 'fs'} rw,relatime shared:9 - {mount}\n"
        )
        for name, content in files.items():
            (tmp_path / "fs" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "fs" / name).write_text(f"{content}\n")

    return confine


def in_gib():
    return total_memory() / GIB, available_memory() / GIB


def test_without_control_groups_the_machine_is_the_limit():
    assert in_gib() == (512, 400)


@pytest.mark.parametrize(
    ("version", "files"), [(1, {"memory.limit_in_bytes": UNLIMITED_V1}), (2, {"memory.max": "max"})]
)
def test_so_it_is_in_a_group_without_a_limit(system, version, files):
    system(version, "/", files)
    assert in_gib() == (512, 400)


def test_a_container_under_version_2_counts_cached_files_as_free(system):
    stat = f"anon {GIB}\nactive_file {2 * GIB}\ninactive_file {4 * GIB}"
    system(2, "/", {"memory.max": 8 * GIB, "memory.current": 7 * GIB, "memory.stat": stat})
    assert in_gib() == (8, 7)


def test_a_container_under_version_1_sees_only_its_own_part_of_the_tree(system):
    files = {"memory.limit_in_bytes": 4 * GIB, "memory.usage_in_bytes": 3 * GIB}
    system(1, "/docker/ab12", files | {"memory.stat": f"total_inactive_file {GIB}"}, root="/docker/ab12")
    assert in_gib() == (4, 2)


@pytest.mark.parametrize(
    ("version", "name", "none"), [(1, "memory.limit_in_bytes", UNLIMITED_V1), (2, "memory.max", "max")]
)
def test_a_limit_on_the_job_holds_for_a_task_below_it(system, version, name, none):
    files = {f"slurm/job_7/step_0/{name}": none, f"slurm/job_7/{name}": 16 * GIB, f"slurm/job_8/{name}": GIB}
    system(version, "/slurm/job_7/step_0", files)
    assert in_gib() == (16, 16)


@pytest.mark.parametrize(
    ("variables", "gib"),
    [
        ({"SLURM_MEM_PER_NODE": "8192"}, 8),
        ({"SLURM_MEM_PER_CPU": "2048", "SLURM_CPUS_ON_NODE": "6"}, 12),
        ({"SLURM_MEM_PER_NODE": "0"}, 512),
        ({"SLURM_MEM_PER_NODE": "plenty"}, 512),
    ],
)
def test_a_slurm_job_without_control_groups_has_what_it_asked_for(monkeypatch, variables, gib):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert total_memory() == gib * GIB > available_memory() > 0


def problem(compare, sites=None):
    scans = np.broadcast_to(np.float32(0), (100, 1000, 1000))
    people = People(y=np.zeros(100), sites=sites)
    return SimpleNamespace(scans=scans, people=people, lesions=False, plan=SimpleNamespace(compare=compare))


def test_the_compared_methods_are_refused_in_a_container_that_they_would_outgrow(system):
    system(2, "/", {"memory.max": 2 * GIB})
    with pytest.raises(InputError, match=r"may use 2\.0 GiB"):
        list(run_in_threads(problem(["cpm"]), [], n_jobs=1))
    with pytest.raises(InputError, match=r"may use 2\.0 GiB"):
        CPMRegressor().fit(problem([]).scans, np.arange(100))


@pytest.mark.parametrize(("sites", "limit"), [(None, GIB // 4), (np.array(["a", "b"] * 50), GIB)])
def test_fits_run_one_at_a_time_in_a_container_with_room_for_one(system, sites, limit):
    task = SimpleNamespace(name="fit", run=lambda problem: threading.current_thread())
    assert dict(run_in_threads(problem([], sites), [task], n_jobs=4))["fit"] is not threading.current_thread()
    system(2, "/", {"memory.max": limit})
    assert dict(run_in_threads(problem([], sites), [task], n_jobs=4))["fit"] is threading.current_thread()
