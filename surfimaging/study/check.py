"""Every problem of a study: those of its inputs, and those of what it asks of the evaluation."""

from dataclasses import replace
from pathlib import Path

from surfimaging.cohort.checks.check_report import CheckReport, check_manifest
from surfimaging.errors import Finding, InputError
from surfimaging.progress import Progress
from surfimaging.study.setup import check_design
from surfimaging.study.threads import resolve_jobs


def check_study(manifest: Path, *, n_jobs: int | None, cache: Path | None, progress: Progress) -> CheckReport:
    report = check_manifest(manifest, cache=cache, n_jobs=resolve_jobs(n_jobs), progress=progress)
    if report.cohort is None:
        return report
    try:
        check_design(report.cohort)
    except InputError as error:
        return replace(report, findings=(Finding("error", "evaluation", str(error)), *report.findings))
    return report
