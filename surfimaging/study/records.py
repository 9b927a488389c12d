"""The machine-readable files of a results folder: metrics.json, provenance.json and folds.tsv."""

import json
import math
import platform
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from surfimaging import __version__
from surfimaging.cohort.load import Cohort
from surfimaging.learned.intervals import QuarterCoverage
from surfimaging.results import ClassScore, Comparison, CorePathwayResult, Estimate, Results, Score

if TYPE_CHECKING:  # `validate` writes these records too, and must not load the solvers
    from surfimaging.evaluation.evaluate import Evaluation

METRICS_VERSION = 1
PROVENANCE_VERSION = 1
_LIBRARIES = ("numpy", "scipy", "numba", "scikit-learn", "pandas", "nibabel", "nilearn", "matplotlib")

JsonRecord = dict[str, Any]


def write_json(record: JsonRecord, path: Path) -> None:
    path.write_text(json.dumps(record, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def score_records(scores: Mapping[str, Score], class_scores: Mapping[str, ClassScore]) -> JsonRecord:
    """The keys `models` and `confidence_intervals`."""
    estimates = {
        name: vars(score) | (vars(class_scores[name]) if class_scores else {})
        for name, score in scores.items()
    }
    return {
        "models": {name: {key: each.value for key, each in row.items()} for name, row in estimates.items()},
        "confidence_intervals": {
            name: {key: _ends(each) for key, each in row.items()} for name, row in estimates.items()
        },
    }


def row_records(table: pd.DataFrame) -> list[JsonRecord]:
    """A figure that is missing or infinite becomes null."""
    return [
        {
            key: None if isinstance(cell, float) and not math.isfinite(cell) else cell
            for key, cell in row.items()
        }
        for row in table.to_dict("records")
    ]


def metrics(results: Results) -> JsonRecord:
    record: JsonRecord = {
        "format_version": METRICS_VERSION,
        "target": results.target,
        "simulated": results.simulated,
        "n_subjects": len(results.predictions),
        "n_people": results.n_people,
        "predictor": results.predictor,
        "verdict": asdict(results.verdict),
        **score_records(results.scores, results.class_scores),
        "comparisons": [comparison_record(comparison) for comparison in results.comparisons],
        **outcome_record(
            results.classes,
            results.predictions,
            results.coverage,
            results.coverage_by_quarter,
            results.settings.interval_level,
        ),
        "ridge_share": results.ridge_share,
        "core_pathways": [_core_pathway(each) for each in results.core_pathways],
        "core_replication": asdict(results.replication),
        "pathways": [
            {"pathway": each.number, "variance_share": each.variance_share, "stability": each.stability}
            for each in results.pathways
        ],
        "split_half": {
            "half_samples": results.stability.n_half_samples,
            "correlation": results.stability.split_half_correlation,
            "dice": results.stability.split_half_dice,
        },
    }
    for key, reference in (("scan_adds", "confounds"), ("place_adds", "background")):
        if comparison := results.comparison(results.predictor, reference):
            record[key] = comparison_record(comparison)
    if results.by_site is not None:
        record |= site_records(results.classes, results.within_sites, results.by_site)
    if results.permutation is not None:
        record["p_value"] = results.permutation.p_value
        record["permutations"] = {
            "refitted": results.permutation.refitted,
            "observed": results.permutation.observed_r2,
            "null": results.permutation.null_r2.tolist(),
        }
    return record


def run_record(cohort: Cohort, manifest: Path) -> JsonRecord:
    """What was read, when, and by which software."""
    libraries = {name: version(name) for name in _LIBRARIES}
    return {
        "format_version": PROVENANCE_VERSION,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {"surfimaging": __version__, "python": platform.python_version(), **libraries},
        "platform": platform.platform(),
        "manifest_path": str(manifest.resolve()),
        "manifest": cohort.manifest.model_dump(mode="json", exclude_none=True),
        "fingerprint": cohort.fingerprint,
        "checksums": dict(cohort.checksums),
        "included": list(cohort.ids),
        "excluded": [asdict(exclusion) for exclusion in cohort.excluded],
        "findings": [asdict(finding) for finding in cohort.findings],
        "checks_overridden": any(finding.severity == "error" for finding in cohort.findings),
    }


def provenance(cohort: Cohort, results: Results, manifest: Path) -> JsonRecord:
    tuning = {"alpha": results.tuning.alpha, "rounds": results.tuning.chosen_rounds}
    findings = [asdict(finding) for finding in results.findings]  # the fit may have added to the cohort's
    return run_record(cohort, manifest) | {
        "settings": asdict(results.settings),
        "tuning": tuning,
        "findings": findings,
    }


def fold_table(cohort: Cohort, evaluation: "Evaluation") -> pd.DataFrame:
    """Every model's held-out prediction in every repeat: all that the scores are computed from."""
    ids, predictions = np.array(cohort.ids, dtype=object), evaluation.accuracy.predictions
    tables = [
        pd.DataFrame(
            {
                "participant_id": ids[split.test],
                "repeat": split.repeat + 1,
                "fold": split.fold + 1,
                "observed": cohort.y[split.test],
                **{name: values[split.repeat, split.test] for name, values in predictions.items()},
            }
        )
        for split in evaluation.splits
    ]
    return pd.concat(tables, ignore_index=True)


def outcome_record(
    classes: tuple[str, str] | None,
    predictions: pd.DataFrame,
    coverage: float,
    quarters: Sequence[QuarterCoverage],
    level: float,
) -> JsonRecord:
    """The key `classes`, or for a numeric score `prediction_intervals`."""
    if classes:
        n_positive = int(predictions["observed"].sum())
        return {"classes": {"positive": classes[1], "other": classes[0], "n_positive": n_positive}}
    by_quarter = row_records(pd.DataFrame(map(asdict, quarters)))
    return {"prediction_intervals": {"level": level, "coverage": coverage, "by_quarter": by_quarter}}


def site_records(
    classes: tuple[str, str] | None, within_sites: Mapping[str, Estimate], by_site: pd.DataFrame
) -> JsonRecord:
    within = {
        name: {"auc" if classes else "r2": each.value, "confidence_interval": _ends(each)}
        for name, each in within_sites.items()
    }
    return {"within_sites": within, "sites": row_records(by_site)}


def _core_pathway(found: CorePathwayResult) -> JsonRecord:
    return {
        "pathway": found.number,
        "focal": found.pathway.focal,
        "sign": found.pathway.sign,
        "p_value": found.pathway.p_value,
        "recurrence": found.recurrence,
        "effect": found.effect and found.effect.value,
        "confidence_interval": found.effect and _ends(found.effect),
        "effect_held_out": found.held_out,
    }


def comparison_record(comparison: Comparison) -> JsonRecord:
    return {
        "model": comparison.model,
        "reference": comparison.reference,
        "r2_gain": comparison.r2_gain.value,
        **({"auc_gain": comparison.auc_gain.value} if comparison.auc_gain else {}),
        "confidence_interval": _ends(comparison.gain),
        "p_value": comparison.p_value,
    }


def _ends(estimate: Estimate) -> list[float]:
    return [estimate.lower, estimate.upper]
