"""Coordinates for the subjects in which the covariates are gone and a diffuse signal is easy to remove.

A diffuse signal gives every feature a small random weight, so the score has the covariance I + h·K, with K
the Gram matrix of the features. Along K's eigenvectors that is diagonal, and whitening is a rescaling.
"""

from dataclasses import dataclass

import numpy as np

from surfimaging.solvers.dense.kernel import orthonormal_basis
from surfimaging.solvers.lapack import eigh

_STRENGTHS = np.append(0.0, np.geomspace(1e-3, 1e2, 41))  # h, for K with a mean eigenvalue of one
_BLOCK_VALUES = 2**22


def orthonormal(columns: np.ndarray) -> np.ndarray:
    """A basis of what the columns span, whatever their units."""
    lengths = np.linalg.norm(columns, axis=0)
    return orthonormal_basis(columns[:, lengths > 0] / lengths[lengths > 0])


@dataclass(frozen=True, eq=False)
class Frame:
    """Without `vectors` the coordinates are the subjects themselves, which costs no n×n matrix."""

    covariates: np.ndarray  # orthonormal columns
    vectors: np.ndarray | None = None  # (subjects, coordinates) float32, at right angles to the covariates
    eigenvalues: np.ndarray | None = None

    @classmethod
    def of_gram(cls, gram: np.ndarray, covariates: np.ndarray) -> "Frame":
        basis = orthonormal(covariates)
        gram = gram - basis @ (basis.T @ gram)
        gram -= (gram @ basis) @ basis.T
        count = len(gram) - basis.shape[1]
        gram /= max(np.trace(gram) / max(count, 1), 1e-30)
        # The covariates get the eigenvalue −1, which tells them from directions that no feature has.
        eigenvalues, vectors = eigh((gram - basis @ basis.T).astype(np.float32))
        kept = slice(basis.shape[1], None)
        return cls(
            basis, np.ascontiguousarray(vectors[:, kept]), np.maximum(eigenvalues[kept], 0.0, dtype=float)
        )

    @property
    def freedom(self) -> int:
        return self.covariates.shape[0] - self.covariates.shape[1]

    def rotate(self, rows: np.ndarray) -> np.ndarray:
        """From (…, subjects) to (…, coordinates), in float32."""
        rows = np.asarray(rows, np.float32)
        if self.vectors is not None:
            return rows @ self.vectors
        basis = self.covariates.astype(np.float32)
        return rows - (rows @ basis) @ basis.T

    def rotate_in_place(self, rows: np.ndarray) -> np.ndarray:
        """`rotate`, into the memory of `rows`. Rows of zeros cost nothing."""
        width = rows.shape[1] if self.vectors is None else self.vectors.shape[1]
        rotated = rows.reshape(-1)[: len(rows) * width].reshape(len(rows), width)
        step = max(1, _BLOCK_VALUES // rows.shape[1])
        for first in range(0, len(rows), step):
            block = rows[first : first + step]
            used = block.any(axis=1)
            values = self.rotate(block[used])
            rotated[first : first + step] = 0.0
            rotated[first : first + step][used] = values
        return rotated

    def to_subjects(self, vector: np.ndarray) -> np.ndarray:
        return vector if self.vectors is None else self.vectors @ vector.astype(np.float32)

    def whitening(self, target: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, float]:
        """The weights (1 + hλ)^(−1/2) for the likeliest h, with the rows of `scores` as fixed effects.

        Also returns the log likelihood, up to a constant.
        """
        assert self.eigenvalues is not None
        precisions = 1 / (1 + _STRENGTHS[:, None] * self.eigenvalues)
        rows = np.vstack([scores, target]).astype(np.float64)
        products = np.einsum("hm,im,jm->hij", precisions, rows, rows, optimize=True)
        cross = products[:, :-1, -1:]
        explained = cross.swapaxes(1, 2) @ np.linalg.pinv(products[:, :-1, :-1], hermitian=True) @ cross
        left = np.maximum(products[:, -1, -1] - explained[:, 0, 0], 1e-12 * products[:, -1, -1])
        likelihoods = (np.log(precisions).sum(axis=1) - len(target) * np.log(left)) / 2
        best = int(likelihoods.argmax())
        return np.sqrt(precisions[best]), float(likelihoods[best])
