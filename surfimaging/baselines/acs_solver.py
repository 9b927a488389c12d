"""Alternating convex search for SURF's objective: mean(residual²) + λ‖W‖₁ + α‖W‖², W of rank one.

Scans are C-contiguous with subjects last.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from surfimaging.baselines.block_kernels import fill_design, outer_product, solve_elastic_net
from surfimaging.solvers.jit import allocating_kernel

MAX_ALTERNATIONS = 1000
TOLERANCE = 1e-6  # the gain in the objective, as a share of mean(y²), below which the search has converged


def acs_path(
    scans: np.ndarray,
    y: np.ndarray,
    lambdas: np.ndarray,
    alpha: float,
    start: Sequence[np.ndarray] | None = None,
    tolerance: float = TOLERANCE,
) -> Iterator[np.ndarray]:
    """Yield a coordinate-wise minimum for each λ, each search starting where the last one ended.

    The first starts from the outer product of the factors in `start`. Without them, and after any
    solution of zero, it starts from the entry that covaries most with y, the first to leave zero.
    """
    modes = scans.shape[:-1]
    features = scans.reshape(-1, len(y))
    strongest = np.unravel_index(np.abs(features @ y.astype(features.dtype)).argmax(), modes)
    sizes, least_gain = np.array(modes), tolerance * np.mean(y**2)
    term = np.zeros((len(modes), max(modes)))
    for n, factor in enumerate(start or ()):
        term[n, : len(factor)] = factor
    for penalty in lambdas:
        if not term.any(axis=1).all():
            term[:] = 0
            term[range(len(modes)), strongest] = 1
        _alternate(features, sizes, y, term, float(penalty), float(alpha), least_gain)
        yield outer_product(term, modes)


@allocating_kernel
def _alternate(
    features: np.ndarray,
    modes: np.ndarray,
    y: np.ndarray,
    term: np.ndarray,
    penalty: float,
    alpha: float,
    least_gain: float,
) -> None:
    """Solve for each factor in turn. With the others at unit ℓ1 norm, that is an elastic net."""
    design = np.empty((modes.max(), len(y)))
    previous = np.inf
    for _ in range(MAX_ALTERNATIONS):
        objective = 0.0
        for mode in range(len(modes)):
            ridge = alpha * _move_scale_to(term, mode)
            factor = term[mode, : modes[mode]]
            fill_design(design, features, modes, term, mode)
            loss = solve_elastic_net(design[: modes[mode]], y, factor, penalty / 2, ridge, least_gain / 10)
            if not factor.any():
                return
            objective = 2 * loss + penalty * np.abs(factor).sum() + ridge * (factor**2).sum()
        if previous - objective <= least_gain:
            return
        previous = objective


@allocating_kernel
def _move_scale_to(term: np.ndarray, mode: int) -> float:
    """Give the other factors unit ℓ1 norm, leaving W as it is. Return β, the product of their ‖·‖²."""
    beta = 1.0
    for other in range(len(term)):
        if other != mode:
            norm = np.abs(term[other]).sum()
            for index in range(term.shape[1]):
                term[other, index] /= norm
                term[mode, index] *= norm
            beta *= (term[other] ** 2).sum()
    return beta
