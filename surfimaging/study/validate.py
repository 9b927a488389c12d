"""A saved model scored on another cohort. Nothing is fitted."""

from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd

from surfimaging import __version__
from surfimaging.cohort.load import Cohort, by_severity, load_new_scans
from surfimaging.errors import Finding, InputError
from surfimaging.evaluation.plan import People
from surfimaging.formats.files import sha256
from surfimaging.learned.intervals import QuarterCoverage, coverage_by_quarter
from surfimaging.progress import Progress, silent
from surfimaging.report.tables import write_tsv
from surfimaging.report.validation import CoreCheck, Validation, write_validation_page
from surfimaging.results import Estimate
from surfimaging.saved.model import SavedModel
from surfimaging.saved.model_file import load_model, model_file_of
from surfimaging.study import records
from surfimaging.study.applying.new_people import NewPeople, own_confounds, recipe_of
from surfimaging.study.applying.scoring import Scoring
from surfimaging.study.results_folder import PROVENANCE, ResultsFolder, list_files
from surfimaging.study.setup import stop_on_errors
from surfimaging.study.threads import resolve_jobs
from surfimaging.wording import count, some

_FEWEST_UNITS = 5


def validate_model(
    model_path: Path,
    manifest: Path,
    out: Path,
    *,
    model: str | None = None,
    overwrite: bool = False,
    override_checks: bool = False,
    report: bool = True,
    n_jobs: int | None = None,
    cache: Path | None = None,
    progress: Progress = silent,
) -> Validation:
    """Write how well the model predicts the manifest's target to the folder `out`."""
    if (out / "model.npz").exists():
        raise InputError(f"{out} holds a model, which a validation must not replace. Name a new folder.")
    folder, saved = ResultsFolder(out, overwrite), load_model(model_path)
    header, chosen = saved.header, saved.choose(model)
    with folder.claimed():
        cohort = load_new_scans(
            manifest,
            recipe_of(header, model_path),
            own_confounds(header),
            with_target=True,
            cache=cache,
            n_jobs=resolve_jobs(n_jobs),
            progress=progress,
        )
        stop_on_errors(cohort.findings, manifest, override_checks)
        _check_scorable(saved, cohort, manifest)
        people = NewPeople.of(saved, cohort, manifest)
        table = people.table(chosen)
        pathways = table.filter(like="pathway_")
        validation = _validation(people, chosen, table.drop(columns=pathways.columns))
        with folder.publishing() as staging:
            records.write_json(_metrics(validation), staging / "metrics.json")
            write_tsv(validation.predictions, staging / "predictions.tsv")
            write_tsv(table[["participant_id", *pathways]], staging / "contributions.tsv")
            if validation.by_site is not None:
                write_tsv(validation.by_site, staging / "sites.tsv")
            if report:
                write_validation_page(validation, staging)
            source = model_file_of(model_path)
            history = {
                "model": {"path": str(source.resolve()), "sha256": sha256(source)},
                "in_training": list(validation.in_training),
                "findings": [asdict(finding) for finding in validation.findings],
                "files": list_files(staging),
            }
            records.write_json(records.run_record(cohort, manifest) | history, staging / PROVENANCE)
    return validation


def _check_scorable(saved: SavedModel, cohort: Cohort, manifest: Path) -> None:
    if cohort.classes is not None and saved.header.classes is None:
        raise InputError(f"{manifest}: the model predicts a number, not two classes. Remove `positive`.")
    if cohort.n_people < _FEWEST_UNITS or not np.ptp(cohort.y):
        raise InputError(
            f"{manifest}: a validation needs {_FEWEST_UNITS} or more people who differ in their target. "
            "`surfimaging predict` gives the predictions for fewer."
        )


def _validation(people: NewPeople, predictor: str, table: pd.DataFrame) -> Validation:
    cohort, header = people.cohort, people.saved.header
    scoring, trained = Scoring(people, predictor, _units(cohort)), _training_scans(people.saved, cohort)
    table.insert(1, "observed", cohort.y)
    coverage = np.nan
    quarters: tuple[QuarterCoverage, ...] = ()
    if header.classes:
        table.insert(4, "observed_class", np.array(header.classes)[cohort.y.astype(int)])
    else:
        coverage = float(table["observed"].between(table["lower"], table["upper"]).mean())
        if header.margins_of(predictor):
            quarters = coverage_by_quarter(*table[["observed", "predicted", "lower", "upper"]].to_numpy().T)
    bias, slope = scoring.calibration()
    return Validation(
        target=header.target,
        column=cohort.manifest.participants.target or header.target,
        simulated=header.simulated or cohort.manifest.simulated,
        version=__version__,
        predictor=predictor,
        classes=header.classes,
        confounds=header.confounds.names if header.confounds else (),
        interval_level=header.interval_level,
        n_training=header.n_subjects,
        n_people=cohort.n_people,
        in_training=tuple(trained),
        study_accuracy=header.study_accuracy.get(predictor),
        excluded=cohort.excluded,
        findings=by_severity([*_cohort_findings(people, trained), *people.findings(predictor)]),
        verdict=scoring.verdict(len(trained)),
        predictions=table,
        scores=scoring.scores,
        class_scores=scoring.class_scores,
        comparisons=scoring.comparisons(),
        within_sites=scoring.within_sites,
        by_site=scoring.by_site(),
        bias=bias,
        slope=slope,
        coverage=coverage,
        coverage_by_quarter=quarters,
        core_checks=scoring.core_checks(),
    )


