"""What the SURF model fitted to everyone says: its pathways, its weights and its Haufe pattern."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from surfimaging.confounds import fit_on_confounds
from surfimaging.evaluation.packing import FinalModels, Outcome, unpack_half_sample
from surfimaging.evaluation.plan import People
from surfimaging.evaluation.stability import edge_sums, measure_stability, recurrence, selections_of
from surfimaging.evaluation.tasks import StudyProblem, half_sample_pairs
from surfimaging.pathway import sum_of
from surfimaging.results import PathwayResult, Stability
from surfimaging.saved.model import pathway_scores
from surfimaging.solvers.data.passes import contract_subjects
from surfimaging.tensor import Scans


@dataclass(frozen=True, eq=False)
class Interpretation:
    pathways: tuple[PathwayResult, ...]
    mask: np.ndarray
    weights: np.ndarray
    pattern: np.ndarray
    stability: Stability
    selections: np.ndarray  # (half-samples, *modes)


def interpret(
    final: FinalModels, problem: StudyProblem, outcomes: Mapping[str, Outcome], symmetric: bool
) -> Interpretation:
    """`symmetric` says that the first two modes are the two ends of an edge."""
    scans, mask = problem.scans, final.feature_scale != 0
    halves = [
        unpack_half_sample(outcomes[half.name], mask.shape)
        for pair in half_sample_pairs(problem.plan)
        for half in pair
    ]
    selections = selections_of(halves, mask, symmetric)
    contributions = pathway_scores(scans, final.pathways, final.feature_scale)
    contributions -= contributions.mean(axis=1, keepdims=True)
    beyond_confounds = _without_confounds(contributions, problem.people)
    shares = variance_shares(beyond_confounds)
    pathways = tuple(
        PathwayResult(
            number=number,
            scale=final.pathways[index].scale,
            factors=final.pathways[index].factors,
            variance_share=float(shares[index]),
            stability=recurrence(final.pathways[index], halves, symmetric),
            contributions=contributions[index],
        )
        for number, index in enumerate(np.argsort(-shares, kind="stable"), start=1)
    )
    weights = sum_of(final.pathways, mask.shape)
    return Interpretation(
        pathways=pathways,
        mask=mask,
        weights=np.where(mask, edge_sums(weights) if symmetric else weights, 0.0),
        pattern=haufe_pattern(scans, beyond_confounds.sum(axis=0), final.feature_scale),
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


def _without_confounds(contributions: np.ndarray, people: People) -> np.ndarray:
    everyone = np.arange(len(people))
    coded = people.coded_confounds(everyone)
    if coded is None or not len(contributions):
        return contributions
    return np.array([row - fit_on_confounds(coded, row, everyone) for row in contributions])
