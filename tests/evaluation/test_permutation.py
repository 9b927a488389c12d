from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surfimaging.evaluation.permutation import (
    exchange_within_sites,
    group_kinds,
    permutation_p,
    permuted_targets,
    r2_added,
)
from surfimaging.evaluation.plan import People, Plan
from surfimaging.evaluation.splits import outer_splits


def exchange(units, rng, sites=None):
    sites = np.zeros_like(units) if sites is None else sites
    return exchange_within_sites(units, sites, group_kinds(units, sites), rng)


@given(st.lists(st.integers(1, 4), min_size=1, max_size=20), st.integers(1, 3), st.integers(0, 1000))
def test_each_group_receives_the_scores_of_one_whole_group_from_its_own_sites(sizes, n_sites, seed):
    rng = np.random.default_rng(seed)
    units = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    sites = rng.integers(n_sites, size=len(units))
    permutation = exchange(units, rng, sites)
    np.testing.assert_array_equal(sites[permutation], sites)
    assert sorted(permutation) == list(range(len(units)))
    for unit, size in enumerate(sizes):
        (donor,) = set(units[permutation[units == unit]])
        assert sizes[donor] == size


def test_every_allowed_permutation_is_equally_likely():
    units, rng = np.array([0, 1, 2, 1, 0]), np.random.default_rng(0)
    counts = Counter(tuple(exchange(units, rng)) for _ in range(4000))
    assert len(counts) == 8  # two pairs swap or stay, and each turns over or not
    assert 420 < min(counts.values()) <= max(counts.values()) < 580


def test_freedman_lane_keeps_the_confounds_effect_and_shuffles_the_rest():
    rng = np.random.default_rng(0)
    age = rng.uniform(20, 80, 200)
    y = 0.5 * age + rng.normal(size=200)
    explained = np.polyval(np.polyfit(age, y, 1), age)
    real, permuted = permuted_targets(People(y, None, pd.DataFrame({"age": age})), seed=0, numbers=[0, 1])
    np.testing.assert_array_equal(real, y)
    np.testing.assert_allclose(np.sort(permuted - explained), np.sort(y - explained), atol=1e-9)
    assert abs(np.corrcoef(permuted - explained, y - explained)[0, 1]) < 0.2


def test_a_permutation_depends_on_its_seed_and_number_alone():
    people = People(np.arange(30.0))
    drawn = [tuple(permuted_targets(people, *key)[-1]) for key in [(0, [1]), (0, [2]), (1, [1]), (0, [5, 1])]]
    assert len(set(drawn)) == 3
    assert drawn[0] == drawn[3]


@pytest.mark.parametrize(("observed", "expected"), [(0.9, 1 / 5), (0.15, 3 / 5), (0.2, 3 / 5), (-1.0, 1.0)])
def test_the_p_value_is_never_zero_and_ties_count_against_it(observed, expected):
    assert permutation_p(observed, np.array([0.0, 0.1, 0.2, 0.3])) == pytest.approx(expected)


def test_a_persons_sessions_move_together_when_the_groups_are_sites():
    persons, sites = np.arange(40) // 2, np.arange(40) // 20
    (moved,) = permuted_targets(People(persons.astype(float), sites, None, sites, persons), 0, [1])
    np.testing.assert_array_equal(moved[::2], moved[1::2])
    np.testing.assert_array_equal(moved // 10, sites)
    assert (moved != persons).mean() > 0.5


def test_knowing_a_left_out_sites_mean_adds_nothing_to_the_statistic():
    sites = np.arange(60) // 20
    y = 10.0 * sites + np.random.default_rng(0).normal(size=60)
    people = People(y, sites, pd.DataFrame({"site": sites.astype(str)}), sites)
    for split in outer_splits(Plan(leave_one_group_out=True), people):
        known = np.array([np.full(20, y[split.test].mean()), y[split.test]])
        means_only, all_of_it = r2_added(np.array([y, y]), known, people, split)
        assert means_only == pytest.approx(0, abs=1e-12)
        assert all_of_it == pytest.approx(y[split.test].var() / 3 / y.var())
