"""Regularised multilinear regression and selection (Song and Lu 2017), by ADMM.

Minimises ½·mean(residual²) + penalty·(l1_ratio·‖W‖₁ + (1 − l1_ratio)·mean over modes of ‖W₍ₙ₎‖_*).
The loss and each norm have their own copy of W, and ADMM draws the copies together.
"""

from collections.abc import Iterator

import numpy as np

MAX_ITERATIONS = 5000
TOLERANCE = 5e-3  # on the relative primal and dual residuals
RELAXATION = 1.6  # over-relaxation (Boyd et al. 2011, section 3.4.3)
IMBALANCE = 3.0  # ratio of the two residuals beyond which the step size is adjusted
ADJUST_EVERY = 5


def remurs_path(
    scans: np.ndarray, y: np.ndarray, penalties: np.ndarray, l1_ratio: float, tolerance: float = TOLERANCE
) -> Iterator[np.ndarray]:
    """Yield W at each penalty, each warm-started from the last. Scans have subjects last."""
    solver = _Admm(scans, y, tolerance)
    for penalty in penalties:
        yield solver.solve(penalty * l1_ratio, penalty * (1 - l1_ratio))


def zero_penalty(covariances: np.ndarray, l1_ratio: float) -> float:
    """A penalty, close to the least one, at which W = 0 is optimal.

    It is optimal when what the ℓ1 norm cannot absorb of the covariances is within the reach of every
    unfolding's nuclear norm.
    """
    low, high = 0.0, float(np.abs(covariances).max()) / l1_ratio
    for _ in range(12):
        middle = (low + high) / 2
        rest = _soft_threshold(covariances, middle * l1_ratio)
        reach = max(np.linalg.norm(_unfold(rest, mode), 2) for mode in _distinct_unfoldings(rest.ndim))
        low, high = (low, middle) if reach <= middle * (1 - l1_ratio) else (middle, high)
    return high


class _LossStep:
    """The W that minimises ½·mean(residual²) + ½·pull·‖W − centre‖², for any pull, from one eigensystem."""

    def __init__(self, scans: np.ndarray, y: np.ndarray) -> None:
        self.features = scans.reshape(-1, len(y))
        self.y = y.astype(scans.dtype)
        self.primal = len(self.features) <= len(y)
        gram = self.features @ self.features.T if self.primal else self.features.T @ self.features
        variances, self.directions = np.linalg.eigh(gram.astype(np.float64) / len(y))
        self.variances = np.maximum(variances, 0)
        self.covariances = self.features @ self.y / len(y)

    def __call__(self, centre: np.ndarray, pull: float) -> np.ndarray:
        if self.primal:
            return self._inverse(self.covariances + pull * centre.ravel(), pull).reshape(centre.shape)
        dtype = self.features.dtype
        dual = self._inverse(self.y - centre.ravel().astype(dtype) @ self.features, pull) / len(self.y)
        return centre + (self.features @ dual.astype(dtype)).reshape(centre.shape)

    def _inverse(self, vector: np.ndarray, pull: float) -> np.ndarray:
        return self.directions @ (vector @ self.directions / (self.variances + pull))


class _Admm:
    """The state that is carried along a path. Copy 0 belongs to the ℓ1 norm, the others to unfoldings."""

    def __init__(self, scans: np.ndarray, y: np.ndarray, tolerance: float) -> None:
        self.loss_step = _LossStep(scans, y)
        self.unfoldings = _distinct_unfoldings(scans.ndim - 1)
        self.copies = np.zeros((1 + len(self.unfoldings), *scans.shape[:-1]))
        self.duals = np.zeros_like(self.copies)
        self.rho = float(self.loss_step.variances.mean())
        self.tolerance = tolerance
        # Weights of this norm move the predictions by at most 1% of y, so residuals are relative to no less.
        self.least_norm = 0.01 * np.sqrt(np.mean(y**2) / self.loss_step.variances.max())

    def solve(self, l1: float, nuclear: float) -> np.ndarray:
        for iteration in range(1, MAX_ITERATIONS + 1):
            primal, dual = self._iterate(l1, nuclear / len(self.unfoldings))
            if max(primal, dual) <= self.tolerance:
                break
            if iteration % ADJUST_EVERY == 0 and max(primal, dual) > IMBALANCE * min(primal, dual):
                factor = 2.0 if primal > dual else 0.5
                self.rho *= factor
                self.duals /= factor
        return self.copies[0] * all(copy.any() for copy in self.copies)

    def _iterate(self, l1: float, nuclear: float) -> tuple[float, float]:
        """Update all copies once, and return the relative primal and dual residuals."""
        before = self.copies
        fitted = self.loss_step((before - self.duals).mean(axis=0), self.rho * len(before))
        targets = RELAXATION * fitted + (1 - RELAXATION) * before + self.duals
        self.copies = np.empty_like(before)
        self.copies[0] = _soft_threshold(targets[0], l1 / self.rho)
        for copy, mode in enumerate(self.unfoldings, start=1):
            self.copies[copy] = _shrink_singular_values(targets[copy], mode, nuclear / self.rho)
        self.duals = targets - self.copies
        primal = np.linalg.norm(fitted - self.copies) / max(
            float(np.linalg.norm(self.copies)), self.least_norm
        )
        dual = np.linalg.norm(self.copies - before) / max(float(np.linalg.norm(self.duals)), 1e-300)
        return float(primal), float(dual)


def _distinct_unfoldings(order: int) -> range:
    """A matrix and its transpose have the same singular values, so one of them is enough."""
    return range(1 if order <= 2 else order)


def _unfold(tensor: np.ndarray, mode: int) -> np.ndarray:
    return tensor.swapaxes(0, mode).reshape(tensor.shape[mode], -1)


def _soft_threshold(tensor: np.ndarray, amount: float) -> np.ndarray:
    return tensor - tensor.clip(-amount, amount)


def _shrink_singular_values(tensor: np.ndarray, mode: int, amount: float) -> np.ndarray:
    """The nuclear norm's proximal step on one unfolding, through the Gram matrix of its shorter side."""
    matrix = _unfold(tensor, mode)
    is_wide = matrix.shape[0] <= matrix.shape[1]
    wide = matrix if is_wide else matrix.T
    squares, vectors = np.linalg.eigh(wide @ wide.T)
    kept = squares > amount**2
    shrunk = (vectors[:, kept] * (1 - amount / np.sqrt(squares[kept]))) @ (vectors[:, kept].T @ wide)
    return (shrunk if is_wide else shrunk.T).reshape(tensor.swapaxes(0, mode).shape).swapaxes(0, mode)
