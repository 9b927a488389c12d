"""The tensor as the kernels read it, and a fold as weights over its subjects."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Design(NamedTuple):
    """Feature f of subject m is `(data[rows[f], m] * subject_scale[m] - mean[f]) * scale[f]`.

    Features are the tensor's entries in C order. Those with `scale` 0 do not count. `data` may have any
    numeric type and may be a memory map; `mean` and the scales have the type that the kernels compute in.
    """

    data: np.ndarray
    subject_scale: np.ndarray
    mean: np.ndarray
    scale: np.ndarray
    shape: np.ndarray
    rows: np.ndarray  # features with the same values may share a row

    @classmethod
    def plain(cls, data: np.ndarray, shape: tuple[int, ...], dtype: np.dtype) -> "Design":
        """Take a (features, subjects) array as it is."""
        features, subjects = math.prod(shape), data.shape[1]
        return cls(
            data,
            np.ones(subjects, dtype),
            np.zeros(features, dtype),
            np.ones(features, dtype),
            np.array(shape, np.int64),
            np.arange(features, dtype=np.uint32),
        )

    @property
    def modes(self) -> tuple[int, ...]:
        return tuple(self.shape.tolist())

    @property
    def n_columns(self) -> int:
        return int(self.data.shape[1])


@dataclass(frozen=True, eq=False)
class Fold:
    """Which columns of a design train a model, which validate it, and what is projected out of both.

    The rows of `basis` span the intercept and the confounds. They are orthonormal over the training
    subjects, and extended to the others by the same linear map.
    """

    training: np.ndarray  # 1 / (training subjects) on them, else 0
    validation: np.ndarray  # 1 on the validation subjects, else 0
    basis: np.ndarray

    @classmethod
    def of(cls, training: np.ndarray, validation: np.ndarray, covariates: np.ndarray) -> "Fold":
        """Build a fold from two boolean masks and the (columns, k) covariates to project out."""
        weight = training / training.sum()
        _, singular, directions = np.linalg.svd(
            covariates[training] / np.sqrt(training.sum()), full_matrices=False
        )
        independent = singular > 1e-9 * singular.max(initial=0.0)
        basis = (directions[independent] / singular[independent, None]) @ covariates.T
        return cls(weight, validation.astype(np.float64), np.ascontiguousarray(basis))

    def project(self, values: np.ndarray) -> np.ndarray:
        """Remove from `values` (…, columns) what the training subjects' covariates explain."""
        return values - ((values * self.training) @ self.basis.T) @ self.basis
