"""Tensors whose first two modes are the same regions, so that each edge stands in them twice."""

import numpy as np


def is_symmetric(values: np.ndarray) -> bool:
    """Whether swapping the first two modes leaves the tensor as it is, but for rounding."""
    if values.ndim < 2 or values.shape[0] != values.shape[1]:
        return False
    return bool(np.abs(values - values.swapaxes(0, 1)).max() <= 1e-5 * np.abs(values).max())


def symmetrised(weights: np.ndarray) -> np.ndarray:
    """Each edge's weight, given to its two entries in equal parts."""
    return (weights + weights.swapaxes(0, 1)) / 2


def upper_triangle(modes: tuple[int, ...]) -> np.ndarray:
    """The mask that holds each edge once, in every view."""
    mask = np.zeros(modes, dtype=bool)
    mask[np.triu_indices(modes[0], k=1)] = True
    return mask
