"""Checking a manifest and its files without fitting anything."""

from dataclasses import dataclass
from pathlib import Path

from surfimaging.cohort.load import Cohort, by_severity, survey
from surfimaging.cohort.store.stacking import LoadOptions
from surfimaging.errors import Exclusion, Finding
from surfimaging.progress import Progress, silent


@dataclass(frozen=True)
class CheckReport:
    included: list[str]
    excluded: tuple[Exclusion, ...]
    findings: tuple[Finding, ...]  # errors first
    cohort: Cohort | None  # None if the problems leave none


def check_manifest(
    manifest_path: Path | str,
    *,
    cache: Path | str | None = None,
    n_jobs: int = 1,
    progress: Progress = silent,
) -> CheckReport:
    """Read everything and list every problem. Bad input is a finding here, never an exception."""
    found = survey(Path(manifest_path), LoadOptions(cache, "auto", n_jobs, progress))
    return CheckReport(
        found.ids, tuple(found.ledger.excluded), by_severity(found.ledger.findings), found.cohort
    )
