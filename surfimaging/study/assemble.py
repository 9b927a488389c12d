"""A cohort and its evaluation, put together as the results to draw and the model to save."""

import math
from pathlib import Path

import numpy as np
import pandas as pd

from surfimaging import __version__
from surfimaging.atlas.pathways import edge_table, region_table
from surfimaging.atlas.space import ConnectomeSpace
from surfimaging.cohort.load import Cohort
from surfimaging.confounds import ConfoundCoding
from surfimaging.evaluation.conformal import LEVEL
from surfimaging.evaluation.evaluate import Evaluation
from surfimaging.evaluation.tasks import StudyProblem
from surfimaging.evaluation.verdict import reach_verdict
from surfimaging.pathway import Pathway
from surfimaging.results import Results, Settings
from surfimaging.saved.model import ModelHeader, SavedModel
from surfimaging.solvers.data.passes import contract_subjects


def assemble_results(cohort: Cohort, problem: StudyProblem, evaluation: Evaluation, folder: Path) -> Results:
    accuracy, found, space = evaluation.accuracy, evaluation.interpretation, cohort.space
    target = cohort.manifest.participants.target
    assert target is not None, "a cohort to fit has a target"
    terms = [(pathway.scale, pathway.factors) for pathway in found.pathways]
    predictions = pd.DataFrame(
        {
            "participant_id": cohort.ids,
            "observed": cohort.y,
            "predicted": accuracy.predicted,
            "lower": accuracy.lower,
            "upper": accuracy.upper,
        }
    )
    return Results(
        folder=folder,
        title=cohort.manifest.title or f"Predicting {target}",
        target=target,
        simulated=cohort.manifest.simulated,
        space=space,
        settings=_settings(cohort, problem),
        excluded=cohort.excluded,
        findings=cohort.findings,
        verdict=reach_verdict(accuracy.evidence, target),
        scores=accuracy.evidence.scores,
        comparisons=accuracy.comparisons,
        permutation=accuracy.evidence.permutation,
        predictor=problem.plan.predictor,
        predictions=predictions,
        coverage=float(np.mean((accuracy.lower <= cohort.y) & (cohort.y <= accuracy.upper))),
        ridge_share=evaluation.final.ridge_share,
        pathways=found.pathways,
        mask=found.mask,
        weights=found.weights,
        pattern=found.pattern,
        mean_scan=contract_subjects(cohort.X, np.full(len(cohort.y), 1 / len(cohort.y))),
        stability=found.stability,
        tuning=evaluation.final.tuning,
        regions=region_table(space, terms, found.mask, found.selections),
        edges=(
            edge_table(space, terms, found.mask, found.selections)
            if isinstance(space, ConnectomeSpace)
            else None
        ),
    )


def assemble_model(cohort: Cohort, evaluation: Evaluation, results: Results) -> SavedModel:
    half_widths = evaluation.accuracy.half_widths
    header = ModelHeader(
        written_by=__version__,
        target=results.target,
        n_subjects=len(cohort.y),
        simulated=results.simulated,
        supported=results.verdict.supported,
        predictor=cohort.manifest.model.predictor,
        score_range=results.settings.score_range,
        interval_level=LEVEL,
        half_widths={name: width if math.isfinite(width) else None for name, width in half_widths.items()},
        confounds=None if cohort.confounds is None else ConfoundCoding.learn(cohort.confounds),
        recipe=cohort.recipe.to_json(),
    )
    pathways = tuple(Pathway(pathway.scale, pathway.factors) for pathway in results.pathways)
    final = evaluation.final
    return SavedModel(header, final.linear, pathways, final.feature_scale, results.mean_scan)


def _settings(cohort: Cohort, problem: StudyProblem) -> Settings:
    plan, fitting, last = problem.plan, problem.settings, problem.splits[-1]
    return Settings(
        preprocessing=cohort.preprocessing,
        procedure=fitting.procedure,
        scaling=fitting.scaling,
        smoothness=fitting.fwhm,
        inner_folds=fitting.cv,
        ensemble_members=fitting.ensemble_members,
        folds=last.fold + 1,
        repeats=last.repeat + 1,
        seed=plan.seed,
        leave_one_group_out=plan.leave_one_group_out,
        groups=cohort.groups_description,
        confounds=() if cohort.confounds is None else tuple(cohort.confounds.columns),
        score_range=plan.score_range,
        interval_level=LEVEL,
        version=__version__,
    )
