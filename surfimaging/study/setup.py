"""From a loaded cohort and its manifest to what the evaluation is asked. It imports nothing that fits."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from surfimaging.atlas.space import VolumeSpace
from surfimaging.cohort.load import Cohort
from surfimaging.errors import Finding, InputError
from surfimaging.evaluation.plan import People, Plan
from surfimaging.evaluation.splits import checked_splits
from surfimaging.formats.text import fold
from surfimaging.models import MODELS

if TYPE_CHECKING:
    from surfimaging.evaluation.tasks import StudyProblem


def stop_on_errors(findings: Sequence[Finding], manifest: Path, override: bool) -> None:
    errors = [finding.message for finding in findings if finding.severity == "error"]
    if errors and not override:
        listed = "".join(f"\n- {message}" for message in errors)
        raise InputError(
            f"{manifest}: the checks found what would make the result wrong.{listed}\n"
            "Correct this, or add --override-checks if you know that the data is right."
        )


def check_design(cohort: Cohort) -> None:
    """Refuse what `problem_of` would refuse."""
    with _naming_manifest(cohort):
        checked_splits(_plan(cohort), _people(cohort))


def problem_of(cohort: Cohort) -> "StudyProblem":
    from surfimaging.estimators.settings import FitSettings
    from surfimaging.evaluation.evaluate import pose_problem

    model, space = cohort.manifest.model, cohort.space
    settings = FitSettings(
        scaling=cohort.scaling,
        procedure=model.procedure,
        smoothness="auto" if model.smoothness is None else model.smoothness,
        voxel_size=tuple(space.voxel_size.tolist()) if isinstance(space, VolumeSpace) else None,
        functional=cohort.functional,
        classes=cohort.classes is not None,
        choose_scaling=cohort.choose_scaling,
    )
    with _naming_manifest(cohort):
        return pose_problem(cohort.X, _people(cohort), _plan(cohort), settings)


@contextmanager
def _naming_manifest(cohort: Cohort) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{cohort.manifest.path}: {error}") from None


def _people(cohort: Cohort) -> People:
    confounds, site = cohort.confounds, cohort.manifest.participants.site
    if site is not None and cohort.sites is not None:
        others = pd.DataFrame(index=range(len(cohort.y))) if confounds is None else confounds
        again = [name for name in others if fold(str(name)) == fold(site)]
        confounds = others.drop(columns=again).assign(**{site: cohort.sites.astype(object)})
    return People(cohort.y, cohort.groups, confounds, cohort.sites, cohort.people, cohort.classes)


def _plan(cohort: Cohort) -> Plan:
    evaluation, limits = cohort.manifest.evaluation, cohort.manifest.participants.range
    return Plan(
        folds=evaluation.folds,
        repeats=evaluation.repeats,
        seed=evaluation.seed,
        leave_one_group_out=evaluation.leave_one_group_out,
        permutations=evaluation.permutations,
        half_samples=evaluation.half_samples,
        compare=_compared_methods(evaluation.compare) if evaluation.compare else (),
        predictor=cohort.manifest.model.predictor,
        score_range=None if limits is None or cohort.classes else (float(limits[0]), float(limits[1])),
    )


def _compared_methods(names: Sequence[str]) -> tuple[str, ...]:
    """The baselines' own names, each once. Models that every run scores are passed over."""
    from surfimaging.baselines.registry import BASELINES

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
