import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.model_selection import GroupKFold, KFold, StratifiedKFold

from surfimaging import InputError
from surfimaging.evaluation.plan import People, Plan
from surfimaging.evaluation.splits import checked_splits, disjoint_halves, outer_splits

CLASSES = ("well", "ill")
group_sizes = st.lists(st.integers(2, 9), min_size=8, max_size=30)


def people_in(sizes):
    groups = np.random.default_rng(0).permutation(np.repeat(7 * np.arange(len(sizes)), sizes))
    return People(np.arange(len(groups), dtype=float), groups)


@pytest.mark.parametrize("splitter", [KFold, GroupKFold, StratifiedKFold])
@given(group_sizes, st.integers(0, 1000))
def test_the_folds_are_scikit_learns(splitter, sizes, seed):
    groups = people_in(sizes).groups
    y = np.random.default_rng(seed).permutation(np.arange(len(groups)) % 3 == 0).astype(float)
    people = People(
        y,
        groups if splitter is GroupKFold else None,
        classes=CLASSES if splitter is StratifiedKFold else None,
    )
    splits = outer_splits(Plan(folds=4, repeats=2, seed=seed), people)
    expected = [
        test
        for state in (seed, seed + 1)
        for _, test in splitter(4, shuffle=True, random_state=state).split(y, y, people.groups)
    ]
    assert [split.test.tolist() for split in splits] == [test.tolist() for test in expected]


@given(group_sizes, st.integers(0, 1000))
def test_classes_in_groups_are_spread_evenly_and_no_group_is_split(sizes, seed):
    groups = people_in(sizes).groups
    people = People((groups % 3 == 0).astype(float), groups, classes=CLASSES)
    splits = outer_splits(Plan(folds=3, seed=seed), people)
    assert len(splits) == 3
    assert not any(set(groups[split.train]) & set(groups[split.test]) for split in splits)
    for value in (0, 1):
        counts = [np.sum(people.y[split.test] == value) for split in splits]
        assert min(counts) > 0 and np.ptp(counts) <= max(sizes)


@given(group_sizes, st.integers(0, 2**32 - 1))
def test_each_repeat_holds_everyone_out_once_and_splits_no_group(sizes, seed):
    people = people_in(sizes)
    splits = outer_splits(Plan(repeats=2, seed=seed), people)
    for split in splits:
        assert not set(people.groups[split.train]) & set(people.groups[split.test])
    for repeat in (0, 1):
        held_out = np.concatenate([split.test for split in splits if split.repeat == repeat])
        assert sorted(held_out) == list(range(len(people)))


def test_leaving_one_group_out_gives_each_site_one_fold():
    people = people_in([12, 20, 9])
    splits = outer_splits(Plan(leave_one_group_out=True, repeats=3), people)
    assert [set(people.groups[split.test]) for split in splits] == [{0}, {7}, {14}]


@given(group_sizes, st.integers(0, 50))
def test_halves_share_no_group_and_are_about_equal(sizes, pair):
    people = people_in(sizes)
    first, second = disjoint_halves(people, 0, pair)
    assert not set(people.groups[first]) & set(people.groups[second])
    assert len(first) + len(second) == len(people)
    assert abs(len(first) - len(second)) <= max(sizes)


def test_each_pair_of_halves_is_drawn_anew():
    people = People(np.arange(40.0))
    assert len({tuple(disjoint_halves(people, 0, pair)[0]) for pair in range(10)}) == 10


@pytest.mark.parametrize(
    ("plan", "people", "message"),
    [
        (Plan(), people_in([20, 20]), "only 2 group"),
        (Plan(), people_in([20, 20, 20]), "folds = 3 or leave_one_group_out"),
        (Plan(folds=40), People(np.arange(30.0)), "30 subjects are too few for 40 folds"),
        (Plan(leave_one_group_out=True), People(np.arange(30.0)), "needs groups"),
        (Plan(), People(np.arange(30) < 3, classes=CLASSES), 'leaves 2 of the class "ill"'),
        (Plan(), People(np.arange(30) < 6, np.arange(30) // 6, classes=CLASSES), "over more groups"),
        (Plan(folds=3), people_in([50, 2, 2]), "leaves 4 subjects in 2 group"),
        (
            Plan(),
            People(np.arange(26.0), None, pd.DataFrame({"name": [*"abcdefghijklm"] * 2})),
            "12 for 'name'",
        ),
    ],
)
def test_a_plan_that_the_cohort_cannot_bear_is_refused(plan, people, message):
    with pytest.raises(InputError, match=message):
        checked_splits(plan, people)
