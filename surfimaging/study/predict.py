"""A saved model applied to new people's raw files."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from surfimaging.cohort.load import load_new_scans
from surfimaging.errors import Exclusion, Finding, InputError
from surfimaging.learned.confounds import NumericConfound
from surfimaging.progress import Progress, silent
from surfimaging.report.tables import write_tsv
from surfimaging.saved.model import ModelHeader
from surfimaging.saved.model_file import load_model
from surfimaging.study.applying.new_people import NewPeople, own_confounds, recipe_of
from surfimaging.study.results_folder import check_file_available, whole_file
from surfimaging.study.setup import stop_on_errors
from surfimaging.study.threads import resolve_jobs
from surfimaging.wording import some, suggestion

_MANIFEST_LINE = re.compile(
    rb"^\W*\[\W*participants\W*\]|^\s*participants\s*[.=]", re.IGNORECASE | re.MULTILINE
)


@dataclass(frozen=True, eq=False)
class NewPredictions:
    target: str
    model: str
    table: pd.DataFrame
    excluded: tuple[Exclusion, ...]
    findings: tuple[Finding, ...]


def manifest_or_scans(paths: Sequence[Path]) -> Path | Sequence[Path]:
    """The manifest, if that is what the one path is, whatever its name."""
    manifests = [path for path in paths if _is_manifest(path)]
    if manifests and len(paths) > 1:
        raise InputError(f"{manifests[0]} is not a scan. Give one manifest, or else scan files only.")
    return manifests[0] if manifests else paths


def predict_manifest(
    model_path: Path,
    manifest: Path | Sequence[Path],
    out: Path,
    *,
    model: str | None = None,
    confounds: Sequence[str] = (),
    site: str | None = None,
    overwrite: bool = False,
    override_checks: bool = False,
    n_jobs: int | None = None,
    cache: Path | None = None,
    progress: Progress = silent,
) -> NewPredictions:
    """Write each subject's prediction to the table `out`.

    A list of scan files may stand for the manifest. Then `confounds` holds a NAME=VALUE for each confound.
    """
    check_file_available(out, overwrite)
    saved = load_model(model_path)
    header, chosen = saved.header, saved.choose(model)
    if isinstance(manifest, Sequence) and not isinstance(manifest, str):
        typed, source = _typed_confounds(header, confounds, site, len(manifest)), manifest[0]
    elif confounds:
        raise InputError(
            "--confound goes with one scan file. With a manifest, its table holds the confounds."
        )
    else:
        typed, source = None, manifest
    recipe, names = recipe_of(header, model_path), () if typed else own_confounds(header)
    cohort = load_new_scans(
        manifest, recipe, names, cache=cache, n_jobs=resolve_jobs(n_jobs), progress=progress
    )
    stop_on_errors(cohort.findings, source, override_checks)
    if typed:
        cohort = replace(cohort, confounds=pd.DataFrame([typed]))
    people = NewPeople.of(saved, cohort, source, site)
    table = people.table(chosen)
    with whole_file(out) as partial:
        write_tsv(table, partial)
    return NewPredictions(header.target, chosen, table, cohort.excluded, people.findings(chosen))


def _is_manifest(path: Path) -> bool:
    if ".toml" in path.name.lower():
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(_MANIFEST_LINE.search(file.read(2**14).replace(b"\0", b"")))  # UTF-16 too


def _typed_confounds(
    header: ModelHeader, pairs: Sequence[str], site: str | None, n_scans: int
) -> dict[str, str]:
    """The values of --confound by the model's names for them. Whatever is lacking is asked for at once."""
    names = {name.casefold(): name for name in own_confounds(header)}
    typed = {}
    for pair in pairs:
        name, _, value = (part.strip() for part in pair.partition("="))
        if name.casefold() not in names:
            known = f"Its confounds are {', '.join(names.values())}." if names else "Leave --confound out."
            raise InputError(f"The model has no confound '{name}'.{suggestion(name, names.values())} {known}")
        if not value or names[name.casefold()] in typed:
            raise InputError(f"Give the confound '{name}' one value, as in --confound {name}=VALUE.")
        typed[names[name.casefold()]] = value
    if len(typed) < len(names) or (names and n_scans > 1) or (header.site and site is None):
        raise InputError(_how_to_give_confounds(header))
    return typed


def _how_to_give_confounds(header: ModelHeader) -> str:
    assert header.confounds is not None
    needs, options = [], []
    for column in header.confounds.columns:
        kind = "a number" if isinstance(column, NumericConfound) else f"in training {some(column.shares)}"
        needs.append(f"{column.name} ({kind})")
        pair = f"{column.name}=VALUE" if re.fullmatch(r"[\w.@-]+", column.name) else f'"{column.name}=VALUE"'
        options.append("--site NAME" if column.name == header.site else f"--confound {pair}")
    return (
        f"The model needs {' and '.join(needs)}. For one scan, add: {' '.join(options)}. "
        "For several people, give a manifest in place of the scans, with a table that has these columns."
    )