def _units(cohort: Cohort) -> np.ndarray:
    """Groups, or else people. Whole sites or a few groups are the cohort itself, not a sample."""
    people = People(cohort.y, cohort.groups, sites=cohort.sites, persons=cohort.people)
    units = people.units_within_sites
    return units if units.max() + 1 >= _FEWEST_UNITS else people.person_codes


def _training_scans(saved: SavedModel, cohort: Cohort) -> list[str]:
    """The ids of the scans that trained the model. Version 1 knows only the whole cohort, by its mean."""
    if saved.signature is not None:
        return [cohort.ids[row] for row in np.flatnonzero(saved.signature.recognises(cohort.X))]
    if len(cohort.y) != saved.header.n_subjects:
        return []
    scans = (cohort.X[row].astype(np.float64) - saved.mean_scan for row in range(len(cohort.y)))
    first = next(scans)
    # The offsets of other people add up to about √n of one; those of the training cohort cancel.
    return cohort.ids if np.linalg.norm(sum(scans, first)) < 0.1 * np.linalg.norm(first) else []


def _cohort_findings(people: NewPeople, trained: list[str]) -> list[Finding]:
    header, participants, findings = people.saved.header, people.cohort.manifest.participants, []
    if trained:
        message = (
            f"This looks like the training cohort: the model was fitted to {len(trained):,} of these "
            f"{count(len(people.cohort.ids), 'scan')} ({some(trained)}), so every figure flatters it. "
            "Leave them out; provenance.json lists them all."
        )
        findings.append(Finding("warning", "training-cohort", message))
    known = {name.casefold() for name in people.confounds}
    if others := [name for name in participants.confounds if name.casefold() not in known]:
        message = f"The model was fitted without the confounds {some(others)}, so they are not used here."
        findings.append(Finding("warning", "unused-confound", message))
    if participants.target and participants.target.casefold() != header.target.casefold():
        message = (
            f"The model predicts {header.target}, and is scored against the column {participants.target}."
        )
        findings.append(Finding("warning", "other-target", message))
    return findings


def _metrics(validation: Validation) -> records.JsonRecord:
    record = {
        "format_version": records.METRICS_VERSION,
        "target": validation.target,
        "simulated": validation.simulated,
        "n_subjects": len(validation.predictions),
        "n_people": validation.n_people,
        "predictor": validation.predictor,
        "verdict": asdict(validation.verdict),
        **records.score_records(validation.scores, validation.class_scores),
        "comparisons": [records.comparison_record(each) for each in validation.comparisons],
        **records.outcome_record(
            validation.classes,
            validation.predictions,
            validation.coverage,
            validation.coverage_by_quarter,
            validation.interval_level,
        ),
        "core_pathways": [_core_record(check) for check in validation.core_checks],
        "calibration": {
            "bias": _estimate("value", validation.bias),
            "slope": _estimate("value", validation.slope),
        },
        "training": {"n_subjects": validation.n_training, "accuracy": validation.study_accuracy},
        "n_in_training": len(validation.in_training),
    }
    if validation.by_site is not None:
        record |= records.site_records(validation.classes, validation.within_sites, validation.by_site)
    if "confounds" in validation.scores:
        record["scan_adds"] = records.comparison_record(validation.comparisons[0])
    return record


def _core_record(check: CoreCheck) -> records.JsonRecord:
    return {
        "pathway": check.number,
        "focal": check.focal,
        "sign": check.sign,
        "holds": check.holds,
        "p_value": check.p_value,
        **_estimate("effect", check.effect),
    }


def _estimate(name: str, estimate: Estimate | None) -> records.JsonRecord:
    return {
        name: estimate and estimate.value,
        "confidence_interval": estimate and [estimate.lower, estimate.upper],
    }
