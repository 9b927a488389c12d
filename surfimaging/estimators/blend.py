"""The ensemble as a model of the scans: its dense part, blended with the mean of the fold models."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from surfimaging.estimators.scan_model import ScanModel, ScanProblem
from surfimaging.learned.linear_model import TangentTerm
from surfimaging.learned.tangent import blocks_of_view
from surfimaging.solvers.data.passes import combine, contract_features
from surfimaging.solvers.dense import views
from surfimaging.solvers.dense.part import DenseFit, DensePart, pathways_share, without_covariates
from surfimaging.solvers.dense.ridge import distinct_features
from surfimaging.solvers.procedures import tuned
from surfimaging.solvers.procedures.tuned import FoldModels
from surfimaging.tensor import Scans

if TYPE_CHECKING:
    from surfimaging.estimators.fitter import Fitter

# Lesions are broad, so at a fine resolution their single voxels cost much and add nothing to the bumps.
_MOST_LESION_VALUES = 2**26
_WILD_DISTANCE = 3.0  # times that within which nine scans in ten lie
_WILD_DEVIATIONS = 6.0  # robust standard deviations of the log distance
_HANDFUL = 10
_CORE_SHARE = 0.5
_MAP_VALUES = 2**24


class ScanScore(NamedTuple):
    """⟨standardised scan, weights⟩ + the tangent terms − `centre`"""

    weights: np.ndarray
    tangents: tuple[TangentTerm, ...]
    centre: float


def dense_part(fitter: "Fitter") -> DensePart | None:
    """None if no feature varies."""
    training, settings = fitter.training, fitter.settings
    problem, scans, z_scored = training.problem, training.scans, settings.scaling == "feature"
    if not problem.design.scale.any():
        return None
    if problem.symmetric and not scans.bases:
        chosen = list(views.connectome_views(problem, scans, z_scored))
    else:
        chosen = list(views.array_views(problem, scans, z_scored, smooth=settings.smoothness != 0))
    if scans.bases and (z_scored or np.count_nonzero(scans.scale) * len(training.y) <= _MOST_LESION_VALUES):
        chosen.append(views.voxel_view(fitter.reader, scans))
    chosen += [views.tangent_view(fitter.reader, int(view)) for view in np.flatnonzero(settings.functional)]
    return DensePart(problem, chosen)


def blended(
    training: ScanProblem, choices: list[FoldModels], dense: tuple[DensePart, DenseFit] | None, z_scored: bool
) -> ScanModel:
    problem, scans, unit = training.problem, training.scans, training.unit
    residuals = without_covariates(problem, np.array([choice.residuals for choice in choices]))
    # A lesion harms by where it lies, so the pathways start level. Other signals are mostly diffuse.
    expected = 0.5 if scans.bases and not z_scored else 0.0
    share = 1.0 if dense is None else pathways_share(dense[1], residuals[: len(dense[1].residuals)], expected)
    members = share * problem.share_edges(tuned.mean_weights(problem, choices))
    if z_scored and not scans.bases:
        # A rank-one term covers edges that a handful of people have, whose z-scores are huge for the next.
        members *= np.minimum(scans.coverage * max(len(training.y) / _HANDFUL, 1), 1) ** 2
    scores = combine(problem.design, members.reshape(1, -1))[0, problem.columns]
    score, dense_share = ScanScore(unit * scans.expand_dense(members), (), 0.0), 0.0
    if dense is not None:
        part, fit = dense
        added = _score_of(part, [(1 - share) * unit * weights for weights in fit.weights])
        score = added._replace(weights=added.weights + score.weights)
        residuals = share * residuals[: len(fit.residuals)] + (1 - share) * fit.residuals
        scores += (1 - share) * fit.scores
        whole, own = without_covariates(problem, np.array([scores, (1 - share) * fit.scores]))
        dense_share = float(np.clip(whole @ own / (whole @ whole), 0, 1)) if own.any() else 0.0
    model = training.model(score.weights * (scans.scale != 0), unit * scores, centre=score.centre)
    return replace(
        model, tangents=score.tangents, ridge_share=dense_share, held_out=unit * (problem.target - residuals)
    )


def with_core(model: ScanModel, fitter: "Fitter") -> ScanModel:
    """For lesions, the mean with a core model that has a pathway: its sharp sites are what bumps blur."""
    settings = fitter.settings
    if settings.scaling != "global" or not settings.fwhm:
        return model
    if not fitter.background.of_lesions:
        return model
    core, scale = fitter.fit("core"), model.feature_scale
    if not core.pathways:
        return model

    def mean(own: Any, other: Any) -> Any:
        return (1 - _CORE_SHARE) * np.asarray(own) + _CORE_SHARE * np.asarray(other)

    return replace(
        model,
        weights=mean(model.weights, core.coef / np.where(scale != 0, scale, np.inf)),
        intercept=float(mean(model.intercept, core.intercept)),
        nuisance_coef=mean(model.nuisance_coef, core.nuisance_coef),
        seen=tuple(mean(model.seen, core.seen).tolist()),
        ridge_share=mean(model.ridge_share, 0.0).item(),
    )


def quick_scores(
    training: ScanProblem, part: DensePart, targets: np.ndarray, scans: Scans, subjects: np.ndarray
) -> np.ndarray:
    """(rows of `targets`, subjects): scores by `DensePart.quick_weights`, up to a constant a row."""
    variances, duals = part.quick_weights(targets)
    scale, step = training.scans.scale, max(1, _MAP_VALUES // training.scans.scale.size)
    spaces = _score_of(part, [np.zeros(view.features.count) for view in part.views]).tangents
    embedded = [
        np.concatenate([term.space.embed(block) for block in blocks_of_view(scans, subjects, term.view)])
        for term in spaces
    ]
    scores = np.empty((len(targets), len(subjects)))
    for rows in (slice(first, first + step) for first in range(0, len(targets), step)):
        parts = zip(variances[rows].T, part.views, strict=True)
        weights = [variance[:, None] * view.features.weights(duals[rows]) for variance, view in parts]
        models = [_score_of(part, list(each)) for each in zip(*weights, strict=True)]
        maps = np.array([each.weights for each in models]) * scale
        scores[rows] = contract_features(scans, maps)[:, subjects]
        for index, matrices in enumerate(embedded):
            coefs = np.array([each.tangents[index].coef for each in models])
            scores[rows] += np.tensordot(coefs, matrices, ((1, 2), (1, 2)))
    return scores


def wild_scans(training: ScanProblem, z_scored: bool) -> np.ndarray:
    """The training subjects so far from all others that they would set the scale of every feature."""
    problem, features = training.problem, distinct_features(training.problem)
    if z_scored and not training.scans.bases:  # an edge that others lack does not make a scan wild
        features = features.scaled(training.scans.coverage.ravel()[problem.distinct.scale != 0])
    distances = np.sqrt(features.squared_norms())
    logs = np.log(np.maximum(distances, 1e-30))
    deviation = 1.48 * np.median(np.abs(logs - np.median(logs)))
    far = distances > _WILD_DISTANCE * np.quantile(distances, 0.9, method="lower")
    wild = np.flatnonzero(far & (logs > np.median(logs) + _WILD_DEVIATIONS * deviation))
    # More than a few are a kind of person, such as the patients, and not faults.
    return wild if len(wild) <= max(3, len(distances) / 50) else wild[:0]


def _score_of(part: DensePart, weights: list[np.ndarray]) -> ScanScore:
    pairs = list(zip(part.views, weights, strict=True))
    terms = [view.express(each) for view, each in pairs]
    return ScanScore(
        np.sum([term for term in terms if isinstance(term, np.ndarray)], axis=0),
        tuple(term for term in terms if isinstance(term, TangentTerm)),
        float(sum(view.centre @ each for view, each in pairs if view.centre is not None)),
    )
