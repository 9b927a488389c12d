"""A saved model applied to new people's raw files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from surfimaging.cohort.load import Cohort, load_new_scans
from surfimaging.cohort.recipe import Recipe
from surfimaging.errors import Exclusion, Finding, InputError
from surfimaging.progress import Progress, silent
from surfimaging.report.tables import write_tsv
from surfimaging.saved.model import ModelHeader, SavedModel
from surfimaging.saved.model_file import load_model
from surfimaging.study.results_folder import check_file_available, whole_file
from surfimaging.study.setup import stop_on_errors
from surfimaging.study.threads import resolve_jobs
from surfimaging.wording import some


@dataclass(frozen=True, eq=False)
class NewPredictions:
    target: str
    model: str
    table: pd.DataFrame
    excluded: tuple[Exclusion, ...]
    findings: tuple[Finding, ...]


def predict_manifest(
    model_path: Path,
    manifest: Path,
    out: Path,
    *,
    model: str | None = None,
    overwrite: bool = False,
    override_checks: bool = False,
    n_jobs: int | None = None,
    cache: Path | None = None,
    progress: Progress = silent,
) -> NewPredictions:
    """Write each subject's predicted score and interval to the table `out`."""
    check_file_available(out, overwrite)
    saved = load_model(model_path)
    header, chosen = saved.header, saved.choose(model)
    confound_names = header.confounds.names if header.confounds else ()
    recipe = _recipe(header, model_path)
    cohort = load_new_scans(
        manifest, recipe, confound_names, cache=cache, n_jobs=resolve_jobs(n_jobs), progress=progress
    )
    stop_on_errors(cohort.findings, manifest, override_checks)
    try:
        table = _prediction_table(saved, cohort, chosen)
    except InputError as error:
        raise InputError(f"{manifest}: {error}") from None
    with whole_file(out) as partial:
        write_tsv(table, partial)
    findings = (*cohort.findings, *_confound_findings(header, cohort), *_model_findings(header))
    return NewPredictions(header.target, chosen, table, cohort.excluded, findings)


def _recipe(header: ModelHeader, model_path: Path) -> Recipe:
    try:
        return Recipe.from_json(header.recipe)
    except ValueError as error:
        raise InputError(f"{model_path}: {error}") from None


def _prediction_table(saved: SavedModel, cohort: Cohort, model: str) -> pd.DataFrame:
    lower, upper = saved.predict_interval(cohort.X, cohort.confounds, model=model)
    predicted = saved.predict(cohort.X, cohort.confounds, model=model)
    columns = {"participant_id": cohort.ids, "predicted": predicted, "lower": lower, "upper": upper}
    if model == "surf":  # the ensemble's prediction is no sum of these pathways
        parts = saved.contributions(cohort.X).T
        columns |= {f"pathway_{number}": part for number, part in enumerate(parts, start=1)}
    return pd.DataFrame(columns)


def _confound_findings(header: ModelHeader, cohort: Cohort) -> list[Finding]:
    """The loader warns of scans unlike the training data; this does so for the confounds."""
    if header.confounds is None or cohort.confounds is None:
        return []
    findings = []
    for column in header.confounds.columns:
        values = cohort.confounds[column.name]
        rows = np.flatnonzero(column.unusual(values))
        if named := [f"{cohort.ids[row]} ({values.iloc[row]})" for row in rows]:
            message = (
                f"The {column.name} of {some(named)} is unlike the training data, where it was "
                f"{column.usual}. Their predictions and intervals may not hold."
            )
            findings.append(Finding("warning", "unusual-confound", message))
    return findings


def _model_findings(header: ModelHeader) -> list[Finding]:
    findings = []
    if header.simulated:
        findings.append(Finding("warning", "simulated-model", "The model was fitted to simulated data."))
    if not header.supported:
        message = f"The study behind this model found no evidence that the scans predict {header.target}."
        findings.append(Finding("warning", "unsupported-model", message))
    return findings
