"""Outer folds and half-samples. Neither ever splits a group.

The folds are drawn here so that `check` need not import scikit-learn. The tests hold them to its own.
"""

from dataclasses import dataclass

import numpy as np

from surfimaging.errors import InputError
from surfimaging.evaluation.plan import MIN_TRAINING_CLASS, MIN_TRAINING_SUBJECTS, People, Plan, check_plan

_HALVES_STREAM = 1


@dataclass(frozen=True, eq=False)
class Split:
    repeat: int
    fold: int
    train: np.ndarray
    test: np.ndarray


def outer_splits(plan: Plan, people: People) -> tuple[Split, ...]:
    """Repeat r is the shuffled `KFold`, `GroupKFold` or `StratifiedKFold` with `random_state=seed + r`.

    Two classes in groups get folds that balance both as far as the groups allow.
    """
    splits = []
    for repeat in range(1 if plan.leave_one_group_out else plan.repeats):
        folds = _fold_numbers(plan, people, np.random.RandomState(plan.seed_of(repeat)))
        for fold in range(folds.max() + 1):
            splits.append(Split(repeat, fold, np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)))
    return tuple(splits)


def checked_splits(plan: Plan, people: People) -> tuple[Split, ...]:
    """The outer folds, if the cohort can bear the plan."""
    check_plan(plan, people)
    splits = outer_splits(plan, people)
    for split in splits:
        _check_training_set(split.train, people)
    return splits


def disjoint_halves(people: People, seed: int, pair: int) -> tuple[np.ndarray, np.ndarray]:
    """Cut a random order of the groups where it comes closest to halving the subjects."""
    units = people.units
    order = np.random.default_rng([seed, _HALVES_STREAM, pair]).permutation(people.n_units)
    # Two groups a side, where there are four, let each half tune without splitting a group.
    fewest = 2 if len(order) >= 4 else 1
    cuts = np.arange(fewest, len(order) - fewest + 1)
    sizes = np.cumsum(np.bincount(units)[order])[cuts - 1]
    in_first = np.isin(units, order[: cuts[np.argmin(np.abs(sizes - len(people) / 2))]])
    return np.flatnonzero(in_first), np.flatnonzero(~in_first)


def _fold_numbers(plan: Plan, people: People, random: np.random.RandomState) -> np.ndarray:
    if plan.leave_one_group_out:
        return people.units
    if people.classes and people.groups is None:
        return _stratified(people.y, plan.folds, random)
    order, folds = random.permutation(people.n_units), np.empty(people.n_units, int)
    if people.classes:
        return _stratified_groups(people, plan.folds, order)[people.units]
    for fold, units in enumerate(np.array_split(order, plan.folds)):
        folds[units] = fold
    return folds[people.units]


def _stratified(y: np.ndarray, n_folds: int, random: np.random.RandomState) -> np.ndarray:
    """Deal the places of the folds to one class and then the other, and shuffle each class's places."""
    dealt, folds = np.arange(len(y)) % n_folds, np.empty(len(y), int)
    first = y == y[0]
    for members, places in zip((first, ~first), np.split(dealt, [first.sum()]), strict=True):
        folds[members] = random.permutation(np.sort(places))
    return folds


def _stratified_groups(people: People, n_folds: int, order: np.ndarray) -> np.ndarray:
    """Each group, the largest first, joins the fold that holds the least of its classes."""
    counts = np.column_stack([np.bincount(people.units, people.y == value) for value in (0, 1)])
    shares = counts / counts.sum(axis=0)
    held, folds = np.zeros((n_folds, 2)), np.empty(len(order), int)
    for unit in order[np.argsort(-shares.sum(axis=1)[order], kind="stable")]:
        folds[unit] = np.lexsort((held.sum(axis=1), held @ shares[unit]))[0]
        held[folds[unit]] += shares[unit]
    return folds


def _check_training_set(train: np.ndarray, people: People) -> None:
    n_units = len(np.unique(people.units[train]))
    if len(train) < MIN_TRAINING_SUBJECTS or n_units < 2:
        grouped = "" if people.groups is None else f" in {n_units} group(s)"
        raise InputError(
            f"One fold leaves {len(train)} subjects{grouped} to train on, too few to tune a model. "
            "Raise `folds` under [evaluation], or add subjects."
        )
    for value, name in enumerate(people.classes or ()):
        if (left := np.count_nonzero(people.y[train] == value)) < MIN_TRAINING_CLASS:
            remedy = "Raise `folds`" if people.groups is None else "Spread the class over more groups"
            raise InputError(
                f'One fold leaves {left} of the class "{name}" to train on, and a model needs '
                f"{MIN_TRAINING_CLASS}. {remedy}, or add people."
            )
