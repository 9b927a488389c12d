import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surfimaging.evaluation.packing import HalfSample
from surfimaging.evaluation.stability import cosines, measure_stability, recurrence, selections_of
from surfimaging.pathway import Pathway, sum_of

MASK = ~np.eye(6, dtype=bool)


def edge(a, b, weight=1.0):
    return Pathway.of([np.eye(6)[a], np.eye(6)[b]], weight)


def half(*pathways):
    return HalfSample(pathways, sum_of(pathways, (6, 6)) != 0)


def stability_of(*halves):
    return measure_stability(halves, selections_of(halves, MASK, True), MASK, True)


@given(st.integers(0, 1000), st.booleans(), st.sampled_from([(6, 6), (6, 6, 3)]))
def test_the_cosine_from_factors_is_that_of_the_dense_weights(seed, symmetric, shape):
    rng = np.random.default_rng(seed)
    pathways = [Pathway.of([rng.normal(size=size) for size in shape]) for _ in range(2)]
    first, second = (pathway.dense() for pathway in pathways)
    if symmetric:
        first, second = ((each + each.swapaxes(0, 1))[np.triu_indices(6, 1)] for each in (first, second))
    expected = np.vdot(first, second) / np.linalg.norm(first) / np.linalg.norm(second)
    assert cosines(pathways[0], pathways, symmetric) == pytest.approx([1, expected])


def test_a_pathway_recurs_either_way_round_but_not_with_the_other_sign():
    halves = [half(edge(0, 1)), half(edge(4, 5), edge(1, 0)), half(edge(0, 1, -1)), half(edge(0, 2)), half()]
    assert recurrence(edge(0, 1), halves, symmetric=True) == 2 / 5


def test_only_disjoint_halves_are_compared():
    one, other = half(edge(0, 1)), half(edge(2, 3))
    agreeing, differing = stability_of(one, one, other, other), stability_of(one, other, one, other)
    assert (agreeing.split_half_correlation, agreeing.split_half_dice) == pytest.approx((1, 1))
    assert differing.split_half_correlation < 0 == differing.split_half_dice
    assert differing.frequency[0, 1] == differing.frequency[1, 0] == 0.5


def test_empty_models_do_not_count_as_agreeing():
    found = stability_of(half(), half())
    assert (found.split_half_correlation, found.split_half_dice, found.frequency.max()) == (0, 0, 0)
