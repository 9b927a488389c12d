from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surfimaging.evaluation.permutation import exchange_within_design, permutation_test, permuted_target
from surfimaging.evaluation.plan import People


@given(st.lists(st.integers(1, 4), min_size=1, max_size=20), st.integers(0, 1000))
def test_each_group_receives_the_scores_of_one_whole_group(sizes, seed):
    rng = np.random.default_rng(seed)
    units = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    permutation = exchange_within_design(units, rng)
    assert sorted(permutation) == list(range(len(units)))
    for unit, size in enumerate(sizes):
        (donor,) = set(units[permutation[units == unit]])
        assert sizes[donor] == size


def test_every_allowed_permutation_is_equally_likely():
    units, rng = np.array([0, 1, 2, 1, 0]), np.random.default_rng(0)
    counts = Counter(tuple(exchange_within_design(units, rng)) for _ in range(4000))
    assert len(counts) == 8  # two pairs swap or stay, and each turns over or not
    assert 420 < min(counts.values()) <= max(counts.values()) < 580


def test_freedman_lane_keeps_the_confounds_effect_and_shuffles_the_rest():
    rng = np.random.default_rng(0)
    age = rng.uniform(20, 80, 200)
    y = 0.5 * age + rng.normal(size=200)
    explained = np.polyval(np.polyfit(age, y, 1), age)
    permuted = permuted_target(People(y, None, pd.DataFrame({"age": age})), seed=0, number=0)
    np.testing.assert_allclose(np.sort(permuted - explained), np.sort(y - explained), atol=1e-9)
    assert abs(np.corrcoef(permuted - explained, y - explained)[0, 1]) < 0.2


def test_a_permutation_depends_on_its_seed_and_number_alone():
    people = People(np.arange(30.0))
    drawn = [tuple(permuted_target(people, *key)) for key in [(0, 0), (0, 1), (1, 0), (0, 0)]]
    assert len(set(drawn)) == 3
    assert drawn[0] == drawn[3]


@pytest.mark.parametrize(("observed", "expected"), [(0.9, 1 / 5), (0.15, 3 / 5), (0.2, 3 / 5), (-1.0, 1.0)])
def test_the_p_value_is_never_zero_and_ties_count_against_it(observed, expected):
    assert permutation_test(observed, np.array([0.0, 0.1, 0.2, 0.3])).p_value == pytest.approx(expected)
