"""Targets with the scans' part shuffled away, the statistic of each, and the p-value that they give."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from surfimaging.estimators.few_features import few_feature_predictions
from surfimaging.estimators.fitter import dense_predictions
from surfimaging.evaluation.by_site import centred_within
from surfimaging.evaluation.packing import Outcome
from surfimaging.evaluation.plan import People
from surfimaging.evaluation.splits import Split
from surfimaging.learned.confounds import fit_on_confounds
from surfimaging.solvers.core.shuffles import exchange_within_design

if TYPE_CHECKING:
    from surfimaging.evaluation.tasks import StudyProblem

_PERMUTATION_STREAM = 2
# Shuffled scores that share a fold's factorisations, counted in scores × people.
_BATCH_VALUES = 2**18


def group_kinds(units: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """A number for each group. Groups of one kind have as many members at each site."""
    members = np.split(sites[np.lexsort((sites, units))], np.cumsum(np.bincount(units))[:-1])
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(each.tobytes(), len(numbers)) for each in members])


def exchange_within_sites(
    units: np.ndarray, sites: np.ndarray, kinds: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Shuffle each group's members and swap whole groups of one kind, so that no score leaves its site."""
    donors = exchange_within_design(units, rng, kinds)
    permutation = np.empty_like(donors)
    permutation[np.lexsort((sites, units))] = donors[np.lexsort((sites[donors], units))]
    return permutation


def permuted_targets(people: People, seed: int, numbers: Iterable[int]) -> np.ndarray:
    """A row for each number; 0 is the real target.

    This is Freedman and Lane's scheme: keep what the confounds explain, and shuffle the rest.
    """
    everyone, units, sites = np.arange(len(people)), people.units_within_sites, people.site_codes
    coded, kinds = people.coded_confounds(everyone), group_kinds(units, sites)
    explained = 0.0 if coded is None else fit_on_confounds(coded, people.y, everyone)

    def target(number: int) -> np.ndarray:
        rng = np.random.default_rng([seed, _PERMUTATION_STREAM, number])
        return explained + (people.y - explained)[exchange_within_sites(units, sites, kinds, rng)]

    return np.array([target(number) if number else people.y for number in numbers])


def r2_added(targets: np.ndarray, predicted: np.ndarray, people: People, split: Split) -> np.ndarray:
    """For each target, one fold's part of the R² that its predictions add to the confounds' or to zero."""
    coded = people.coded_confounds(split.train)
    if coded is None:
        reference = targets.mean(axis=1, keepdims=True)
    else:
        reference = fit_on_confounds(coded, targets.T, split.train)[split.test].T
    errors = np.array([reference - targets[:, split.test], predicted - targets[:, split.test]])
    # The confounds hold the mean of each site that trained. That of another site must earn nothing either.
    sites = people.site_codes[split.test]
    unseen = ~np.isin(sites, people.site_codes[split.train])
    without, with_scans = np.sum(np.where(unseen, centred_within(errors, sites), errors) ** 2, axis=-1)
    return (without - with_scans) / (len(people) * np.maximum(targets.var(axis=1), np.finfo(float).tiny))


@dataclass(frozen=True)
class PermutationFit:
    """One fold's part of each tested model's R², for a run of shuffled targets. Number 0 is the real target.

    The test is valid because the real target and the shuffled ones get exactly the same treatment.
    """

    split: int
    numbers: range

    @property
    def name(self) -> str:
        return f"fold-{self.split}-permutations-{self.numbers.start}"

    def run(self, problem: "StudyProblem") -> Outcome:
        problem = problem.as_regression
        split, plan, people = problem.splits[self.split], problem.plan, problem.people
        targets = permuted_targets(people, plan.seed, self.numbers)
        predict = _quick_predictions if plan.permutes_quickly else _refitted_predictions
        added = [
            r2_added(targets, plan.within_range(each), people, split)
            for each in predict(problem, targets, split)
        ]
        return {"r2_added": np.array(added)}


def _quick_predictions(problem: "StudyProblem", targets: np.ndarray, split: Split) -> Iterator[np.ndarray]:
    """One stand-in for each part of the ensemble. An image's dense part is smooth, and sees a blob too."""
    data, coded = (
        (problem.scans, targets, split.train, split.test),
        problem.people.coded_confounds(split.train),
    )
    settings = replace(problem.settings, choose_scaling=False)
    yield dense_predictions(*data, settings=settings, groups=problem.people.groups, nuisance=coded)
    if not problem.volumes:
        yield few_feature_predictions(*data, coded)


def _refitted_predictions(problem: "StudyProblem", targets: np.ndarray, split: Split) -> Iterator[np.ndarray]:
    inputs, name, seed = (
        problem.plain_inputs(split.train),
        problem.plan.predictor,
        problem.plan.seed_of(split.repeat),
    )
    fits = (problem.fit(inputs, y, split.train, [name], seed)[name] for y in targets)
    yield np.array([fit.predict(inputs.scans, split.test, inputs.coded) for fit in fits])


def permutation_batches(problem: "StudyProblem") -> list[range]:
    plan = problem.plan
    numbers = range(plan.permutations + 1 if plan.permutations else 0)
    size = max(64, _BATCH_VALUES // len(problem.people)) if plan.permutes_quickly else 1
    return [numbers[first : first + size] for first in range(0, len(numbers), size)]


def permutation_p(observed: float, null: np.ndarray) -> float:
    """The observed value counts as one of the permutations, and ties count against it."""
    return (1 + int(np.count_nonzero(null >= observed - 1e-9))) / (1 + len(null))
