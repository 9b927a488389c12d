"""The fits of an evaluation, as independent tasks.

A task's outcome depends on the problem and the task alone, and is a mapping of plain arrays. So tasks can
run in any order, on any machine, and be kept on disk.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import expit, logit

from surfimaging.estimators.fitter import fit_models
from surfimaging.estimators.lesion_scaling import prefers_load
from surfimaging.estimators.scan_model import ScanModel, Targets
from surfimaging.estimators.settings import FitSettings
from surfimaging.evaluation.core_findings import measure_core, measure_lesioned
from surfimaging.evaluation.interpretation import measure_final
from surfimaging.evaluation.packing import (
    FitInputs,
    Outcome,
    pack_core_of,
    pack_final_models,
    pack_half_sample,
)
from surfimaging.evaluation.permutation import PermutationFit, permutation_batches
from surfimaging.evaluation.plan import People, Plan
from surfimaging.evaluation.splits import Split, disjoint_halves, outer_splits
from surfimaging.learned.confounds import fit_on_confounds, predict_without_scans
from surfimaging.learned.sites import choose_combat
from surfimaging.models import MODELS, scan_models
from surfimaging.solvers.data.centring import Reader
from surfimaging.tensor import Scans, divided_by_peaks


@dataclass(frozen=True, eq=False)
class StudyProblem:
    """All that the tasks read."""

    scans: Scans
    settings: FitSettings
    people: People
    plan: Plan
    splits: tuple[Split, ...]

    @property
    def volumes(self) -> bool:
        return self.settings.voxel_size is not None

    @property
    def scan_models(self) -> tuple[str, ...]:
        return scan_models(self.volumes)

    @property
    def lesions(self) -> bool:
        return self.settings.scaling == "global"

    @cached_property
    def as_regression(self) -> "StudyProblem":
        """Two classes as the numbers 0 and 1, on folds that do not depend on them."""
        if not self.people.classes:
            return self
        people, settings = replace(self.people, classes=None), replace(self.settings, classes=False)
        return replace(self, settings=settings, people=people, splits=outer_splits(self.plan, people))

    @cached_property
    def for_half_samples(self) -> "StudyProblem":
        """Only the pathways matter, and a half may lack a class. Lesions are scaled as for everyone."""
        problem, everyone = self.as_regression, np.arange(len(self.people))
        known = Targets(self.people.y, self.people.groups, self.people.coded_confounds(everyone))
        load = self.settings.choose_scaling and prefers_load(
            Reader(self.scans, everyone), known, self.settings
        )
        scans = divided_by_peaks(self.scans) if load else self.scans
        return replace(problem, scans=scans, settings=replace(problem.settings, choose_scaling=False))

    def inputs(self, train: np.ndarray, seed: int) -> FitInputs:
        """Code the confounds and harmonise the sites. Nothing is learned from a subject outside `train`."""
        people, plain = self.people, self.plain_inputs(train)
        # A lesion mask has no scanner's shift or spread to remove.
        if people.sites is None or plain.coded is None or self.lesions:
            return plain
        combat = choose_combat(
            self.scans, people.y, people.sites, train, plain.coded, groups=self.groups_for(train), seed=seed
        )
        if combat is None:
            return plain
        return FitInputs(combat.apply(self.scans, people.sites, plain.coded), plain.coded, combat)

    def plain_inputs(self, train: np.ndarray) -> FitInputs:
        return FitInputs(self.scans, self.people.coded_confounds(train))

    def groups_for(self, train: np.ndarray) -> np.ndarray | None:
        """A half-sample that is a single site can only be tuned within it."""
        for groups in (self.people.groups, self.people.persons):
            if groups is None or np.ptp(groups[train]) > 0:
                return groups
        return None

    def fit(
        self, inputs: FitInputs, y: np.ndarray, train: np.ndarray, models: Sequence[str], seed: int
    ) -> dict[str, ScanModel]:
        """Tune and fit the named models. Nothing is learned from a subject outside `train`."""
        return fit_models(
            inputs.scans,
            y,
            train,
            settings=self.settings,
            groups=self.groups_for(train),
            nuisance=inputs.coded,
            models=models,
            seed=seed,
        )


class Task(Protocol):
    @property
    def name(self) -> str:
        """Unique within a problem, and fit for a file name."""

    def run(self, problem: StudyProblem) -> Outcome: ...


# Runs the tasks and gives their outcomes by name.
Runner = Callable[[StudyProblem, Sequence[Task]], Mapping[str, Outcome]]


@dataclass(frozen=True)
class FoldFit:
    """Each model's predictions for one held-out fold, and its people's scores on the core pathways."""

    split: int

    @property
    def name(self) -> str:
        return f"fold-{self.split}"

    def run(self, problem: StudyProblem) -> Outcome:
        split, people = problem.splits[self.split], problem.people
        seed = problem.plan.seed_of(split.repeat)
        inputs = problem.inputs(split.train, seed)
        fits = problem.fit(inputs, people.y, split.train, problem.scan_models, seed)
        outcome = {name: fit.predict(inputs.scans, split.test, inputs.coded) for name, fit in fits.items()}
        outcome["mean"] = np.full(len(split.test), people.y[split.train].mean())
        if inputs.coded is not None:
            alone = predict_without_scans(inputs.coded, people.y, split.train, bool(people.classes))
            outcome["confounds"] = alone[split.test]
        outcome["harmonised"] = np.asarray(inputs.combat is not None)
        return (
            outcome | pack_core_of(fits["core"]) | measure_core(fits, inputs.scans, split.train, split.test)
        )


@dataclass(frozen=True)
class BaselineFit:
    """A compared method's predictions for one held-out fold, with confounds and sites treated as for SURF."""

    split: int
    method: str

    @property
    def name(self) -> str:
        return f"fold-{self.split}-{self.method}"

    def run(self, problem: StudyProblem) -> Outcome:
        from surfimaging.baselines.registry import make_baseline  # most studies compare none

        split, people = problem.splits[self.split], problem.people
        seed = problem.plan.seed_of(split.repeat)
        inputs = problem.inputs(split.train, seed)
        training, held_out = inputs.scans[split.train], inputs.scans[split.test]
        explained = np.zeros(len(people))
        if inputs.coded is not None:
            explained = fit_on_confounds(inputs.coded, people.y, split.train)
            training, held_out = _without_confounds(training, held_out, inputs.coded, split)
        estimator = make_baseline(self.method, scaling=problem.settings.scaling, random_state=seed)
        groups = None if people.groups is None else people.groups[split.train]
        estimator.fit(training, (people.y - explained)[split.train], groups=groups)
        predicted = explained[split.test] + estimator.predict(held_out)
        if people.classes:  # the logistic curve that touches the fitted line at the share of positives
            share = people.y[split.train].mean()
            predicted = expit(logit(share) + (predicted - share) / (share * (1 - share)))
        return {self.method: predicted}


