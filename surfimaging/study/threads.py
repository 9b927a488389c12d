"""Fits on this machine. The kernels release the GIL, so threads share one tensor and one compilation."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from surfimaging.errors import InputError
from surfimaging.memory import available_memory, total_memory

# `predict` and `check` come here for `resolve_jobs`, and should not wait for the solvers to load.
if TYPE_CHECKING:
    from surfimaging.evaluation.packing import Outcome
    from surfimaging.evaluation.tasks import StudyProblem, Task

# A fit's private arrays, for each edge or voxel.
_BYTES_PER_FEATURE = 200
# The compared methods copy the training scans for each of their inner folds.
_BASELINE_BYTES_PER_VALUE = 48


def resolve_jobs(n_jobs: int | None) -> int:
    """None means every core that this process may use; negative numbers count back from it, as in joblib."""
    if n_jobs == 0:
        raise InputError("The number of jobs cannot be 0. Give 1 or more, or leave it out to use every core.")
    if n_jobs is not None and n_jobs > 0:
        return n_jobs
    import joblib  # it knows of CPU quotas and affinities

    return int(joblib.effective_n_jobs(-1 if n_jobs is None else n_jobs))


def harmonised_bytes(problem: StudyProblem) -> int:
    """A fit's own float32 copy of the scans, free of their sites. A store's copy is a mapped file too."""
    return 0 if problem.people.sites is None or problem.lesions else 4 * math.prod(problem.scans.shape)


def _bytes_per_fit(problem: StudyProblem) -> int:
    copies = _BASELINE_BYTES_PER_VALUE * len(problem.people) if problem.plan.compare else 0
    harmonised = 0 if getattr(problem.scans, "path", None) else harmonised_bytes(problem)
    return math.prod(problem.scans.shape[1:]) * (_BYTES_PER_FEATURE + copies) + harmonised


def run_in_threads(
    problem: StudyProblem, tasks: Sequence[Task], n_jobs: int
) -> Iterator[tuple[str, Outcome]]:
    import joblib

    def run(task: Task) -> tuple[str, Outcome]:
        return task.name, task.run(problem)

    total, needed = total_memory(), _bytes_per_fit(problem)
    if problem.plan.compare and needed > total:
        raise InputError(
            f"The methods under `compare` work in memory, and need about {needed / 2**30:.1f} GiB for these "
            f"scans; this process may use {total / 2**30:.1f} GiB. Raise voxel_size, or compare none."
        )
    n_jobs = max(1, min(n_jobs, available_memory() // needed))
    parallel = joblib.Parallel(n_jobs, backend="threading", return_as="generator_unordered", batch_size=1)
    yield from parallel(joblib.delayed(run)(task) for task in tasks)
