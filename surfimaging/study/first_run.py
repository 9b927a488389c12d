"""On the first run after installing, a second process compiles some of the kernels into numba's cache.

Volumes take long to read, so it compiles the path's kernels meanwhile. Connectomes are read at once, so it
compiles the core search's while the study compiles the path's. If it fails, the study compiles them itself.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from surfimaging.estimators.fitter import fit_models
from surfimaging.estimators.settings import FitSettings
from surfimaging.ledger import Ledger
from surfimaging.manifest.reading import read_manifest
from surfimaging.solvers.core.blocks import BlockFinder
from surfimaging.solvers.core.sampler import sweep_modes
from surfimaging.solvers.procedures.boosting import descend

_LONGEST_WAIT_SECONDS = 120


@contextmanager
def compiling_ahead(manifest: Path, wanted: bool) -> Iterator[Callable[[], None]]:
    """Gives the function to call once the files are read."""
    job = _job(manifest) if wanted and sys.executable and not getattr(sys, "frozen", False) else None
    process = None
    if job is not None:
        with suppress(OSError):
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, job],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )

    def before_fitting() -> None:
        if process and job == "path":  # the study would only start on the same kernels again
            with suppress(subprocess.TimeoutExpired):
                process.wait(_LONGEST_WAIT_SECONDS)

    try:
        yield before_fitting
    finally:
        if process:
            process.kill()
            process.wait()


def awaits_compiling(kernel: Any) -> bool:
    """Whether numba has a cache for the kernel, and nothing in it that is as new as the source."""
    if not hasattr(kernel, "stats") or kernel.signatures or kernel.stats.cache_path is None:
        return False
    source = Path(kernel.py_func.__code__.co_filename)
    indexes = Path(kernel.stats.cache_path).glob(f"{source.stem}.{kernel.__name__}-*.nbi")
    return not any(index.stat().st_mtime >= source.stat().st_mtime for index in indexes)


def exercise_path() -> None:
    scans = np.random.default_rng(0).random((24, 4, 4, 4), np.float32)
    y = scans[:, 0, 0, 0].astype(np.float64)
    fit_models(scans, y, np.arange(len(y)), settings=FitSettings(voxel_size=8.0), models=["surf"])


def exercise_search() -> None:
    data = np.random.default_rng(0).standard_normal((17, 24), np.float32)
    data[-1] = 0
    finder = BlockFinder(data, np.arange(16, dtype=np.uint32).reshape(4, 4), False, 24, np.zeros((0, 8)), 0)
    residual = data[0] / np.linalg.norm(data[0])
    if candidate := finder.propose(residual):
        finder.score(finder.describe(candidate, residual))


def _job(manifest: Path) -> str | None:
    if not (awaits_compiling(descend) or awaits_compiling(sweep_modes)):
        return None
    study = read_manifest(manifest, Ledger())  # its faults are told when the cohort is loaded
    if study is None:
        return None
    job, kernel = ("path", descend) if study.volumes else ("search", sweep_modes)
    return job if awaits_compiling(kernel) else None


if __name__ == "__main__":
    {"path": exercise_path, "search": exercise_search}[sys.argv[1]]()
