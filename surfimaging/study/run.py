"""One study: manifest, cohort, evaluation, results folder."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

from threadpoolctl import threadpool_limits

from surfimaging.atlas.space import ConnectomeSpace
from surfimaging.cohort.load import load_cohort
from surfimaging.errors import InputError
from surfimaging.evaluation.evaluate import evaluate
from surfimaging.evaluation.packing import Outcome
from surfimaging.evaluation.tasks import StudyProblem, Task
from surfimaging.progress import Progress, silent
from surfimaging.report.folder import write_report, write_tables_and_maps
from surfimaging.report.illustrators import Illustrators
from surfimaging.report.tables import write_tsv
from surfimaging.results import Results
from surfimaging.saved.model_file import save_model
from surfimaging.study.assemble import assemble_model, assemble_results
from surfimaging.study.checkpoints import Checkpoints, Executor
from surfimaging.study.first_run import compiling_ahead
from surfimaging.study.records import fold_table, metrics, provenance, write_json
from surfimaging.study.results_folder import PROVENANCE, ResultsFolder, list_files
from surfimaging.study.setup import problem_of, stop_on_errors
from surfimaging.study.threads import resolve_jobs, run_in_threads


def run_study(
    manifest: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    override_checks: bool = False,
    report: bool = True,
    n_jobs: int | None = None,
    scheduler: str | None = None,
    cache: str | os.PathLike[str] | None = None,
    storage: Literal["auto", "memory", "disk"] = "auto",
    progress: Progress = silent,
) -> Results:
    """Evaluate and fit the study that `manifest` describes, and write its results to the folder `out`.

    The keywords are the options of `surfimaging run`; `n_jobs=None` uses every core. After an
    interruption, the same call goes on from the fits that were finished.
    """
    manifest, folder, n_jobs = Path(manifest), ResultsFolder(Path(out), overwrite), resolve_jobs(n_jobs)
    # One BLAS thread gives the same sums whatever the number of jobs, and leaves the cores to the jobs.
    with folder.claimed(), threadpool_limits(1), Illustrators(n_jobs if report else 1) as illustrators:
        with (
            _executor(scheduler, n_jobs, folder.work) as execute,
            compiling_ahead(manifest, wanted=n_jobs > 1 and scheduler is None) as before_fitting,
        ):
            cache_folder = None if cache is None else Path(cache)
            cohort = load_cohort(
                manifest, cache=cache_folder, storage=storage, n_jobs=n_jobs, progress=progress
            )
            stop_on_errors(cohort.findings, manifest, override_checks)
            problem = problem_of(cohort)
            before_fitting()
            checkpoints = Checkpoints(folder.work, cohort.fingerprint, problem)

            def run(problem: StudyProblem, tasks: Sequence[Task]) -> dict[str, Outcome]:
                return checkpoints.complete(problem, tasks, execute, progress)

            evaluation = evaluate(problem, run, symmetric=isinstance(cohort.space, ConnectomeSpace))

        results = assemble_results(cohort, problem, evaluation, folder.path)
        with folder.publishing() as staging:
            save_model(assemble_model(cohort, problem.people, evaluation, results), staging / "model.npz")
            write_json(metrics(results), staging / "metrics.json")
            write_tsv(fold_table(cohort, evaluation), staging / "folds.tsv")
            if report:
                write_report(results, staging, progress, illustrators)
            else:
                write_tables_and_maps(results, staging)
            history = {"resumed_fits": checkpoints.n_reused, "files": list_files(staging)}
            write_json(provenance(cohort, results, manifest) | history, staging / PROVENANCE)
    return results


@contextmanager
def _executor(scheduler: str | None, n_jobs: int, work: Path) -> Iterator[Executor]:
    if scheduler is None:
        yield partial(run_in_threads, n_jobs=n_jobs)
        return
    if find_spec("distributed") is None:
        raise InputError('--scheduler needs Dask. Install it with: pip install "dask[distributed]"')
    from surfimaging.study.cluster import connect, run_on_cluster

    with connect(scheduler) as client:
        yield partial(run_on_cluster, client=client, work=work)
