"""Small regression problems for the tests of the baselines and their solvers."""

from functools import reduce

import numpy as np


def planted(modes, n_subjects, noise=0.1, seed=0, rank=1):
    """Independent features, and a sparse low-rank signal. `noise` is a share of the signal's SD."""
    rng = np.random.default_rng(seed)

    def factor(size):
        active = rng.permutation(size) < 3
        return active * rng.choice([-1, 1], size) * rng.uniform(0.8, 1.2, size)

    coef = sum(reduce(np.multiply.outer, [factor(size) for size in modes]) for _ in range(rank))
    X = rng.normal(size=(n_subjects, *modes))
    signal = np.tensordot(X, coef, len(modes))
    return X, signal / signal.std() + noise * rng.normal(size=n_subjects)


def subjects_last(X):
    return np.ascontiguousarray(np.moveaxis(X, 0, -1))


def loss_slope(X, y, coef):
    """The gradient of ½·mean(residual²) in W."""
    return -np.tensordot(y - np.tensordot(X, coef, coef.ndim), X, 1) / len(y)


def factor_slope(slope, factors, mode):
    """The chain rule from a gradient in W to the gradient in one factor."""
    others = [operand for n, factor in enumerate(factors) if n != mode for operand in (factor, [n])]
    return np.einsum(slope, list(range(slope.ndim)), *others, [mode])


def l1_violation(slope, weights, l1):
    """How far zero is from the subdifferential of a smooth part with this slope, plus l1·‖weights‖₁."""
    gaps = np.where(weights != 0, np.abs(slope + l1 * np.sign(weights)), np.abs(slope) - l1)
    return max(gaps.max(), 0.0)
