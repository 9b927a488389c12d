"""orTRR and GLTRM stop where their objectives' optimality conditions hold."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surfimaging.baselines.cp_terms import is_alive, sum_of_terms
from surfimaging.baselines.gltrm_solver import gltrm_path
from surfimaging.baselines.ortrr_solver import ortrr_path
from surfimaging.baselines.remurs_solver import remurs_path
from tests.baselines.problems import factor_slope, l1_violation, loss_slope, planted, subjects_last

SHAPES = st.lists(st.integers(2, 4), min_size=1, max_size=4).map(tuple)
PENALTIES = np.array([0.05, 0.02])


def slopes_of_factors(X, y, terms):
    """Each surviving factor, with the loss's gradient in it and the term that it belongs to."""
    modes = X.shape[1:]
    slope = loss_slope(X, y, sum_of_terms(terms, modes))
    assert is_alive(terms).any()
    for term in terms[is_alive(terms)]:
        factors = [term[n, :size] for n, size in enumerate(modes)]
        for mode, factor in enumerate(factors):
            yield factor, factor_slope(slope, factors, mode), term


@given(modes=SHAPES, l1_ratio=st.sampled_from([0.0, 0.5, 1.0]), seed=st.integers(0, 99))
def test_gltrm_is_optimal_in_every_factor(modes, l1_ratio, seed):
    X, y = planted(modes, 80, noise=0.5, seed=seed)
    *_, terms = gltrm_path(subjects_last(X), y, PENALTIES, 2, l1_ratio, tolerance=1e-13)
    l1, l2 = PENALTIES[-1] * l1_ratio, PENALTIES[-1] * (1 - l1_ratio)
    for factor, slope, _ in slopes_of_factors(X, y, terms):
        assert l1_violation(slope + l2 * factor, factor, l1) < 1e-4


def test_gltrm_without_l1_finds_the_global_minimum_on_matrices():
    """Half the squared norms of two factor matrices is at least the nuclear norm of their product."""
    X, y = planted((5, 6), 80, noise=0.5, rank=2)
    penalty = np.array([0.1])
    (terms,) = gltrm_path(subjects_last(X), y, penalty, 5, 0.0, tolerance=1e-13)
    (convex,) = remurs_path(subjects_last(X), y, penalty, 0.0, tolerance=1e-9)
    np.testing.assert_allclose(sum_of_terms(terms, (5, 6)), convex, atol=1e-5)


@given(modes=SHAPES, n_subjects=st.sampled_from([10, 80]), seed=st.integers(0, 99))
def test_ortrr_is_stationary_in_every_factor(modes, n_subjects, seed):
    X, y = planted(modes, n_subjects, noise=0.5, seed=seed)
    *_, terms = ortrr_path(subjects_last(X), y, PENALTIES, 3, tolerance=1e-10)
    for factor, slope, term in slopes_of_factors(X, y, terms):
        assert np.abs(slope + PENALTIES[-1] * factor / np.linalg.norm(term)).max() < 1e-4


@pytest.mark.parametrize(("modes", "rank"), [((8, 7), 1), ((8, 7), 3), ((5, 6, 5), 1), ((5, 6, 5), 2)])
def test_ortrr_removes_the_terms_beyond_the_planted_rank(modes, rank):
    X, y = planted(modes, 400, rank=rank, seed=1)
    (terms,) = ortrr_path(subjects_last(X), y, np.array([0.02]), 5)
    assert is_alive(terms).sum() == rank
