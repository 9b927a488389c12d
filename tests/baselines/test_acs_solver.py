"""ACS finds coordinate-wise minima of SURF's objective, and SURF's path converges to them (Theorem 1)."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import ElasticNet

from surfimaging.baselines.acs_solver import acs_path
from surfimaging.solvers.path.solution import surf_path
from tests.baselines.problems import factor_slope, l1_violation, loss_slope, planted, subjects_last

ALPHA = 0.5
EXACT = 1e-15


def unit_factors(coef):
    """The factors of a rank-one tensor, each of unit ℓ1 norm, up to sign: its fibres through the peak."""
    peak = np.unravel_index(np.abs(coef).argmax(), coef.shape)
    fibres = [coef[(*peak[:n], slice(None), *peak[n + 1 :])] for n in range(coef.ndim)]
    return [fibre / np.abs(fibre).sum() for fibre in fibres]


def optimality_gap(X, y, coef, penalty):
    """The worst violation, over all modes, of the conditions for a minimum in that mode's factor."""
    slope = 2 * loss_slope(X, y, coef) + 2 * ALPHA * coef
    factors = unit_factors(coef)
    return max(
        l1_violation(factor_slope(slope, factors, mode), factor_slope(coef, factors, mode), penalty)
        for mode in range(coef.ndim)
    )


def elastic_net(X, y, penalty):
    """scikit-learn's objective is half of ours."""
    strength = penalty / 2 + ALPHA
    return (
        ElasticNet(strength, l1_ratio=penalty / 2 / strength, fit_intercept=False, tol=1e-12).fit(X, y).coef_
    )


def points_before_a_drop(path, lambdas):
    """For each λ, the last step above it. λ drops at the next step, as Theorem 1 asks."""
    return [np.flatnonzero(path.lambdas > penalty)[-1] for penalty in lambdas]


def falling_lambdas(X, y):
    return 2 * np.abs(np.tensordot(y, X, 1)).max() / len(y) * np.array([0.7, 0.4, 0.2, 0.1])


@given(modes=st.lists(st.integers(1, 5), min_size=1, max_size=4), seed=st.integers(0, 99))
def test_every_solution_is_a_coordinate_wise_minimum(modes, seed):
    X, y = planted(modes, 40, noise=0.5, seed=seed)
    lambdas = falling_lambdas(X, y)
    for penalty, coef in zip(
        lambdas, acs_path(subjects_last(X), y, lambdas, ALPHA, tolerance=EXACT), strict=True
    ):
        assert coef.any()
        assert np.linalg.matrix_rank(coef.reshape(modes[0], -1)) == 1
        assert optimality_gap(X, y, coef, penalty) < 1e-6


def test_the_path_leaves_zero_at_lambda_max():
    X, y = planted((5, 6), 60)
    largest = 2 * np.abs(np.tensordot(y, X, 1)).max() / len(y)
    above, below = acs_path(subjects_last(X), y, largest * np.array([1.001, 0.999]), ALPHA)
    assert (np.count_nonzero(above), np.count_nonzero(below)) == (0, 1)


@pytest.mark.parametrize("modes", [(7, 6), (5, 4, 6)])
def test_surf_approaches_coordinate_wise_minima_and_acs_started_there_hardly_moves(modes):
    X, y = planted(modes, 120, noise=0.5)
    gaps, moves = [], []
    for epsilon in (0.03, 0.003, 0.0003):
        path = surf_path(X, y, epsilon=epsilon, alpha=ALPHA, max_steps=100_000)
        gap = move = 0.0
        for step in points_before_a_drop(path, falling_lambdas(X, y)):
            coef, penalty = path.coef(step), path.lambdas[step]
            scale, (first, *others) = path.factors(step)
            (settled,) = acs_path(subjects_last(X), y, [penalty], ALPHA, [scale * first, *others], EXACT)
            gap = max(gap, optimality_gap(X, y, coef, penalty))
            move = max(move, np.linalg.norm(settled - coef) / np.linalg.norm(settled))
        gaps.append(gap)
        moves.append(move)
    for errors in (gaps, moves):  # both are of the order of ε
        assert errors[1] < errors[0] / 3
        assert errors[2] < errors[1] / 3
    assert gaps[2] < 0.002
    assert moves[2] < 0.01


def test_on_vectors_acs_and_surf_are_the_elastic_net():
    X, y = planted((15,), 60, noise=0.5)
    X = X + 0.5 * np.roll(X, 1, axis=1)
    epsilon = 2e-4
    path = surf_path(X, y, epsilon=epsilon, alpha=ALPHA, max_steps=100_000)
    steps = points_before_a_drop(path, falling_lambdas(X, y))
    searched = acs_path(subjects_last(X), y, path.lambdas[steps], ALPHA, tolerance=EXACT)
    for step, coef in zip(steps, searched, strict=True):
        expected = elastic_net(X, y, path.lambdas[step])
        np.testing.assert_allclose(coef, expected, atol=1e-7)
        np.testing.assert_allclose(path.coef(step), expected, atol=3 * epsilon)
