"""The fits of an evaluation, as independent tasks.

A task's outcome depends on the problem and the task alone, and is a mapping of plain arrays. So tasks can
run in any order, on any machine, and be kept on disk.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from surfimaging.baselines.registry import make_baseline
from surfimaging.confounds import fit_on_confounds
from surfimaging.estimators.fitter import fit_models
from surfimaging.estimators.scan_model import ScanModel
from surfimaging.estimators.settings import FitSettings
from surfimaging.evaluation.packing import Outcome, pack_final_models, pack_half_sample
from surfimaging.evaluation.permutation import permuted_target
from surfimaging.evaluation.plan import People, Plan
from surfimaging.evaluation.splits import Split, disjoint_halves
from surfimaging.models import SAVED_MODELS, scan_models
from surfimaging.tensor import Scans


@dataclass(frozen=True, eq=False)
class StudyProblem:
    """All that the tasks read."""

    scans: Scans
    settings: FitSettings
    people: People
    plan: Plan
    splits: tuple[Split, ...]

    def fit(self, y: np.ndarray, train: np.ndarray, models: Sequence[str], seed: int) -> dict[str, ScanModel]:
        """Tune and fit the named models. Nothing is learned from a subject outside `train`."""
        groups = self.people.groups
        if groups is not None and len(np.unique(groups[train])) == 1:
            groups = None  # a half-sample that is a single site can only be tuned within it
        nuisance = self.people.coded_confounds(train)
        return fit_models(
            self.scans,
            y,
            train,
            settings=self.settings,
            groups=groups,
            nuisance=nuisance,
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
    """Each model's predictions for one held-out fold, of the real target or of a permuted one."""

    split: int
    permutation: int | None = None

    @property
    def name(self) -> str:
        suffix = "" if self.permutation is None else f"-permutation-{self.permutation}"
        return f"fold-{self.split}{suffix}"

    def run(self, problem: StudyProblem) -> Outcome:
        split, plan, people = problem.splits[self.split], problem.plan, problem.people
        if self.permutation is None:
            y, models = people.y, scan_models(volumes=problem.settings.voxel_size is not None)
        else:
            y, models = permuted_target(people, plan.seed, self.permutation), (plan.predictor,)
        coded = people.coded_confounds(split.train)
        fits = problem.fit(y, split.train, models, plan.seed_of(split.repeat))
        outcome = {name: fits[name].predict(problem.scans, split.test, coded) for name in models}
        outcome["mean"] = np.full(len(split.test), y[split.train].mean())
        if coded is not None:
            outcome["confounds"] = fit_on_confounds(coded, y, split.train)[split.test]
        return outcome


@dataclass(frozen=True)
class BaselineFit:
    """A compared method's predictions for one held-out fold, with the confounds treated as for SURF."""

    split: int
    method: str

    @property
    def name(self) -> str:
        return f"fold-{self.split}-{self.method}"

    def run(self, problem: StudyProblem) -> Outcome:
        split, people = problem.splits[self.split], problem.people
        training, held_out = problem.scans[split.train], problem.scans[split.test]
        explained = np.zeros(len(people))
        coded = people.coded_confounds(split.train)
        if coded is not None:
            explained = fit_on_confounds(coded, people.y, split.train)
            training, held_out = _without_confounds(training, held_out, coded, split)
        estimator = make_baseline(
            self.method, scaling=problem.settings.scaling, random_state=problem.plan.seed_of(split.repeat)
        )
        groups = None if people.groups is None else people.groups[split.train]
        estimator.fit(training, (people.y - explained)[split.train], groups=groups)
        return {self.method: explained[split.test] + estimator.predict(held_out)}


@dataclass(frozen=True)
class HalfSampleFit:
    """SURF fitted to one side of a pair of disjoint halves."""

    pair: int
    side: int

    @property
    def name(self) -> str:
        return f"half-{self.pair}-{self.side}"

    def run(self, problem: StudyProblem) -> Outcome:
        half = disjoint_halves(problem.people, problem.plan.seed, self.pair)[self.side]
        return pack_half_sample(problem.fit(problem.people.y, half, ["surf"], problem.plan.seed)["surf"])


@dataclass(frozen=True)
class FinalFit:
    """The models that are drawn and saved, fitted to everyone."""

    name: str = "final"

    def run(self, problem: StudyProblem) -> Outcome:
        everyone = np.arange(len(problem.people))
        return pack_final_models(problem.fit(problem.people.y, everyone, SAVED_MODELS, problem.plan.seed))


def half_sample_pairs(plan: Plan) -> list[tuple[HalfSampleFit, HalfSampleFit]]:
    return [(HalfSampleFit(pair, 0), HalfSampleFit(pair, 1)) for pair in range((plan.half_samples + 1) // 2)]


def all_tasks(plan: Plan, n_splits: int) -> list[Task]:
    """The longest come first, so that no core idles at the end."""
    splits = range(n_splits)
    return [
        FinalFit(),
        *(FoldFit(split) for split in splits),
        *(BaselineFit(split, method) for method in plan.compare for split in splits),
        *(FoldFit(split, number) for number in range(plan.permutations) for split in splits),
        *(half for pair in half_sample_pairs(plan) for half in pair),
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
