"""The model of the core pathways, and the model of the background alone."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import nnls

from surfimaging.estimators.background import Background, training_scores
from surfimaging.estimators.scan_model import ScanModel, ScanProblem
from surfimaging.pathway import CorePathway, Pathway, sum_of
from surfimaging.solvers.core.blobs import Lattice
from surfimaging.solvers.core.frame import orthonormal
from surfimaging.solvers.core.scalings import Scaled, as_blobs, as_blocks
from surfimaging.solvers.core.search import Admitted, find_pathways
from surfimaging.solvers.procedures.boosting import boost
from surfimaging.solvers.procedures.tuned import COMPACT

if TYPE_CHECKING:
    from surfimaging.estimators.fitter import Fitter

MOST_PATHWAYS = 5
BLOB_WIDTHS_MM = (10.0, 14.0, 19.0, 25.0)
_LEAST_OF_FOCAL, _LEAST_OF_PEAK = 0.7, 0.3  # the share of its least-squares size that a pathway keeps
_HINTS = replace(COMPACT[0], max_rounds=6)
_MOST_VALUES = 2**28  # in the search's copy of the scans
_FEWEST_SEARCHED = 500  # subjects, however large the scans
_UNEVEN_SPREADS = 0.25  # the coefficient of variation from which z-scores and plain values differ enough
_ON_ITS_OWN = 3.0  # the t with which a peak must follow the score, with no background or pathway beside it


def fit_background(fitter: "Fitter") -> ScanModel:
    """The confounds, and a lesion's size or an image's brightness and widespread pattern."""
    return _model(fitter, fitter.background, np.zeros(fitter.reader.modes), [])


def fit_core(fitter: "Fitter") -> ScanModel:
    """The background and the pathways that the search admits, with their sizes fitted together."""
    training, background = fitter.training, fitter.background
    problem, image = training.problem, fitter.settings.voxel_size is not None
    searched = background.searched
    if not training.unit or not searched.any():
        return _model(fitter, background, searched, [])
    scalings = (_blob_scalings if image else _block_scalings)(fitter, background, searched)
    chosen, admitted = find_pathways(
        [scaled.features for scaled in scalings],
        problem.target,
        problem.covariates,
        problem.groups,
        limit=min(fitter.settings.max_pathways or MOST_PATHWAYS, MOST_PATHWAYS),
        most_subjects=max(_FEWEST_SEARCHED, _MOST_VALUES // scalings[0].n_rows),
    )
    return _model(fitter, background, scalings[chosen].feature_scale, admitted)


def _block_scalings(fitter: "Fitter", background: Background, scale: np.ndarray) -> list[Scaled]:
    """As standardised, and where the features' spreads differ much, also as they are."""
    problem = fitter.training.problem
    run = boost(problem, problem.folds(fitter.split(0)), _HINTS, fitter.threads)
    hints, scales = run.terms.reshape(-1, run.terms.shape[-1]), [scale]
    # Each view of a connectome has its own units.
    axes = (0, 1) if problem.symmetric else None
    spreads = np.divide(1.0, scale, out=np.zeros_like(scale), where=scale != 0)
    counts = np.maximum(np.count_nonzero(scale, axis=axes, keepdims=True), 1)
    typical = np.sqrt(np.sum(spreads**2, axis=axes, keepdims=True) / counts)
    common = np.divide(1.0, typical, out=np.zeros_like(scale), where=scale != 0)
    if problem.symmetric and np.std((spreads * common)[scale != 0]) > _UNEVEN_SPREADS:
        scales.append(common)
    return [
        as_blocks(fitter.reader, each, problem.symmetric, background.sizes, hints, fitter.seed)
        for each in scales
    ]


