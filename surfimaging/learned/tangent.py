"""The tangent space of correlation matrices, in which a functional connectome is scored. NumPy only."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from surfimaging.errors import InputError
from surfimaging.tensor import Scans

SHRINKAGE = 0.1  # towards the identity: a short scan's matrix is singular, and its logarithm infinite
_BLOCK_VALUES = 2**20
_NEAR_PERFECT = 3.0  # Fisher's z of a correlation of 0.995


@dataclass(frozen=True, eq=False)
class TangentSpace:
    """A matrix C becomes log(`whitener` · C · `whitener`), which is zero for the reference."""

    whitener: np.ndarray  # the reference to the power −½
    fisher: bool  # the scans hold Fisher's z

    @classmethod
    def learn(cls, scans: Scans, subjects: np.ndarray, view: int) -> "TangentSpace":
        """The reference is the mean of these subjects' matrices."""
        blocks = partial(blocks_of_view, scans, subjects, view)
        edges = np.concatenate([_edge_counts(block) for block in blocks()])
        present, beyond_one, near_perfect = edges.T
        if np.mean(near_perfect > present / 10) > 0.5:
            raise InputError(
                'kind = "functional" is for correlations or their Fisher z, but in most of these scans '
                f"over a tenth of the edges are beyond {_NEAR_PERFECT:g}, as streamline counts are. "
                'Use kind = "structural" for them.'
            )
        fisher = bool(beyond_one.any())
        mean = sum(correlations(block, fisher).sum(axis=0) for block in blocks()) / len(edges)
        values, vectors = np.linalg.eigh(mean)
        return cls((vectors / np.sqrt(np.maximum(values, SHRINKAGE))) @ vectors.T, fisher)

    def embed(self, matrices: np.ndarray) -> np.ndarray:
        """(subjects, regions, regions). The floor lets in matrices that are not positive definite."""
        values, vectors = np.linalg.eigh(self.whitener @ correlations(matrices, self.fisher) @ self.whitener)
        return (vectors * np.log(np.maximum(values, SHRINKAGE))[:, None, :]) @ vectors.swapaxes(1, 2)


def blocks_of_view(scans: Scans, subjects: np.ndarray, view: int) -> Iterator[np.ndarray]:
    """The subjects' matrices of one view, a few at a time."""
    step = max(1, _BLOCK_VALUES // scans.shape[1] ** 2)
    for first in range(0, len(subjects), step):
        block = scans[subjects[first : first + step]]
        yield block.reshape(*block.shape[:3], -1)[..., view]


def _edge_counts(matrices: np.ndarray) -> np.ndarray:
    """For each matrix, the edges that are not zero, that no correlation reaches, and that hardly a z does."""
    sizes = np.abs(matrices[:, *np.triu_indices(matrices.shape[1], 1)])
    return np.column_stack([np.sum(sizes > limit, axis=1) for limit in (0, 1 + 1e-6, _NEAR_PERFECT)])


def correlations(matrices: np.ndarray, fisher: bool) -> np.ndarray:
    """Shrunk correlation matrices with a unit diagonal. An empty region is unrelated to all others."""
    values = np.asarray(matrices, np.float64)
    values = np.tanh(values) if fisher else np.clip(values, -1, 1)
    values = (1 - SHRINKAGE) / 2 * (values + values.swapaxes(1, 2))
    np.einsum("mii->mi", values)[:] = 1
    return values
