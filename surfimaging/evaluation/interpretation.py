"""What the models fitted to everyone say: SURF's pathways and weights, and the Haufe patterns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from surfimaging.estimators.scan_model import ScanModel, scan_scores
from surfimaging.evaluation.packing import FinalModels, FitInputs, HalfSample, Outcome
from surfimaging.evaluation.stability import edge_sums, measure_stability, recurrence, selections_of
from surfimaging.learned.confounds import fit_on_confounds
from surfimaging.pathway import sum_of
from surfimaging.results import PathwayResult, Stability
from surfimaging.solvers.data.passes import contract_features, contract_subjects
from surfimaging.tensor import Scans

_MAP_VALUES = 2**24


@dataclass(frozen=True, eq=False)
class Interpretation:
    pathways: tuple[PathwayResult, ...]
    pathway_means: np.ndarray  # what centring took from their contributions
    mask: np.ndarray
    weights: np.ndarray
    pattern: np.ndarray
    ensemble_pattern: np.ndarray
    mean_scan: np.ndarray
    stability: Stability
    selections: np.ndarray  # (half-samples, *modes)


def scores_on_pathways(model: ScanModel, scans: Scans) -> np.ndarray:
    """(pathways, subjects): each pathway's part of the score, up to a constant. Several share a pass."""
    prepared, step = model.linear.prepare(scans), max(1, _MAP_VALUES // model.weights.size)
    scores = [np.zeros((0, len(scans)))]
    for first in range(0, len(model.pathways), step):
        maps = np.array([pathway.dense() for pathway in model.pathways[first : first + step]])
        maps *= model.feature_scale
        scores.append(contract_features(prepared, maps))
    return np.vstack(scores)


def measure_final(fits: Mapping[str, ScanModel], inputs: FitInputs, raw_scans: Scans) -> Outcome:
    """The passes over everyone's scans that `interpret` needs."""
    surf = fits["surf"]
    scores, prepared = scores_on_pathways(surf, inputs.scans), surf.linear.prepare(inputs.scans)
    ensemble = scan_scores(fits["ensemble"].linear, inputs.scans, np.arange(len(raw_scans)))
    fitted = np.array([scores.sum(axis=0), ensemble])
    patterns = [haufe_pattern(prepared, row, surf.feature_scale) for row in _beyond(inputs.coded, fitted)]
    return {
        "pathway_scores": scores,
        "variance_shares": variance_shares(_beyond(inputs.coded, scores)),
        "pattern": patterns[0],
        "ensemble_pattern": patterns[1],
        "mean_scan": contract_subjects(raw_scans, np.full(len(raw_scans), 1 / len(raw_scans))),
    }


def interpret(
    final: FinalModels, measured: Outcome, halves: Sequence[HalfSample], symmetric: bool
) -> Interpretation:
    """`symmetric` says that the first two modes are the two ends of an edge."""
    mask, scores, shares = final.feature_scale != 0, measured["pathway_scores"], measured["variance_shares"]
    selections, order = selections_of(halves, mask, symmetric), np.argsort(-shares, kind="stable")
    means = scores.mean(axis=1)
    pathways = tuple(
        PathwayResult(
            number=number,
            scale=final.pathways[index].scale,
            factors=final.pathways[index].factors,
            variance_share=float(shares[index]),
            stability=recurrence(final.pathways[index], halves, symmetric),
            contributions=scores[index] - means[index],
        )
        for number, index in enumerate(order, start=1)
    )
    weights = sum_of(final.pathways, mask.shape)
    return Interpretation(
        pathways=pathways,
        pathway_means=means[order],
        mask=mask,
        weights=np.where(mask, edge_sums(weights) if symmetric else weights, 0.0),
        pattern=measured["pattern"],
        ensemble_pattern=measured["ensemble_pattern"],
        mean_scan=measured["mean_scan"],
        stability=measure_stability(halves, selections, mask, symmetric),
        selections=selections,
    )


def variance_shares(contributions: np.ndarray) -> np.ndarray:
    """Each row's variance over the sum of the rows' variances, so that no share is negative."""
    variances = contributions.var(axis=1)
    return variances / (variances.sum() or 1.0)


def haufe_pattern(scans: Scans, fitted: np.ndarray, feature_scale: np.ndarray) -> np.ndarray:
    """The covariance of each standardised feature with the z-scored `fitted`, in one pass over the scans."""
    if fitted.std() == 0:
        return np.zeros(feature_scale.shape)
    z_scores = (fitted - fitted.mean()) / fitted.std()
    return contract_subjects(scans, z_scores / len(fitted)) * feature_scale


def _beyond(coded: np.ndarray | None, rows: np.ndarray) -> np.ndarray:
    if coded is None or not len(rows):
        return rows
    return rows - fit_on_confounds(coded, rows.T, np.arange(len(coded))).T