@dataclass(frozen=True)
class HalfSampleFit:
    """SURF fitted to one side of a pair of disjoint halves."""

    pair: int
    side: int

    @property
    def name(self) -> str:
        return f"half-{self.pair}-{self.side}"

    def run(self, problem: StudyProblem) -> Outcome:
        problem, seed = problem.for_half_samples, problem.plan.seed
        half = disjoint_halves(problem.people, seed, self.pair)[self.side]
        fits = problem.fit(problem.plain_inputs(half), problem.people.y, half, ["surf"], seed)
        return pack_half_sample(fits["surf"])


@dataclass(frozen=True)
class FinalFit:
    """The models that are drawn and saved, fitted to everyone, and all that needs a pass over the scans."""

    name: str = "final"

    def run(self, problem: StudyProblem) -> Outcome:
        people, seed = problem.people, problem.plan.seed
        everyone = np.arange(len(people))
        inputs = problem.inputs(everyone, seed)
        names = [name for name in problem.scan_models if MODELS[name].saved or name == "background"]
        fits = problem.fit(inputs, people.y, everyone, names, seed)
        return (
            pack_final_models(fits, inputs.combat)
            | measure_final(fits, inputs, problem.scans)
            | measure_core(fits, inputs.scans, everyone, everyone)
            | (measure_lesioned(fits["core"], problem.scans) if problem.lesions else {})
        )


def half_sample_fits(plan: Plan) -> list[HalfSampleFit]:
    return [HalfSampleFit(pair, side) for pair in range((plan.half_samples + 1) // 2) for side in (0, 1)]


def all_tasks(problem: StudyProblem) -> list[Task]:
    """The longest come first, so that no core idles at the end."""
    splits = range(len(problem.splits))
    return [
        FinalFit(),
        *(FoldFit(split) for split in splits),
        *(BaselineFit(split, method) for method in problem.plan.compare for split in splits),
        *(PermutationFit(split, numbers) for numbers in permutation_batches(problem) for split in splits),
        *half_sample_fits(problem.plan),
    ]


def _without_confounds(
    training: np.ndarray, held_out: np.ndarray, coded: np.ndarray, split: Split
) -> tuple[np.ndarray, np.ndarray]:
    # Measuring from one scan gives a constant feature slopes of exactly zero, so that it stays constant.
    centred = training.astype(np.float64) - training[0]
    slopes = np.tensordot(np.linalg.pinv(coded[split.train], rcond=1e-10), centred, axes=1)
    return (
        (training - np.tensordot(coded[split.train], slopes, axes=1)).astype(training.dtype),
        (held_out - np.tensordot(coded[split.test], slopes, axes=1)).astype(training.dtype),
    )
