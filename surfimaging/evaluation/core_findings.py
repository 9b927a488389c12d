"""The core pathways of the model fitted to everyone, and how those of the training folds fared in others.

A pathway is chosen because it follows the score, so in the people who chose it its effect is too large. The
training folds' pathways meet people who had no part in the choice, and those give the effect.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from surfimaging.estimators.scan_model import ScanModel, scan_scores
from surfimaging.evaluation.interpretation import scores_on_pathways
from surfimaging.evaluation.packing import FinalModels, Outcome
from surfimaging.evaluation.plan import People
from surfimaging.evaluation.replication import Association, with_curves
from surfimaging.evaluation.splits import Split
from surfimaging.evaluation.stability import closest, edge_sums
from surfimaging.evaluation.verdict import SIGNIFICANCE
from surfimaging.pathway import CorePathway, sum_of, unpack_core
from surfimaging.results import CorePathwayResult, Estimate, Replication
from surfimaging.solvers.data.passes import contract_features
from surfimaging.tensor import Scans

# The folds' pathways are only like the one that is drawn, which the jackknife does not see.
_POOLED_INFLATION = 2.0


@dataclass(frozen=True, eq=False)
class CoreFindings:
    pathways: tuple[CorePathwayResult, ...]
    pathway_means: np.ndarray  # what centring took from their contributions
    replication: Replication
    mask: np.ndarray
    weights: np.ndarray
    probability: np.ndarray


@dataclass(frozen=True, eq=False)
class _Tested:
    """One training set's pathways, and how each follows the score in the people whom it was tried on."""

    pathways: tuple[CorePathway, ...]
    associations: list[Association]


def measure_core(fits: Mapping[str, ScanModel], scans: Scans, train: np.ndarray, test: np.ndarray) -> Outcome:
    """The test people's scores on each core pathway and on the background, with the spreads in training."""
    scores = scores_on_pathways(fits["core"], scans)
    outcome = {"core_scores": scores[:, test], "core_spreads": scores[:, train].std(axis=1)}
    if "background" in fits and len(scores):
        outcome["background_scores"] = with_curves(scan_scores(fits["background"].linear, scans, test))
    return outcome


def measure_lesioned(core: ScanModel, lesions: Scans) -> Outcome:
    """For each pathway, the number of scans with a lesion where it has half of its peak weight or more."""
    sizes = (np.abs(pathway.dense()) * (core.feature_scale != 0) for pathway in core.pathways)
    counts = [np.count_nonzero(contract_features(lesions, size >= size.max() / 2) > 0) for size in sizes]
    return {"core_lesioned": np.array(counts, dtype=int)}


def find_core(
    final: FinalModels,
    measured: Outcome,
    folds: Sequence[tuple[Split, Outcome]],
    people: People,
    symmetric: bool,
) -> CoreFindings:
    mask, everyone = final.core_scale != 0, np.arange(len(people))
    coded = people.coded_confounds(everyone)
    tested = [_try(outcome, split.test, people, coded, mask.shape) for split, outcome in folds]
    in_sample = _try(measured, everyone, people, coded, mask.shape).associations
    means = measured["core_scores"].mean(axis=1)
    contributions = measured["core_scores"] - means[:, None]
    unexplained = Association.beyond(
        [coded, measured.get("background_scores")], contributions.sum(axis=0), people.y, everyone
    )
    pathways = []
    for index, pathway in enumerate(final.core_pathways):
        places = [(fold, closest(pathway, fold.pathways, symmetric)) for fold in tested]
        alike = [fold.associations[place] for fold, place in places if place is not None]
        effect = Association.pooled(alike).slope(_POOLED_INFLATION) if alike else None
        others = 0.0 if people.classes else contributions[index] - unexplained.pathway
        pathways.append(
            CorePathwayResult(
                number=index + 1,
                pathway=pathway,
                effect=_signed(effect or in_sample[index].slope(), pathway.sign),
                held_out=effect is not None,
                recurrence=len(alike) / len(tested),
                contributions=contributions[index],
                adjusted=people.y.mean() + unexplained.outcome + others,
                n_lesioned=int(measured["core_lesioned"][index]) if "core_lesioned" in measured else None,
            )
        )
    weights, probability = sum_of(final.core_pathways, mask.shape), np.zeros(mask.shape)
    for pathway in final.core_pathways:
        np.maximum(probability, pathway.probability_map(symmetric), out=probability)
    return CoreFindings(
        pathways=tuple(pathways),
        pathway_means=means,
        replication=_count_held(tested, [split for split, _ in folds], people),
        mask=mask,
        weights=np.where(mask, edge_sums(weights) if symmetric else weights, 0.0),
        probability=probability * mask,
    )


def _try(
    outcome: Outcome, test: np.ndarray, people: People, coded: np.ndarray | None, shape: tuple[int, ...]
) -> _Tested:
    covariates = [None if coded is None else coded[test], outcome.get("background_scores")]
    spreads, units = outcome["core_spreads"], people.units_within_sites[test]
    scores = outcome["core_scores"] / np.where(spreads > 0, spreads, np.inf)[:, None]
    associations = [Association.beyond(covariates, row, people.y[test], units) for row in scores]
    return _Tested(unpack_core(outcome, shape), associations)


def _count_held(tested: Sequence[_Tested], splits: Sequence[Split], people: People) -> Replication:
    found = []
    for fold, split in zip(tested, splits, strict=True):
        for each in fold.associations:
            # The mean of a fold that is one group has been removed, which leaves its people independent.
            one_group = not np.ptp(each.units)
            found.append(replace(each, units=people.person_codes[split.test]) if one_group else each)
    held = [each.p_value() < SIGNIFICANCE for each in found if each.testable]
    return Replication(n_found=len(found), n_tested=len(held), n_held=sum(held))


def _signed(slope: Estimate | None, sign: int) -> Estimate | None:
    """A pathway's score holds its sign; the effect is that of more connection, lesion or intensity."""
    return slope if slope is None or sign > 0 else Estimate(-slope.value, -slope.upper, -slope.lower)
