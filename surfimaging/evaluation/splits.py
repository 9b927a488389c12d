"""Outer folds and half-samples. Neither ever splits a group."""

from dataclasses import dataclass

import numpy as np
from sklearn.model_selection import GroupKFold, KFold, LeaveOneGroupOut

from surfimaging.errors import InputError
from surfimaging.evaluation.plan import MIN_TRAINING_SUBJECTS, People, Plan

_HALVES_STREAM = 1


@dataclass(frozen=True, eq=False)
class Split:
    repeat: int
    fold: int
    train: np.ndarray
    test: np.ndarray


def outer_splits(plan: Plan, people: People) -> tuple[Split, ...]:
    """Repeat r uses scikit-learn's shuffled `KFold` or `GroupKFold` with `random_state=seed + r`."""
    repeats = 1 if plan.leave_one_group_out else plan.repeats
    splits = tuple(
        Split(repeat, fold, train, test)
        for repeat in range(repeats)
        for fold, (train, test) in enumerate(_indices(plan, people, plan.seed_of(repeat)))
    )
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


def _indices(plan: Plan, people: People, seed: int) -> list[tuple[np.ndarray, np.ndarray]]:
    if plan.leave_one_group_out:
        splitter = LeaveOneGroupOut()
    elif people.groups is None:
        splitter = KFold(plan.folds, shuffle=True, random_state=seed)
    else:
        splitter = GroupKFold(plan.folds, shuffle=True, random_state=seed)
    return list(splitter.split(people.y, groups=people.groups))


def _check_training_set(train: np.ndarray, people: People) -> None:
    n_units = len(np.unique(people.units[train]))
    if len(train) < MIN_TRAINING_SUBJECTS or n_units < 2:
        grouped = "" if people.groups is None else f" in {n_units} group(s)"
        raise InputError(
            f"One fold leaves {len(train)} subjects{grouped} to train on, too few to tune a model. "
            "Raise `folds` under [evaluation], or add subjects."
        )
