"""A cohort and its evaluation, put together as the results to draw and the model to save."""

import math
from pathlib import Path

import numpy as np
import pandas as pd

from surfimaging import __version__
from surfimaging.atlas.pathways import core_edge_table, core_region_table, edge_table, region_table
from surfimaging.atlas.space import ConnectomeSpace
from surfimaging.cohort.load import Cohort, by_severity
from surfimaging.errors import Finding
from surfimaging.evaluation.evaluate import Evaluation
from surfimaging.evaluation.plan import People
from surfimaging.evaluation.tasks import StudyProblem
from surfimaging.evaluation.verdict import reach_verdict
from surfimaging.learned.confounds import ConfoundCoding, fit_without_scans
from surfimaging.learned.intervals import LEVEL, QuarterCoverage, coverage_by_quarter, learn_margins
from surfimaging.pathway import Pathway
from surfimaging.results import Results, Settings
from surfimaging.saved.model import ModelHeader, SavedModel
from surfimaging.saved.signature import CohortSignature
from surfimaging.wording import some


def assemble_results(cohort: Cohort, problem: StudyProblem, evaluation: Evaluation, folder: Path) -> Results:
    accuracy, found, core = evaluation.accuracy, evaluation.interpretation, evaluation.core
    evidence, target, space = accuracy.evidence, cohort.manifest.participants.target, cohort.space
    assert target is not None, "a cohort to fit has a target"
    terms = [(pathway.scale, pathway.factors) for pathway in found.pathways]
    core_pathways, edges, core_edges = evaluation.final.core_pathways, None, None
    if isinstance(space, ConnectomeSpace):
        edges = edge_table(space, terms, found.mask, found.selections)
        core_edges = core_edge_table(space, core_pathways, core.mask)
    coverage, quarters = (math.nan, ()) if cohort.classes else _coverage(**accuracy.columns)
    asked = f"{target} ({cohort.classes[1]} against {cohort.classes[0]})" if cohort.classes else target
    return Results(
        folder=folder,
        title=cohort.manifest.title or f"Predicting {target}",
        target=target,
        simulated=cohort.manifest.simulated,
        space=space,
        settings=_settings(cohort, problem, evaluation),
        excluded=cohort.excluded,
        findings=by_severity([*cohort.findings, *_wild(cohort, evaluation.final.wild_scans)]),
        n_people=cohort.n_people,
        classes=cohort.classes,
        verdict=reach_verdict(evidence, asked),
        scores=evidence.scores,
        class_scores=evidence.class_scores,
        within_sites=evidence.within_sites,
        by_site=accuracy.by_site,
        comparisons=evidence.comparisons,
        permutation=evidence.permutation,
        predictor=problem.plan.predictor,
        predictions=pd.DataFrame({"participant_id": cohort.ids, **accuracy.columns}),
        coverage=coverage,
        coverage_by_quarter=quarters,
        ridge_share=evaluation.final.ridge_share,
        pathways=found.pathways,
        mask=found.mask,
        weights=found.weights,
        pattern=found.pattern,
        ensemble_pattern=found.ensemble_pattern,
        mean_scan=found.mean_scan,
        stability=found.stability,
        tuning=evaluation.final.tuning,
        regions=region_table(space, terms, found.mask, found.selections),
        edges=edges,
        core_pathways=core.pathways,
        replication=core.replication,
        core_mask=core.mask,
        core_weights=core.weights,
        core_probability=core.probability,
        core_regions=core_region_table(space, core_pathways, core.mask),
        core_edges=core_edges,
    )


def assemble_model(cohort: Cohort, people: People, evaluation: Evaluation, results: Results) -> SavedModel:
    final, predictions, classes = evaluation.final, evaluation.accuracy.predictions, cohort.classes
    coding = None if people.confounds is None else ConfoundCoding.learn(people.confounds)
    coded = people.coded_confounds(np.arange(len(people)))
    without_scans = fit_without_scans(
        np.zeros((len(people), 0)) if coded is None else coded, people.y, bool(classes)
    )
    header = ModelHeader(
        written_by=__version__,
        target=results.target,
        n_subjects=len(people),
        simulated=results.simulated,
        supported=results.verdict.supported,
        models=tuple(final.linear),
        predictor=results.predictor,
        classes=classes,
        prevalence=float(people.y.mean()) if classes else None,
        score_range=results.settings.score_range,
        interval_level=LEVEL,
        margins={}
        if classes
        else {name: learn_margins(people.y, predictions[name]) for name in final.linear},
        confounds=coding,
        site=results.settings.site,
        without_scans=tuple(without_scans.tolist()),
        study_accuracy={name: results.accuracy(name).value for name in final.linear},
        recipe=cohort.recipe.to_json(),
    )
    return SavedModel(
        header=header,
        models=final.linear,
        pathways=tuple(Pathway(pathway.scale, pathway.factors) for pathway in results.pathways),
        feature_scale=final.feature_scale,
        mean_scan=results.mean_scan,
        core_pathways=final.core_pathways,
        core_scale=final.core_scale,
        combat=final.combat,
        signature=CohortSignature.of(cohort.X),
        pathway_means={
            "surf": evaluation.interpretation.pathway_means,
            "core": evaluation.core.pathway_means,
        },
    )


def _wild(cohort: Cohort, subjects: np.ndarray) -> list[Finding]:
    message = (
        "The ensemble was fitted without the scans that lie far from all others, though it is scored on "
        f"them: {some(cohort.ids[subject] for subject in subjects)}. `exclude` any that is faulty."
    )
    return [Finding("warning", "wild-scan", message)] if len(subjects) else []


def _coverage(
    observed: np.ndarray, predicted: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[float, tuple[QuarterCoverage, ...]]:
    inside = (lower <= observed) & (observed <= upper)
    return float(inside.mean()), coverage_by_quarter(observed, predicted, lower, upper)


def _settings(cohort: Cohort, problem: StudyProblem, evaluation: Evaluation) -> Settings:
    plan, fitting, last, final = problem.plan, problem.settings, problem.splits[-1], evaluation.final
    site, confounds = cohort.manifest.participants.site, problem.people.confounds
    return Settings(
        preprocessing=cohort.preprocessing,
        procedure=cohort.manifest.model.procedure,
        scaling=fitting.scaling,
        smoothness=fitting.fwhm,
        inner_folds=fitting.cv,
        ensemble_members=fitting.ensemble_members,
        folds=last.fold + 1,
        repeats=last.repeat + 1,
        seed=plan.seed,
        leave_one_group_out=plan.leave_one_group_out,
        groups=cohort.groups_description,
        confounds=() if confounds is None else tuple(name for name in confounds if name != site),
        score_range=plan.score_range,
        interval_level=LEVEL,
        version=__version__,
        lesions=problem.lesions,
        lesion_scaling_chosen=cohort.choose_scaling,
        lesion_load=final.linear[plan.predictor].per_peak,
        functional=any(cohort.functional),
        site=site,
        combat_strength=final.combat.strength if final.combat else 0.0,
        combat_folds=evaluation.n_harmonised,
    )
