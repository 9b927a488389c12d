"""Finished fits, kept on disk so that an interrupted study goes on where it stopped."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.lib.npyio import NpzFile

import surfimaging
from surfimaging.evaluation.packing import Outcome
from surfimaging.evaluation.tasks import StudyProblem, Task
from surfimaging.progress import Progress
from surfimaging.saved.model_file import DAMAGED_ARCHIVE
from surfimaging.study.results_folder import whole_file

FORMAT_VERSION = 1
_FITTING_PACKAGES = ("learned", "solvers", "estimators", "baselines", "evaluation")

# Runs tasks in any order, and yields each one's name and outcome as it finishes.
Executor = Callable[[StudyProblem, Sequence[Task]], Iterator[tuple[str, Outcome]]]


@cache
def fitting_code_digest() -> str:
    """Tells apart two installations that fit differently, even under one version number."""
    root = Path(surfimaging.__file__).parent
    digest = hashlib.sha256(surfimaging.__version__.encode())
    # The modules at the top hold what the fits share, such as confounds and sites.
    for pattern in ("*.py", *(f"{package}/**/*.py" for package in _FITTING_PACKAGES)):
        for source in sorted(root.glob(pattern), key=Path.as_posix):
            digest.update(source.read_text(encoding="utf-8").encode())
    return digest.hexdigest()


class Checkpoints:
    """One .npz file a fit, in a folder named after everything that the fits depend on."""

    def __init__(self, work: Path, fingerprint: str, problem: StudyProblem) -> None:
        libraries = [version(name) for name in ("numpy", "scikit-learn")]
        identity = repr((fingerprint, problem.plan, problem.settings, fitting_code_digest(), libraries))
        self.folder = work / f"fits-v{FORMAT_VERSION}-{hashlib.sha256(identity.encode()).hexdigest()[:24]}"
        self.n_reused = 0

    def complete(
        self, problem: StudyProblem, tasks: Sequence[Task], execute: Executor, progress: Progress
    ) -> dict[str, Outcome]:
        """Every task's outcome: from disk if it is there, else from `execute`."""
        outcomes = {task.name: kept for task in tasks if (kept := self._load(task.name)) is not None}
        self.n_reused = len(outcomes)
        stage = "Fitting (resumed)" if outcomes else "Fitting"
        progress(stage, len(outcomes), len(tasks))
        pending = [task for task in tasks if task.name not in outcomes]
        for name, outcome in execute(problem, pending) if pending else ():
            with whole_file(self.folder / f"{name}.npz") as partial:
                np.savez(partial, **cast(dict[str, Any], outcome))
            outcomes[name] = outcome
            progress(stage, len(outcomes), len(tasks))
        return outcomes

    def _load(self, name: str) -> Outcome | None:
        try:
            with (
                (self.folder / f"{name}.npz").open("rb") as file,
                NpzFile(file, allow_pickle=False) as archive,
            ):
                return dict(archive)
        except DAMAGED_ARCHIVE:
            return None  # absent, or cut off by a power failure: the fit runs again
