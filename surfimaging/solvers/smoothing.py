"""Smooth factors: sums of a few Gaussian bumps along each axis.

With uₙ = Bₙwₙ, ⟨X, u₁ ∘ u₂ ∘ u₃⟩ = ⟨X ×₁ B₁ᵀ ×₂ B₂ᵀ ×₃ B₃ᵀ, w₁ ∘ w₂ ∘ w₃⟩. So the solver works unchanged on
a smaller tensor, whose size does not depend on the voxel size, and a pathway keeps its rank of one.
"""

import numpy as np

_FWHM_PER_SD = 2 * np.sqrt(2 * np.log(2))
_SPACING = 0.75  # of the width; equal bumps then sum to a level with under 1% of ripple
_REACH = 2.5  # standard deviations; beyond it a bump is zero, so that factors stay sparse


def bump_basis(length: int, fwhm: float) -> np.ndarray:
    """(length, bumps): evenly spaced bumps of `fwhm` voxels, placed symmetrically about the middle."""
    spacing = max(1.0, _SPACING * fwhm)
    count = int(np.ceil((length - 1) / spacing)) + 1
    centres = (length - 1) / 2 + (np.arange(count) - (count - 1) / 2) * spacing
    distances = np.abs(np.arange(length)[:, None] - centres) / (fwhm / _FWHM_PER_SD)
    return np.where(distances < _REACH, np.exp(-(distances**2) / 2), 0.0)


def transform_modes(tensor: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    """Multiply the leading modes of `tensor`, last first, each by its (new, old) matrix."""
    for mode in reversed(range(len(matrices))):
        before, after = tensor.shape[:mode], tensor.shape[mode + 1 :]
        stacked = tensor.reshape(-1, tensor.shape[mode], int(np.prod(after)))
        tensor = (matrices[mode] @ stacked).reshape(*before, len(matrices[mode]), *after)
    return tensor
