"""Standardised training data and its inner folds, laid out as the baselines' solvers read them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.model_selection import GroupKFold, KFold

from surfimaging.errors import InputError


@dataclass(frozen=True, eq=False)
class Sample:
    """Standardised scans, C-contiguous with subjects last, and their centred outcomes."""

    scans: np.ndarray
    y: np.ndarray

    @property
    def modes(self) -> tuple[int, ...]:
        return self.scans.shape[:-1]

    @property
    def features(self) -> np.ndarray:
        """The scans as (features, subjects)."""
        return self.scans.reshape(-1, len(self.y))

    def covariances(self) -> np.ndarray:
        """Each feature's covariance with the outcome."""
        return (self.features @ self.y.astype(self.scans.dtype)).astype(np.float64) / len(self.y)

    def minus(self, weights: np.ndarray) -> "Sample":
        """The same scans, with what `weights` leaves unexplained as the outcome."""
        return Sample(self.scans, self.y - weights.ravel().astype(self.scans.dtype) @ self.features)


@dataclass(frozen=True, eq=False)
class Scaler:
    """Standardised = (x − mean) · scale. The scale of a constant or unusable feature is zero."""

    mean: np.ndarray
    scale: np.ndarray
    y_mean: float

    @classmethod
    def learn(cls, X: np.ndarray, y: np.ndarray, scaling: str, usable: np.ndarray) -> "Scaler":
        varies = usable & (X.max(axis=0) > X.min(axis=0))
        mean = X.mean(axis=0, dtype=np.float64)
        centred = X - mean.astype(X.dtype)
        variance = np.einsum("m...,m...->...", centred, centred, dtype=np.float64)[varies] / len(X)
        scale = np.zeros(mean.shape)
        if varies.any():
            scale[varies] = 1 / np.sqrt(variance if scaling == "feature" else variance.mean())
        return cls(mean, scale, float(y.mean()))

    def apply(self, X: np.ndarray, y: np.ndarray) -> Sample:
        scans = X - self.mean.astype(X.dtype)
        scans *= self.scale.astype(X.dtype)
        return Sample(np.ascontiguousarray(np.moveaxis(scans, 0, -1)), y - self.y_mean)


@dataclass(frozen=True, eq=False)
class SampleFold:
    """An inner split. Both parts are standardised by what the training part alone shows."""

    train: Sample
    held_out: Sample

    def squared_error(self, weights: np.ndarray) -> float:
        return float(np.sum(self.held_out.minus(weights).y ** 2))

    def minus(self, weights: np.ndarray) -> "SampleFold":
        return SampleFold(self.train.minus(weights), self.held_out.minus(weights))


def inner_splits(
    n_subjects: int, groups: np.ndarray | None, cv: int, random_state: Any
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Shuffled folds that keep each group whole; fewer than `cv` when subjects or groups are few."""
    subjects = np.arange(n_subjects)
    if groups is None:
        return list(KFold(min(cv, n_subjects), shuffle=True, random_state=random_state).split(subjects))
    n_groups = len(np.unique(groups))
    if n_groups < 2:
        raise InputError("Tuning needs at least 2 groups, but all subjects are in one. Leave `groups` out.")
    splitter = GroupKFold(min(cv, n_groups), shuffle=True, random_state=random_state)
    return list(splitter.split(subjects, groups=groups))
