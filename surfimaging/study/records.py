"""The machine-readable files of a results folder: metrics.json, provenance.json and folds.tsv."""

import json
import platform
from dataclasses import asdict, fields
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from surfimaging import __version__
from surfimaging.cohort.load import Cohort
from surfimaging.evaluation.evaluate import Evaluation
from surfimaging.results import Comparison, Results, Score

METRICS_VERSION = 1
PROVENANCE_VERSION = 1
_LIBRARIES = ("numpy", "scipy", "numba", "scikit-learn", "pandas", "nibabel", "nilearn", "matplotlib")
_MEASURES = [measure.name for measure in fields(Score)]

JsonRecord = dict[str, Any]


def write_json(record: JsonRecord, path: Path) -> None:
    path.write_text(json.dumps(record, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def metrics(results: Results) -> JsonRecord:
    estimates = {
        name: {measure: getattr(score, measure) for measure in _MEASURES}
        for name, score in results.scores.items()
    }
    record: JsonRecord = {
        "format_version": METRICS_VERSION,
        "target": results.target,
        "simulated": results.simulated,
        "n_subjects": len(results.predictions),
        "predictor": results.predictor,
        "verdict": asdict(results.verdict),
        "models": {name: {key: each.value for key, each in row.items()} for name, row in estimates.items()},
        "confidence_intervals": {
            name: {key: [each.lower, each.upper] for key, each in row.items()}
            for name, row in estimates.items()
        },
        "comparisons": [_comparison(comparison) for comparison in results.comparisons],
        "prediction_intervals": {"level": results.settings.interval_level, "coverage": results.coverage},
        "ridge_share": results.ridge_share,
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
    for comparison in results.comparisons:
        if (comparison.model, comparison.reference) == (results.predictor, "confounds"):
            record["scan_adds"] = _comparison(comparison)
    if results.permutation is not None:
        record["p_value"] = results.permutation.p_value
        record["permutations"] = {
            "observed": results.permutation.observed_r2,
            "null": results.permutation.null_r2.tolist(),
        }
    return record


def provenance(cohort: Cohort, results: Results, manifest: Path) -> JsonRecord:
    libraries = {name: version(name) for name in _LIBRARIES}
    return {
        "format_version": PROVENANCE_VERSION,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {"surfimaging": __version__, "python": platform.python_version(), **libraries},
        "platform": platform.platform(),
        "manifest_path": str(manifest.resolve()),
        "manifest": cohort.manifest.model_dump(mode="json", exclude_none=True),
        "settings": asdict(results.settings),
        "tuning": {"alpha": results.tuning.alpha, "rounds": results.tuning.chosen_rounds},
        "fingerprint": cohort.fingerprint,
        "checksums": dict(cohort.checksums),
        "included": list(cohort.ids),
        "excluded": [asdict(exclusion) for exclusion in results.excluded],
        "findings": [asdict(finding) for finding in results.findings],
        "checks_overridden": any(finding.severity == "error" for finding in results.findings),
    }


def fold_table(cohort: Cohort, evaluation: Evaluation) -> pd.DataFrame:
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


def _comparison(comparison: Comparison) -> JsonRecord:
    return {
        "model": comparison.model,
        "reference": comparison.reference,
        "r2_gain": comparison.r2_gain.value,
        "confidence_interval": [comparison.r2_gain.lower, comparison.r2_gain.upper],
        "p_value": comparison.p_value,
    }
