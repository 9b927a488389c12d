"""A simulated cohort, written as files and run as any other."""

from dataclasses import dataclass
from itertools import count
from pathlib import Path

from surfimaging.errors import InputError
from surfimaging.progress import Progress, silent
from surfimaging.results import Results
from surfimaging.simulate import DemoCohort, write_demo_cohort
from surfimaging.study.results_folder import check_writable_parent
from surfimaging.study.run import run_study

DEFAULT_FOLDER = "surfimaging-demo"


@dataclass(frozen=True, eq=False)
class Demo:
    cohort: DemoCohort
    results: Results


def run_demo(folder: Path | None, *, volumes: bool, n_jobs: int | None, progress: Progress = silent) -> Demo:
    """Write `cohort` and `results` in `folder`, or in a new folder here."""
    folder = folder or _unused_folder()
    for part in (folder / "cohort", folder / "results"):
        check_writable_parent(part.resolve())
        if part.exists():
            raise InputError(f"{part} exists, and the demo replaces nothing. Name a new folder with --out.")
    progress("Simulating a cohort", 0, 1)
    cohort = write_demo_cohort(folder / "cohort", volumes=volumes)
    progress("Simulating a cohort", 1, 1)
    return Demo(cohort, run_study(cohort.manifest, folder / "results", n_jobs=n_jobs, progress=progress))


def _unused_folder() -> Path:
    names = (DEFAULT_FOLDER if number == 1 else f"{DEFAULT_FOLDER}-{number}" for number in count(1))
    return next(Path(name) for name in names if not Path(name).exists())
