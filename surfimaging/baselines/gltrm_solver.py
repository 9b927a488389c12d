"""CP regression with an elastic net on the factors' entries, by block relaxation (Zhou et al. 2013).

Minimises ½·mean(residual²) + penalty·Σ(l1_ratio·|b| + ½(1 − l1_ratio)·b²) over all entries b of all factors.
"""

from collections.abc import Iterator

import numpy as np

from surfimaging.baselines.block_kernels import fill_design, solve_elastic_net
from surfimaging.baselines.cp_terms import empty_terms, restart_dead_terms
from surfimaging.solvers.jit import allocating_kernel

MAX_CYCLES = 1000
TOLERANCE = 1e-4  # the relative gain in the objective below which the relaxation has converged
BALANCE_ITERATIONS = 40  # each at least halves the error
VANISHED = 1e-12  # a ridge alone shrinks a factor towards zero without ever reaching it


def gltrm_path(
    scans: np.ndarray,
    y: np.ndarray,
    penalties: np.ndarray,
    rank: int,
    l1_ratio: float,
    tolerance: float = TOLERANCE,
) -> Iterator[np.ndarray]:
    """Yield the terms (rank, modes, longest mode) at each penalty, each warm-started from the last."""
    modes = scans.shape[:-1]
    features = scans.reshape(-1, len(y))
    terms = empty_terms(modes, rank)
    for penalty in penalties:
        restart_dead_terms(scans, y, terms)
        l1, l2 = float(penalty * l1_ratio), float(penalty * (1 - l1_ratio))
        _relax(features, np.array(modes), y, terms, l1, l2, tolerance)
        yield terms.copy()


@allocating_kernel
def _relax(
    features: np.ndarray,
    modes: np.ndarray,
    y: np.ndarray,
    terms: np.ndarray,
    l1: float,
    l2: float,
    tolerance: float,
) -> None:
    """Solve for one mode's factors of all terms at once, mode after mode."""
    rank = len(terms)
    design = np.empty((rank * modes.max(), len(y)))
    previous = (y**2).mean() / 2
    for cycle in range(MAX_CYCLES):
        loss = 0.0
        for mode, size in enumerate(modes):
            weights = np.empty(rank * size)
            for r in range(rank):
                fill_design(design[r * size :], features, modes, terms[r], mode)
                for index in range(size):
                    weights[r * size + index] = terms[r, mode, index]
            loss = solve_elastic_net(design[: rank * size], y, weights, l1, l2, tolerance * previous / 10)
            for r in range(rank):
                for index in range(size):
                    terms[r, mode, index] = weights[r * size + index]
        objective = loss
        for r in range(rank):
            objective += _balance(terms[r], l1, l2)
        if cycle > 0 and previous - objective <= tolerance * objective:
            return
        previous = objective


@allocating_kernel
def _balance(term: np.ndarray, l1: float, l2: float) -> float:
    """Rescale a term's factors to its least penalty, keeping their product, and return that penalty.

    Block updates alone creep towards this point over hundreds of cycles. With the penalty of factor n at
    a·c + b·c² for a multiplier c, the optimum has a·c + 2b·c² equal to one level in all factors.
    """
    linear, square = np.empty(len(term)), np.empty(len(term))
    for n in range(len(term)):
        if np.abs(term[n]).sum() < VANISHED:
            term[:] = 0.0
            return 0.0
        linear[n], square[n] = l1 * np.abs(term[n]).sum(), l2 / 2 * (term[n] ** 2).sum()
    level = linear[0] + 2 * square[0]
    multipliers = np.ones(len(term))
    for _ in range(BALANCE_ITERATIONS):
        for n in range(len(term)):
            multipliers[n] = 2 * level / (linear[n] + np.sqrt(linear[n] ** 2 + 8 * square[n] * level))
        level /= multipliers.prod() ** (1 / len(term))
    penalty = 0.0
    for n, multiplier in enumerate(multipliers):
        for index in range(term.shape[1]):
            term[n, index] *= multiplier
        penalty += linear[n] * multiplier + square[n] * multiplier**2
    return penalty
