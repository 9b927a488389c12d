"""The tangent space of correlation matrices, in which a functional connectome is scored. NumPy only."""

from dataclasses import dataclass

import numpy as np

SHRINKAGE = 0.1  # towards the identity: a short scan's matrix is singular, and its logarithm infinite


@dataclass(frozen=True, eq=False)
class TangentSpace:
    """A matrix C becomes log(`whitener` · C · `whitener`), which is zero for the reference."""

    whitener: np.ndarray  # the reference to the power −½
    fisher: bool  # the scans hold Fisher's z

    def embed(self, matrices: np.ndarray) -> np.ndarray:
        """(subjects, regions, regions), whatever the diagonal."""
        values, vectors = np.linalg.eigh(self.whitener @ correlations(matrices, self.fisher) @ self.whitener)
        return (vectors * np.log(np.maximum(values, SHRINKAGE))[:, None, :]) @ vectors.swapaxes(1, 2)


def correlations(matrices: np.ndarray, fisher: bool) -> np.ndarray:
    """Shrunk correlation matrices with a unit diagonal. An empty region is unrelated to all others."""
    values = np.asarray(matrices, np.float64)
    values = np.tanh(values) if fisher else np.clip(values, -1, 1)
    values = (1 - SHRINKAGE) / 2 * (values + values.swapaxes(1, 2))
    np.einsum("mii->mi", values)[:] = 1
    return values
