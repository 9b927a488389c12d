"""From a manifest to the cohort that the models see."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np

from surfimaging.atlas.space import Space
from surfimaging.cohort.participants.roster import Roster, build_roster
from surfimaging.cohort.plain_files import roster_of_files, stand_in_manifest
from surfimaging.cohort.recipe import MatrixRecipe, Recipe
from surfimaging.cohort.scan_set import ScanSet
from surfimaging.cohort.store.stacking import LoadOptions, Storage, digest_of
from surfimaging.errors import Exclusion, Finding
from surfimaging.formats.files import sha256
from surfimaging.ledger import Ledger
from surfimaging.manifest.keys import Manifest
from surfimaging.manifest.reading import read_manifest
from surfimaging.progress import Progress, silent
from surfimaging.tensor import Scans

if TYPE_CHECKING:
    import pandas as pd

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
    confounds: "pd.DataFrame | None"  # float64 columns, and text columns for categories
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
        scans = self.recipe.scans
        return scans.functional_views if isinstance(scans, MatrixRecipe) else ()

    @property
    def choose_scaling(self) -> bool:
        """Whether the manifest leaves it to the fit how lesion masks are scaled."""
        return _chooses_scaling(self.manifest)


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
    source: Path | str | Sequence[Path | str],
    recipe: Recipe,
    confound_names: Sequence[str],
    *,
    with_target: bool = False,
    cache: Path | str | None = None,
    n_jobs: int = 1,
    progress: Progress = silent,
) -> Cohort:
    """Prepare new people's scans exactly as a model's training scans were.

    `source` is a manifest, or a list of scan files, which brings no confounds. `y` is NaN unless
    `with_target`, which also reads the classes and the groups.
    """
    options = LoadOptions(cache, "auto", n_jobs, progress)
    model = recipe.model_copy(update={"confounds": {n: recipe.confounds.get(n) for n in confound_names}})
    if isinstance(source, Path | str):
        return survey(Path(source), options, model, with_target).require_cohort()
    if confound_names or with_target:
        raise ValueError("confounds and a target can only be read through a manifest")
    files = [Path(name) for name in source]
    manifest = stand_in_manifest(files, model)
    return _with_scans(manifest, roster_of_files(files, manifest), options, Ledger(), model).require_cohort()


def survey(path: Path, options: LoadOptions, model: Recipe | None = None, with_target: bool = True) -> Survey:
    """Load as far as possible, and keep every problem in the ledger: the manifest, the roster, the scans."""
    ledger = Ledger()
    if manifest := read_manifest(path, ledger):
        with ledger.attempt("participants"):
            if roster := build_roster(manifest, ledger, model, with_target):
                return _with_scans(manifest, roster, options, ledger, model)
    return Survey(ledger, [])


def by_severity(findings: list[Finding]) -> tuple[Finding, ...]:
    return tuple(sorted(findings, key=lambda finding: SEVERITIES.index(finding.severity)))


def _with_scans(
    manifest: Manifest, roster: Roster, options: LoadOptions, ledger: Ledger, model: Recipe | None
) -> Survey:
    # Each kind of scan brings its own libraries; import only those in use.
    scans: ScanSet | None = None
    with ledger.attempt("scans"):
        if manifest.volumes:
            from surfimaging.cohort.volumes.load import load_volumes

            scans = load_volumes(manifest, roster, options, ledger, model)
        else:
            from surfimaging.cohort.connectomes.load import load_connectomes

            scans = load_connectomes(manifest, roster, options, ledger, model)
    if scans is None or ledger.refusals:
        return Survey(ledger, scans.readable if scans else [])
    recipe = model or _recipe(manifest, roster, scans)
    return Survey(ledger, roster.ids, _cohort(manifest, roster, scans, recipe, ledger))


def _recipe(manifest: Manifest, roster: Roster, scans: ScanSet) -> Recipe:
    """What the cohort teaches about preparing new people."""
    matrices = manifest.connectomes
    return Recipe(
        scans=scans.recipe,
        typical=scans.typical,
        confounds={name: _categories(column) or None for name, column in roster.confounds.items()},
        classes=roster.classes,
        site=manifest.participants.site,
        sites=_categories(roster.sites),
        matrix_key=matrices.key if matrices and _one_file_a_person(manifest) else None,
        drop_rows=matrices.drop_rows if matrices else (),
        first_node=matrices.first_node if matrices else None,
    )


def _one_file_a_person(manifest: Manifest) -> bool:
    return len(set(manifest.patterns)) == 1


def _categories(column: np.ndarray | None) -> tuple[str, ...]:
    return () if column is None or column.dtype == float else tuple(np.unique(column).tolist())


def _cohort(manifest: Manifest, roster: Roster, scans: ScanSet, recipe: Recipe, ledger: Ledger) -> Cohort:
    assert scans.X is not None
    folder = manifest.path.parent
    checksums = {_relative(file, folder): digest for file, digest in ledger.checksums.items()}
    own = {} if manifest.stand_in else {manifest.path.name: sha256(manifest.path)}
    settings = [manifest.model_dump(), _chooses_scaling(manifest)]
    return Cohort(
        X=scans.X,
        y=roster.y,
        ids=roster.ids,
        space=replace(recipe.space, label_volume=scans.label_volume) if scans.label_volume else recipe.space,
        manifest=manifest,
        scaling="global" if manifest.volumes and manifest.volumes.kind == "lesion" else "feature",
        groups=roster.groups,
        groups_description=roster.groups_description,
        confounds=_frame(roster.confounds) if roster.confounds else None,
        recipe=recipe,
        preprocessing=scans.preprocessing,
        excluded=tuple(ledger.excluded),
        findings=by_severity(ledger.findings),
        checksums=own | checksums,
        fingerprint=digest_of(settings, checksums, roster.ids, ledger.excluded),
        classes=roster.classes,
        sites=roster.sites,
        people=roster.people if roster.people.max() + 1 < len(roster.ids) else None,
    )


def _chooses_scaling(manifest: Manifest) -> bool:
    volumes = manifest.volumes
    return bool(volumes and volumes.kind == "lesion" and "normalise" not in volumes.model_fields_set)


def _frame(columns: dict[str, np.ndarray]) -> "pd.DataFrame":
    import pandas as pd  # it takes longer to import than `predict` takes without it

    return pd.DataFrame({name: column.tolist() for name, column in columns.items()})


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # another drive, on Windows
        return path.as_posix()