def _blob_scalings(fitter: "Fitter", background: Background, scale: np.ndarray) -> list[Scaled]:
    settings, reader = fitter.settings, fitter.reader
    voxel_size = np.broadcast_to(np.asarray(settings.voxel_size, float), len(reader.modes))
    widths = BLOB_WIDTHS_MM if settings.smoothness == "auto" else (float(settings.smoothness),)
    lattice = Lattice.within(scale != 0, voxel_size, widths, _MOST_VALUES // _FEWEST_SEARCHED)
    # Where a site lies is judged in the better scaling of the masks, even if the model is of the other.
    both = settings.procedure == "core" or settings.choose_scaling
    return as_blobs(reader, scale, lattice, background.scores, background.sizes, both, fitter.threads)


def _model(
    fitter: "Fitter", background: Background, scale: np.ndarray, admitted: list[Admitted]
) -> ScanModel:
    training = fitter.training
    shapes = [Pathway.of(each.described.factors, each.sign) for each in admitted]
    scores = np.array([training_scores(fitter.reader, (each.dense() * scale)[None])[0] for each in shapes])
    scores = scores.reshape(len(shapes), len(training.y))
    sizes = _pathway_sizes(training, background, scores, admitted)
    order = [index for index in np.argsort(-sizes * scores.std(axis=1), kind="stable") if sizes[index] > 0]
    pathways = tuple(_sized(shapes[index], sizes[index], admitted[index], training) for index in order)

    weights = sum_of(pathways, scale.shape)
    columns = np.column_stack([training.covariates[:, 1:], background.scores.T])
    spread = np.where(np.ptp(columns, axis=0) > 0, columns.std(axis=0), np.inf)
    left = training.y - sizes @ scores
    slopes = (
        np.linalg.lstsq((columns - columns.mean(axis=0)) / spread, left - left.mean(), rcond=1e-6)[0] / spread
    )
    of_confounds, of_maps = np.split(slopes, [training.covariates.shape[1] - 1])
    nuisance_coef = of_confounds / training.nuisance_spread
    return ScanModel(
        weights=weights,
        intercept=float(np.mean(left - of_maps @ background.scores) - training.nuisance_mean @ nuisance_coef),
        nuisance_coef=nuisance_coef,
        feature_scale=scale,
        symmetric=training.problem.symmetric and fitter.settings.voxel_size is None,
        pathways=pathways,
        alpha=_HINTS.alpha,
        background=np.tensordot(of_maps, background.maps, axes=1),
    )


def _pathway_sizes(
    training: ScanProblem, background: Background, scores: np.ndarray, admitted: list[Admitted]
) -> np.ndarray:
    """Least squares, in which a pathway keeps its sign or is dropped, shrunk for having been chosen.

    Two more kinds would mislead as findings: a pathway with no likely place, and a peak that only corrects
    the background or another pathway.
    """

    def beyond(columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        basis = orthonormal(columns - columns.mean(axis=0))
        centred = rows - rows.mean(axis=-1, keepdims=True)
        return centred - (centred @ basis) @ basis.T

    alone, target = beyond(training.covariates, scores), beyond(training.covariates, training.y)
    correlations = alone @ target / np.maximum(np.linalg.norm(alone, axis=1) * np.linalg.norm(target), 1e-300)
    focal, sizes = np.array([each.focal for each in admitted], bool), np.zeros(len(scores))
    kept = np.array([_has_a_place(each) for each in admitted], bool) & (
        focal | (correlations * np.sqrt(len(target)) > _ON_ITS_OWN)
    )
    if not kept.any():
        return sizes
    known = np.column_stack([training.covariates, background.scores.T])
    free = beyond(known, scores)
    sizes[kept], error = nnls(free[kept].T, beyond(known, training.y))
    # The best of e^k candidates owes about 2k of its t² to luck. One that stands clear owes less than a peak.
    t_squared = np.sum((sizes[:, None] * free) ** 2, axis=1) * len(target) / max(error**2, 1e-300)
    luck = -2 * np.array([each.described.log_prior for each in admitted]) / np.maximum(t_squared, 1e-12)
    return sizes * np.where(
        focal, np.maximum(1 - luck**2, _LEAST_OF_FOCAL), np.maximum(1 - luck, _LEAST_OF_PEAK)
    )


def _has_a_place(admitted: Admitted) -> bool:
    """One sure end is enough: all edges of a hub may rise together, and then any few of them will do."""
    ends = zip(admitted.described.factors[:2], admitted.described.probabilities[:2], strict=True)
    return any(chances[factor > 0].max() > 0.5 for factor, chances in ends)


def _sized(shape: Pathway, size: float, admitted: Admitted, training: ScanProblem) -> CorePathway:
    factors, chances, spheres = shape.factors, admitted.described.probabilities, admitted.described.spheres
    if training.problem.symmetric and spheres is None and _order_of(factors[1]) < _order_of(factors[0]):
        factors = (admitted.sign * factors[1] + 0.0, np.abs(factors[0]), *factors[2:])
        chances = (chances[1], chances[0], *chances[2:])
    spheres = np.zeros((0, 1 + 2 * len(factors))) if spheres is None else spheres
    return CorePathway(shape.scale * float(size), factors, chances, admitted.focal, admitted.p_value, spheres)


def _order_of(factor: np.ndarray) -> tuple[int, int]:
    """Of a connectome's two sets the smaller comes first, as the hub."""
    members = np.flatnonzero(factor)
    return len(members), int(members[0])
