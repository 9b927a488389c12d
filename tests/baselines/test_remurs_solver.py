import numpy as np
import pytest

from surfimaging.baselines.remurs_solver import remurs_path, zero_penalty
from tests.baselines.problems import loss_slope, planted, subjects_last


def unfold(tensor, mode):
    return np.moveaxis(tensor, mode, 0).reshape(tensor.shape[mode], -1)


def objective(X, y, coef, penalty, l1_ratio):
    nuclear = np.mean([np.linalg.norm(unfold(coef, mode), "nuc") for mode in range(coef.ndim)])
    loss = np.mean((y - np.tensordot(X, coef, coef.ndim)) ** 2) / 2
    return loss + penalty * (l1_ratio * np.abs(coef).sum() + (1 - l1_ratio) * nuclear)


def primal_dual_solution(X, y, penalty, l1_ratio):
    """Another algorithm (Condat-Vũ): gradient steps on the loss, and projections on the dual balls."""
    modes = X.shape[1:]
    step = 1 / (np.linalg.norm(X.reshape(len(y), -1), 2) ** 2 / len(y) + len(modes))
    coef, duals = np.zeros(modes), np.zeros((len(modes), *modes))
    for _ in range(1500):
        moved = coef - step * (loss_slope(X, y, coef) + duals.sum(axis=0))
        updated = np.sign(moved) * np.maximum(np.abs(moved) - step * penalty * l1_ratio, 0)
        for mode, dual in enumerate(duals):
            left, values, right = np.linalg.svd(unfold(dual + 2 * updated - coef, mode), full_matrices=False)
            view = np.moveaxis(dual, mode, 0)
            view[...] = (left * values.clip(max=penalty * (1 - l1_ratio) / len(modes)) @ right).reshape(
                view.shape
            )
        coef = updated
    return coef


@pytest.mark.parametrize(("modes", "n_subjects"), [((9,), 40), ((7, 4), 60), ((6, 7), 30), ((4, 3, 5), 45)])
def test_admm_reaches_the_minimum_that_another_algorithm_finds(modes, n_subjects):
    X, y = planted(modes, n_subjects, noise=0.5)
    penalties = np.array([0.4, 0.15])
    expected = primal_dual_solution(X, y, penalties[-1], 0.3)
    *_, exact = remurs_path(subjects_last(X), y, penalties, 0.3, tolerance=1e-8)
    *_, by_default = remurs_path(subjects_last(X), y, penalties, 0.3)
    np.testing.assert_allclose(exact, expected, atol=1e-4)
    assert 0 < np.count_nonzero(exact) < exact.size
    assert objective(X, y, by_default, 0.15, 0.3) < 1.005 * objective(X, y, expected, 0.15, 0.3)


@pytest.mark.parametrize("modes", [(9,), (7, 4), (4, 3, 5)])
def test_the_path_starts_just_above_the_first_non_zero_solution(modes):
    X, y = planted(modes, 60)
    top = zero_penalty(np.tensordot(y, X, 1) / len(y), 0.3)
    above, below = remurs_path(subjects_last(X), y, top * np.array([1.01, 0.8]), 0.3, tolerance=1e-7)
    assert np.abs(above).max() < 1e-6
    assert np.abs(below).max() > 1e-2
