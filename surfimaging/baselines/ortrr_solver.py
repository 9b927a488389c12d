"""Optimal-rank tensor ridge regression (Guo et al. 2012), by reweighted alternating ridge regressions.

Minimises ½·mean(residual²) + penalty·Σ η, where a term's η is the ℓ2 norm of all its factors together.
This group penalty removes whole terms, which is how the method finds its rank.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from surfimaging.baselines.cp_terms import empty_terms, is_alive, restart_dead_terms

MAX_CYCLES = 1000
TOLERANCE = 1e-3  # the relative gain in the objective below which the alternation has converged
VANISHED = 1e-8  # a term of smaller Frobenius norm is removed


def ortrr_path(
    scans: np.ndarray, y: np.ndarray, penalties: np.ndarray, max_rank: int, tolerance: float = TOLERANCE
) -> Iterator[np.ndarray]:
    """Yield the terms (max_rank, modes, longest mode) at each penalty; those removed are zero."""
    terms = empty_terms(scans.shape[:-1], max_rank)
    for penalty in penalties:
        restart_dead_terms(scans, y, terms)
        kept = _alternate(scans, y, terms[is_alive(terms)], penalty, tolerance)
        terms = np.zeros_like(terms)
        terms[: len(kept)] = kept
        yield terms.copy()


def _alternate(
    scans: np.ndarray, y: np.ndarray, terms: np.ndarray, penalty: float, tolerance: float
) -> np.ndarray:
    """η ≤ η²/2η₀ + η₀/2, so a ridge regression with weights 1/η₀ never raises the objective."""
    previous = np.inf
    for _ in range(MAX_CYCLES):
        if not len(terms):
            break
        for mode, size in enumerate(scans.shape[:-1]):
            spread = np.sqrt(_group_norms(terms))[:, None]
            design = (_designs(scans, terms, mode) * spread[..., None]).reshape(-1, len(y))
            weights = _ridge(design, y, penalty * len(y))
            terms[:, mode, :size] = weights.reshape(-1, size) * spread
        terms = _balanced(terms)
        objective = np.mean((y - weights @ design) ** 2) / 2 + penalty * _group_norms(terms).sum()
        if previous - objective <= tolerance * objective:
            break
        previous = objective
    return terms


def _group_norms(terms: np.ndarray) -> np.ndarray:
    return np.sqrt((terms**2).sum(axis=(1, 2)))


def _balanced(terms: np.ndarray) -> np.ndarray:
    """Drop vanished terms, and give each other term factors of equal length, where its η is least."""
    lengths = np.linalg.norm(terms, axis=2, keepdims=True)
    sizes = lengths.prod(axis=1, keepdims=True)
    kept = sizes.ravel() > VANISHED
    return terms[kept] / lengths[kept] * sizes[kept] ** (1 / terms.shape[1])


def _designs(scans: np.ndarray, terms: np.ndarray, mode: int) -> np.ndarray:
    """(rank, size of mode, subjects): the scans contracted with each term's other factors."""
    before = _khatri_rao(terms, scans.shape, range(mode)).astype(scans.dtype)
    after = _khatri_rao(terms, scans.shape, range(mode + 1, scans.ndim - 1)).astype(scans.dtype)
    shape = (scans.shape[mode], after.shape[1], scans.shape[-1])
    if before.shape[1] >= after.shape[1]:  # the longer side first, in one matrix product
        partial = (before @ scans.reshape(before.shape[1], -1)).reshape(-1, *shape)
        return np.einsum("ribm,rb->rim", partial, after)
    return np.einsum("airm,ra->rim", after @ scans.reshape(-1, *shape), before)


def _khatri_rao(terms: np.ndarray, shape: tuple[int, ...], modes: range) -> np.ndarray:
    product = np.ones((len(terms), 1))
    for mode in modes:
        product = (product[:, :, None] * terms[:, mode, None, : shape[mode]]).reshape(len(terms), -1)
    return product


def _ridge(design: np.ndarray, y: np.ndarray, ridge: float) -> np.ndarray:
    """Minimise ‖y − wᵀ·design‖² + ridge·‖w‖², in the primal or the dual, whichever is smaller."""
    primal = len(design) <= len(y)
    gram = design @ design.T if primal else design.T @ design
    gram.flat[:: len(gram) + 1] += ridge
    cholesky = cho_factor(gram, overwrite_a=True, check_finite=False)
    solution = cho_solve(cholesky, design @ y if primal else y, check_finite=False)
    return solution if primal else design @ solution
