"""From a manifest to the cohort that the models see."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, get_args

import numpy as np
import pandas as pd

from surfimaging.atlas.space import Space
from surfimaging.cohort.participants.roster import ConfoundLevels, Roster, build_roster
from surfimaging.cohort.recipe import Recipe
from surfimaging.cohort.scan_set import ScanSet
from surfimaging.cohort.store.stacking import LoadOptions, Storage, digest_of
from surfimaging.errors import Exclusion, Finding
from surfimaging.formats.files import sha256
from surfimaging.ledger import Ledger
from surfimaging.manifest.keys import Manifest
from surfimaging.manifest.reading import read_manifest
from surfimaging.progress import Progress, silent
from surfimaging.tensor import Scans

SEVERITIES = ("error", "warning", "note")


@dataclass(frozen=True, eq=False)
class Cohort:
    """The participants who have all that the manifest asks for, in the order of the table's rows.

    `X` is (subjects, *modes): a float32 array, or a tensor on the on-disk store that reads like one. Each
    scan is transformed and normalised on its own; nothing in it is learned from other subjects.
    """

    X: Scans
    y: np.ndarray  # with classes, 1 for the positive one and 0 for the other
    ids: list[str]
    space: Space
    manifest: Manifest
    scaling: Literal["feature", "global"]
    groups: np.ndarray | None  # integer codes; scans with the same code share a fold
    groups_description: str | None
    confounds: pd.DataFrame | None  # float64 columns, and text columns for categories
    recipe: Recipe
    preprocessing: tuple[str, ...]  # whole sentences
    excluded: tuple[Exclusion, ...]
    findings: tuple[Finding, ...]  # errors first
    checksums: dict[str, str]  # SHA-256 by path, relative to the manifest
    fingerprint: str  # changes with the inputs and the manifest's settings, and with nothing else
    classes: tuple[str, str] | None = None  # the other class, then the positive one
    sites: np.ndarray | None = None  # text
    people: np.ndarray | None = None  # integer codes; None if everyone has one scan

    @property
    def n_people(self) -> int:
        return len(self.ids) if self.people is None else len(np.unique(self.people))

    @property
    def functional(self) -> tuple[bool, ...]:
        """For each view, whether it holds correlations; empty for volumes."""
        return self.manifest.connectomes.functional if self.manifest.connectomes else ()

    @property
    def choose_scaling(self) -> bool:
        """Whether the manifest leaves it to the fit how lesion masks are scaled."""
        volumes = self.manifest.volumes
        return bool(volumes and volumes.kind == "lesion" and "normalise" not in volumes.model_fields_set)


@dataclass(frozen=True, eq=False)
class Survey:
    """How far loading got."""

    ledger: Ledger
    ids: list[str]
    cohort: Cohort | None = None

    def require_cohort(self) -> Cohort:
        if self.cohort is None:
            raise self.ledger.refusal()
        return self.cohort


def load_cohort(
    manifest_path: Path | str,
    *,
    cache: Path | str | None = None,
    storage: Storage = "auto",
    n_jobs: int = 1,
    progress: Progress = silent,
) -> Cohort:
    """Read and check all that a manifest names.

    Raises InputError if no cohort can be built. Problems that would make a result wrong, but leave a cohort,
    come back in `findings` with the severity "error". Scans too large for memory go to a store in the `cache`
    folder; `storage` = "memory" or "disk" overrules that choice.
    """
    if storage not in get_args(Storage):
        raise ValueError(f"storage must be one of {get_args(Storage)}, not {storage!r}")
    return survey(Path(manifest_path), LoadOptions(cache, storage, n_jobs, progress)).require_cohort()


def load_new_scans(
    manifest_path: Path | str,
    recipe: Recipe,
    confound_names: Sequence[str],
    *,
    cache: Path | str | None = None,
    n_jobs: int = 1,
    progress: Progress = silent,
) -> Cohort:
    """Prepare new people's scans exactly as a model's training scans were. `y` is NaN."""
    confounds = {name: recipe.confounds.get(name) for name in confound_names}
    model = recipe.model_copy(update={"confounds": confounds})
    return survey(Path(manifest_path), LoadOptions(cache, "auto", n_jobs, progress), model).require_cohort()


def survey(path: Path, options: LoadOptions, model: Recipe | None = None) -> Survey:
    """Load as far as possible, and keep every problem in the ledger."""
    ledger = Ledger()
    roster = loaded = None
    if (manifest := read_manifest(path, ledger)) is None:
        return Survey(ledger, [])
    with ledger.attempt("participants"):
        roster = build_roster(manifest, ledger, model.confounds if model else None)
    if roster is None:
        return Survey(ledger, [])
    with ledger.attempt("scans"):
        loaded = _load_scans(manifest, roster, options, ledger, model)
    if loaded is None or loaded.X is None or ledger.refusals:
        return Survey(ledger, loaded.readable if loaded else [])
    recipe = model or Recipe(
        scans=loaded.recipe, typical=loaded.typical, confounds=_levels(roster), classes=roster.classes
    )
    checksums = {_relative(file, path.parent): digest for file, digest in ledger.checksums.items()}
    cohort = Cohort(
        X=loaded.X,
        y=roster.y,
        ids=roster.ids,
        space=recipe.space,
        manifest=manifest,
        scaling="global" if manifest.volumes and manifest.volumes.kind == "lesion" else "feature",
        groups=roster.groups,
        groups_description=roster.groups_description,
        confounds=roster.confounds,
        recipe=recipe,
        preprocessing=loaded.preprocessing,
        excluded=tuple(ledger.excluded),
        findings=by_severity(ledger.findings),
        checksums={path.name: sha256(path), **checksums},
        fingerprint=digest_of(manifest.model_dump(), checksums, roster.ids, ledger.excluded),
        classes=roster.classes,
        sites=roster.sites,
        people=roster.people,
    )
    return Survey(ledger, roster.ids, cohort)


def by_severity(findings: list[Finding]) -> tuple[Finding, ...]:
    return tuple(sorted(findings, key=lambda finding: SEVERITIES.index(finding.severity)))


def _load_scans(
    manifest: Manifest, roster: Roster, options: LoadOptions, ledger: Ledger, model: Recipe | None
) -> ScanSet | None:
    # Each kind of scan brings its own libraries; import only those in use.
    if manifest.volumes:
        from surfimaging.cohort.volumes.load import load_volumes

        return load_volumes(manifest, roster, options, ledger, model)
    from surfimaging.cohort.connectomes.load import load_connectomes

    return load_connectomes(manifest, roster, options, ledger, model)


def _levels(roster: Roster) -> ConfoundLevels:
    columns = {} if roster.confounds is None else roster.confounds
    return {
        name: None if column.dtype == float else tuple(sorted(set(column)))
        for name, column in columns.items()
    }


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # another drive, on Windows
        return path.as_posix()
