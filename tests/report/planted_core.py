"""Planted results with core pathways, classes and sites."""

from dataclasses import replace

import numpy as np
import pandas as pd

from surfimaging.atlas.pathways import core_edge_table, core_region_table, pathway_weights
from surfimaging.atlas.space import ConnectomeSpace
from surfimaging.learned.intervals import coverage_by_quarter
from surfimaging.pathway import CorePathway, Pathway
from surfimaging.results import ClassScore, Comparison, CorePathwayResult, Estimate, Replication
from tests.report import planted


def around(value, reach=0.1):
    return Estimate(value, value - reach, value + reach)


def block(space, first, second, sign=1, focal=True, views=()):
    """`first` and `second` give each member's probability by its label."""
    chances = [planted.factor(space.atlas, members) for members in (first, second)]
    chances += [np.array(views, float)] if views else []
    term = Pathway.of([np.ceil(each) for each in chances], sign)
    return CorePathway(term.scale, term.factors, tuple(chances), focal, 0.005, np.zeros((0, 6)))


def blob(space, millimetres, sign=1, focal=True):
    centre = np.linalg.solve(space.affine, [*millimetres, 1])[:3]
    offsets = [np.abs(np.arange(size) - at) for size, at in zip(space.shape, centre, strict=True)]
    term = Pathway.of([np.exp(-(each**2) / 4) * (each < 3) for each in offsets], sign)
    spheres = np.array([[0.6, *centre, 1.5, 1.5, 1.5], [0.4, *centre, 2.5, 2.5, 2.5]])
    return CorePathway(
        term.scale, term.factors, tuple(1.0 * (each < 2) for each in offsets), focal, 0.01, spheres
    )


def with_core(results, pathways, mask=None):
    space, rng = results.space, np.random.default_rng(2)
    mask, edges = results.mask if mask is None else mask, isinstance(space, ConnectomeSpace)
    cores = []
    for number, pathway in enumerate(pathways, start=1):
        added = 1.5 * rng.normal(size=len(results.predictions))
        adjusted = 25 + added + rng.normal(size=len(added))
        cores.append(
            CorePathwayResult(number, pathway, around(1.5 * pathway.sign, 0.4), True, 0.8, added, adjusted)
        )
    nothing = np.zeros(mask.shape)
    return replace(
        results, n_people=len(results.predictions), core_pathways=tuple(cores), core_mask=mask,
        scores={**results.scores, "core": planted.score(0.21)},
        replication=Replication(10, 10, 9) if pathways else Replication(),
        core_weights=sum((pathway_weights(space, (p.scale, p.factors), mask) for p in pathways), nothing),
        core_probability=np.max([nothing, *(p.probability_map(edges) for p in pathways)], axis=0) * mask,
        core_regions=core_region_table(space, pathways, mask),
        core_edges=core_edge_table(space, pathways, mask) if edges else None,
    )  # fmt: skip


def connectome_results(order="dk84-mrtrix"):
    """Four left edges that go with a higher score, and two right ones with a lower."""
    results = planted.connectome_results(order)
    space, table = results.space, results.predictions
    left = {"Left hippocampus": 1, "Left thalamus": 0.7}, {"Left precuneus": 1, "Left superior frontal": 0.9}
    right = {"Right putamen": 1}, {"Right superior parietal": 1, "Right rostral middle frontal": 0.6}
    quarters = coverage_by_quarter(
        *(table[key].to_numpy() for key in ("observed", "predicted", "lower", "upper"))
    )
    results = replace(results, coverage_by_quarter=quarters)
    return with_core(results, [block(space, *left), block(space, *right, sign=-1, focal=False)])


def lesion_results(in_mni=True):
    """Damage to the left putamen raises the score. Nothing in front of y = 26 mm was searched."""
    results = planted.volume_results(in_mni)
    mask = results.mask.copy()
    mask[:, 39:] = False
    results = with_core(results, [blob(results.space, (-26, 2, 0))], mask)
    return replace(
        results, target="NIHSS", settings=replace(results.settings, lesions=True, scaling="global"),
        core_pathways=(replace(results.core_pathways[0], n_lesioned=17),),
        scores={**results.scores, "background": planted.score(0.15)},
        comparisons=(
            Comparison("core", "background", around(0.06, 0.04), 0.01),
            Comparison("ensemble", "background", around(0.3), 0.001),
        ),
    )  # fmt: skip


def class_results():
    """Patients and controls at two sites."""
    results = connectome_results()
    observed = (results.core_pathways[0].adjusted > 25).astype(int)
    probability = 1 / (1 + np.exp(-results.core_pathways[0].contributions))
    scores = {**results.scores, "confounds": planted.score(0.02)}
    aucs = dict.fromkeys(scores, 0.7) | {"ensemble": 0.84, "confounds": 0.56, "mean": 0.5}
    cores = [replace(core, effect=around(0.12 * core.pathway.sign, 0.04)) for core in results.core_pathways]
    rest = [around(value, 0.05) for value in (0.75, 0.8, 0.7, 0.17, 0.52)]
    return replace(
        results, target="diagnosis", classes=("Control", "Patient"), coverage=np.nan, coverage_by_quarter=(),
        settings=replace(results.settings, site="centre"), scores=scores, n_people=40,
        class_scores={name: ClassScore(around(auc), *rest) for name, auc in aucs.items()},
        within_sites={name: around(auc - 0.03) for name, auc in aucs.items()},
        comparisons=(Comparison("ensemble", "ridge", around(0.07), 0.03, around(0.14)),),
        core_pathways=tuple(cores),
        predictions=results.predictions[["participant_id"]].assign(
            observed=observed, predicted=(probability > 0.5).astype(int), probability=probability
        ),
        by_site=pd.DataFrame({
            "site": ["Leuven", planted.HOSTILE[1]], "n_subjects": [55, 5], "n_positive": [30, 0],
            "auc": [0.81, np.nan], "sensitivity": [0.8, np.nan], "specificity": [0.7, 0.6],
        }),
    )  # fmt: skip


def awkward_results(n_regions=400, n_pathways=6):
    """A pathway too large for its key, in one of two views, which no training fold found."""
    results = planted.awkward_results(n_regions, n_pathways)
    labels = results.space.atlas.labels
    large = block(
        results.space, dict.fromkeys(labels[:5], 0.9), dict.fromkeys(labels[5:25], 0.6), views=(0, 1)
    )
    results = with_core(results, [large])
    return replace(results, core_pathways=(replace(results.core_pathways[0], held_out=False, recurrence=0),))
