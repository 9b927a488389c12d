"""Starting points for the CP regressions, orTRR and GLTRM.

Both penalise the factors, which makes a term of zero a local minimum: no update ever revives it. So
before each penalty on a path, every such term is given a fresh start on what the others leave unexplained.
`terms` is an array (rank, modes, longest mode) of padded rank-one terms. Scans have subjects last.
"""

import numpy as np

from surfimaging.baselines.block_kernels import outer_product

POWER_ITERATIONS = 8


def empty_terms(modes: tuple[int, ...], rank: int) -> np.ndarray:
    """Room for `rank` terms, or for as many as any tensor of this shape needs."""
    return np.zeros((min(rank, int(np.prod(modes)) // max(modes)), len(modes), max(modes)))


def is_alive(terms: np.ndarray) -> np.ndarray:
    return np.count_nonzero(terms, axis=2).min(axis=1) > 0


def sum_of_terms(terms: np.ndarray, modes: tuple[int, ...]) -> np.ndarray:
    return sum((outer_product(term, modes) for term in terms[is_alive(terms)]), np.zeros(modes))


def restart_dead_terms(scans: np.ndarray, y: np.ndarray, terms: np.ndarray) -> None:
    """Point each zero term along the residual's covariance with the scans, at its least-squares length."""
    modes = scans.shape[:-1]
    features = scans.reshape(-1, len(y))
    residual = y - sum_of_terms(terms, modes).ravel().astype(features.dtype) @ features
    for dead in np.flatnonzero(~is_alive(terms)):
        covariances = (features @ residual.astype(features.dtype)).reshape(modes)
        if not covariances.any():
            return
        term = _leading_term(covariances.astype(np.float64))
        fitted = outer_product(term, modes).ravel().astype(features.dtype) @ features
        length = max(float(fitted @ residual / (fitted @ fitted)), 0.0)
        terms[dead] = term * length ** (1 / len(modes))
        residual = residual - length * fitted


def _leading_term(tensor: np.ndarray) -> np.ndarray:
    """Unit factors of a rank-one approximation, by power iteration from the largest entry."""
    term = np.zeros((tensor.ndim, max(tensor.shape)))
    term[range(tensor.ndim), np.unravel_index(np.abs(tensor).argmax(), tensor.shape)] = 1
    for _ in range(POWER_ITERATIONS):
        for mode, size in enumerate(tensor.shape):
            factor = tensor
            for later in range(tensor.ndim - 1, mode, -1):
                factor = factor @ term[later, : tensor.shape[later]]
            for earlier in range(mode):
                factor = term[earlier, : tensor.shape[earlier]] @ factor.reshape(tensor.shape[earlier], -1)
            term[mode, :size] = factor / np.linalg.norm(factor)
    return term
