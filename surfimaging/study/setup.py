"""From a loaded cohort and its manifest to the problem that the evaluation solves."""

from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path

from surfimaging.atlas.space import VolumeSpace
from surfimaging.baselines.registry import BASELINES
from surfimaging.cohort.load import Cohort
from surfimaging.errors import Finding, InputError
from surfimaging.estimators.settings import FitSettings
from surfimaging.evaluation.evaluate import pose_problem
from surfimaging.evaluation.plan import People, Plan
from surfimaging.evaluation.tasks import StudyProblem
from surfimaging.models import MODELS


def stop_on_errors(findings: Sequence[Finding], manifest: Path, override: bool) -> None:
    errors = [finding.message for finding in findings if finding.severity == "error"]
    if errors and not override:
        listed = "".join(f"\n- {message}" for message in errors)
        raise InputError(
            f"{manifest}: the checks found what would make the result wrong.{listed}\n"
            "Correct this, or add --override-checks if you know that the data is right."
        )


def problem_of(cohort: Cohort) -> StudyProblem:
    people = People(cohort.y, cohort.groups, cohort.confounds)
    try:
        return pose_problem(cohort.X, people, _plan(cohort), _fit_settings(cohort))
    except InputError as error:
        raise InputError(f"{cohort.manifest.path}: {error}") from None


def _plan(cohort: Cohort) -> Plan:
    evaluation, score_range = cohort.manifest.evaluation, cohort.manifest.participants.range
    return Plan(
        folds=evaluation.folds,
        repeats=evaluation.repeats,
        seed=evaluation.seed,
        leave_one_group_out=evaluation.leave_one_group_out,
        permutations=evaluation.permutations,
        half_samples=evaluation.half_samples,
        compare=_compared_methods(evaluation.compare),
        predictor=cohort.manifest.model.predictor,
        score_range=None if score_range is None else (float(score_range[0]), float(score_range[1])),
    )


def _compared_methods(names: Sequence[str]) -> tuple[str, ...]:
    """The baselines' own names, each once. Models that every run scores are passed over."""
    methods = [name.strip().lower().replace(" ", "_").replace("-", "_") for name in names]
    for name, method in zip(names, methods, strict=True):
        if method not in (*BASELINES, *MODELS):
            guess = "".join(
                f" Did you mean '{close}'?" for close in get_close_matches(method, BASELINES, n=1)
            )
            raise InputError(
                f"`compare` under [evaluation] lists '{name}',"
                f" which is not one of {', '.join(BASELINES)}.{guess}"
            )
    return tuple(dict.fromkeys(method for method in methods if method in BASELINES))


def _fit_settings(cohort: Cohort) -> FitSettings:
    model, space = cohort.manifest.model, cohort.space
    return FitSettings(
        scaling=cohort.scaling,
        procedure=model.procedure,
        smoothness="auto" if model.smoothness is None else model.smoothness,
        voxel_size=tuple(space.voxel_size.tolist()) if isinstance(space, VolumeSpace) else None,
    )
