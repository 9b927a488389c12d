"""The two steps of a block update, shared by ACS and GLTRM: build one mode's design, then solve on it.

`features` is the scans as (entries, subjects). A rank-one term is an array (modes, longest mode) whose
row n holds factor n, padded with zeros.
"""

from functools import reduce

import numpy as np

from surfimaging.solvers.jit import allocating_kernel, vectorised_kernel

MAX_SWEEPS = 1000


def outer_product(term: np.ndarray, modes: tuple[int, ...]) -> np.ndarray:
    """The dense tensor of a padded rank-one term."""
    return reduce(np.multiply.outer, (term[n, :size] for n, size in enumerate(modes)), np.ones(()))


@allocating_kernel
def _other_entries(modes: np.ndarray, term: np.ndarray, mode: int) -> tuple[np.ndarray, np.ndarray]:
    """Flat offsets and values of the non-zero entries in the outer product of all factors but one."""
    offsets, values = np.zeros(1, np.int64), np.ones(1)
    for other in range(len(modes)):
        if other == mode:
            for k in range(len(offsets)):
                offsets[k] *= modes[other]
            continue
        active = np.flatnonzero(term[other])
        new_offsets = np.empty(len(offsets) * len(active), np.int64)
        new_values = np.empty(len(new_offsets))
        for k in range(len(offsets)):
            for j, index in enumerate(active):
                new_offsets[k * len(active) + j] = offsets[k] * modes[other] + index
                new_values[k * len(active) + j] = values[k] * term[other, index]
        offsets, values = new_offsets, new_values
    return offsets, values


@vectorised_kernel
def fill_design(
    design: np.ndarray, features: np.ndarray, modes: np.ndarray, term: np.ndarray, mode: int
) -> None:
    """design = the scans contracted with every factor but `mode`. Only fibres with a weight are read."""
    offsets, values = _other_entries(modes, term, mode)
    stride = 1
    for later in range(mode + 1, len(modes)):
        stride *= modes[later]
    for index in range(modes[mode]):
        row = design[index]
        row[:] = 0.0
        for k in range(len(offsets)):
            fibre, value = features[offsets[k] + index * stride], values[k]
            for subject in range(len(row)):
                row[subject] += value * fibre[subject]


@vectorised_kernel
def mean_product(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for index in range(len(first)):
        total += first[index] * second[index]
    return total / len(first)


@vectorised_kernel
def _subtract(residual: np.ndarray, row: np.ndarray, weight: float) -> None:
    for subject in range(len(residual)):
        residual[subject] -= weight * row[subject]


@allocating_kernel
def solve_elastic_net(
    design: np.ndarray, y: np.ndarray, weights: np.ndarray, l1: float, l2: float, tolerance: float
) -> float:
    """Minimise ½·mean((y − wᵀ·design)²) + l1·‖w‖₁ + ½·l2·‖w‖² in place, by coordinate descent.

    Sweeps cover only the non-zero weights until those settle. It ends when no move in a sweep of all
    weights gains more than `tolerance`, and returns ½·mean(residual²).
    """
    residual = y.copy()
    squares = np.empty(len(weights))
    for j in range(len(weights)):
        squares[j] = mean_product(design[j], design[j])
        if weights[j] != 0:
            _subtract(residual, design[j], weights[j])
    sweep_all = True
    for _ in range(MAX_SWEEPS):
        largest_gain = 0.0
        for j in range(len(weights)):
            if not sweep_all and weights[j] == 0:
                continue
            slope = mean_product(design[j], residual) + squares[j] * weights[j]
            updated = np.sign(slope) * (abs(slope) - l1) / (squares[j] + l2) if abs(slope) > l1 else 0.0
            move = updated - weights[j]
            if move != 0:
                _subtract(residual, design[j], move)
                weights[j] = updated
                largest_gain = max(largest_gain, (squares[j] + l2) * move**2 / 2)
        settled = largest_gain <= tolerance
        if settled and sweep_all:
            break
        sweep_all = settled
    return mean_product(residual, residual) / 2
