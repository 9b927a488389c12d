"""How much memory this process may use: the least of the machine's, a container's and a SLURM job's."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import psutil

_PROCESS = Path("/proc/self")


@dataclass(frozen=True)
class _Allowance:
    limit: int
    used: int


@dataclass(frozen=True)
class _CgroupFiles:
    limit: str
    usage: str
    cached_pages: tuple[str, str]  # lines of memory.stat: files in memory, which the kernel can drop


# By the type of the file system: versions 1 and 2.
_CGROUP_FILES = {
    "cgroup": _CgroupFiles(
        "memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")
    ),
    "cgroup2": _CgroupFiles("memory.max", "memory.current", ("active_file", "inactive_file")),
}


def total_memory() -> int:
    """The bytes beyond which this process would be killed, or would swap."""
    return min(allowance.limit for allowance in _allowances())


def available_memory() -> int:
    """The bytes that can still be allocated. Cached files, such as a mapped store, count as free."""
    return max(0, min(allowance.limit - allowance.used for allowance in _allowances()))


def _allowances() -> Iterator[_Allowance]:
    machine = psutil.virtual_memory()
    yield _Allowance(machine.total, machine.total - machine.available)
    if job := _slurm_limit():
        process = psutil.Process().memory_info()
        yield _Allowance(job, process.rss - getattr(process, "shared", 0))
    for folder, files in _cgroups():
        with suppress(OSError, ValueError):  # no such file, or "max": this group sets no limit
            yield _Allowance(int((folder / files.limit).read_bytes()), _held_by_cgroup(folder, files))


def _slurm_limit() -> int:
    """The job's memory on this node. It is 0 outside a job, and where `--mem=0` asks for the whole node."""

    def number(name: str) -> int:
        value = os.environ.get(name, "")
        return int(value) if value.isdecimal() else 0

    mebibytes = number("SLURM_MEM_PER_NODE") or number("SLURM_MEM_PER_CPU") * number("SLURM_CPUS_ON_NODE")
    return mebibytes * 2**20


def _held_by_cgroup(folder: Path, files: _CgroupFiles) -> int:
    try:
        usage = int((folder / files.usage).read_bytes())
        counts = dict(map(str.split, (folder / "memory.stat").read_text(encoding="ascii").splitlines()))
        return max(0, usage - sum(int(counts.get(name, 0)) for name in files.cached_pages))
    except (OSError, ValueError):
        return 0  # the limit still holds


def _cgroups() -> Iterator[tuple[Path, _CgroupFiles]]:
    """This process's control group and those above it: SLURM limits the job, and runs a task below it."""
    groups = {}
    for line in _process_lines("cgroup"):
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for line in _process_lines("mountinfo"):
        mount, _, file_system = line.partition(" - ")
        if (kind := file_system.partition(" ")[0]) not in groups:
            continue
        root, mount_point = mount.split()[3:5]
        # A container is often shown only its own part of the tree.
        inside = groups[kind].relative_to(root) if groups[kind].is_relative_to(root) else PurePosixPath()
        for level in (inside, *inside.parents):
            yield Path(mount_point, level), _CGROUP_FILES[kind]


def _process_lines(name: str) -> list[str]:
    try:
        return os.fsdecode((_PROCESS / name).read_bytes()).splitlines()
    except OSError:  # not Linux
        return []
