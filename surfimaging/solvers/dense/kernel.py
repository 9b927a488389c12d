"""Weighted ridge regression on sets of features, through their kernel K = Σ θ·FᵀF.

Up to `MOST_SUBJECTS`, K is formed and factorised. Beyond, the settings are chosen on a sample of that size,
and conjugate gradients fit everyone: time and memory then grow in step with the subjects.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve

from surfimaging.solvers.dense.features import FeatureMatrix
from surfimaging.solvers.lapack import cholesky

MOST_SUBJECTS = 2000
_TOLERANCE, _MOST_ITERATIONS = 1e-3, 500  # of conjugate gradients; the first is a share of the target's norm


class KernelFit(NamedTuple):
    """Each has a row for each fit, and a column for each subject."""

    duals: np.ndarray  # the weights of a set of features are θ·F·dual
    scores: np.ndarray  # K·dual
    fitted: np.ndarray  # with the covariates' part


@dataclass(frozen=True, eq=False)
class Kernel:
    features: Sequence[FeatureMatrix]
    variances: np.ndarray  # θ: the prior variance of each set's weights, over that of the noise
    matrix: np.ndarray | None = None

    def times(self, duals: np.ndarray) -> np.ndarray:
        if self.matrix is not None:
            return duals @ self.matrix
        parts = zip(self.variances, self.features, strict=True)
        return sum((variance * each.gram_times(duals) for variance, each in parts), np.zeros(duals.shape))

    def fit(self, weights: np.ndarray, targets: np.ndarray, covariates: np.ndarray) -> KernelFit:
        """One fit for each row of the subjects' `weights`. A subject of weight 0 is predicted, not fitted.

        With S = √weights, and Q the projection off S·covariates, (I + QSKSQ)b = QS·target and dual = Sb.
        """
        roots = np.sqrt(weights)
        bases = [orthonormal_basis(row[:, None] * covariates) for row in roots]
        right = _project(roots * targets, bases)
        if self.matrix is None:
            solved = self._iterate(roots, bases, right)
        else:
            solved = np.array([_solve(self.matrix, *each) for each in zip(roots, bases, right, strict=True)])
        duals = roots * solved
        scores = self.times(duals)
        slopes = [
            np.linalg.lstsq(row[:, None] * covariates, row * left, rcond=1e-9)[0]
            for row, left in zip(roots, targets - scores, strict=True)
        ]
        return KernelFit(duals, scores, scores + np.array(slopes) @ covariates.T)

    def _iterate(self, roots: np.ndarray, bases: list[np.ndarray], right: np.ndarray) -> np.ndarray:
        """Conjugate gradients for all rows side by side, so that they share each pass over the features."""
        solved, residual, direction = np.zeros_like(right), right.copy(), right.copy()
        size = np.sum(right**2, axis=1, keepdims=True)
        enough = _TOLERANCE**2 * size
        for _ in range(_MOST_ITERATIONS):
            going = size > enough
            if not going.any():
                break
            image = direction + _project(roots * self.times(roots * direction), bases)
            step = going * size / np.where(going, np.sum(direction * image, axis=1, keepdims=True), 1)
            solved += step * direction
            residual -= step * image
            before, size = size, np.sum(residual**2, axis=1, keepdims=True)
            direction = residual + going * size / np.where(going, before, 1) * direction
        return solved


def sample_of(groups: np.ndarray, most: int) -> np.ndarray:
    """At most this many subjects, always the same ones. Groups that are small enough stay whole."""
    if len(groups) <= most:
        return np.arange(len(groups))
    random = np.random.default_rng(0)
    small = np.bincount(groups).max() <= most / 20
    order = random.permutation(groups.max() + 1)[groups] if small else random.permutation(len(groups))
    return np.sort(np.argsort(order, kind="stable")[:most])


def orthonormal_basis(columns: np.ndarray) -> np.ndarray:
    vectors, singular, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, singular > 1e-9 * singular.max(initial=0.0)]


def free_of(basis: np.ndarray, gram: np.ndarray) -> np.ndarray:
    """The Gram matrix of the features with the orthonormal `basis` projected out."""
    half = gram - basis @ (basis.T @ gram)
    return half - (half @ basis) @ basis.T


def _project(rows: np.ndarray, bases: list[np.ndarray]) -> np.ndarray:
    return np.array([row - basis @ (row @ basis) for row, basis in zip(rows, bases, strict=True)])


def _solve(matrix: np.ndarray, roots: np.ndarray, basis: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The projection is a Lagrange condition here, which spares two products of the whole matrix."""
    used = np.flatnonzero(roots)
    system = matrix[used][:, used] * np.outer(roots[used], roots[used])
    system.flat[:: len(used) + 1] += 1
    factor = (cholesky(system).T, False)
    images = cho_solve(factor, np.column_stack([right[used], basis[used]]), check_finite=False)
    products = basis[used].T @ images
    solved = np.zeros(len(roots))
    solved[used] = images[:, 0] - images[:, 1:] @ np.linalg.solve(products[:, 1:], products[:, 0])
    return solved
