"""Scans kept in a compact type, in memory or on disk, that read like a (subjects, *modes) array."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class CompactTensor:
    """Subject m's scan is `float32(data[..., m]) * subject_scale[m]`.

    `data` is C-contiguous with subjects last, as the kernels read it. When it maps the .npy file at
    `path`, the tensor travels to other processes as that path.
    """

    data: np.ndarray
    subject_scale: np.ndarray
    path: Path | None = None
    # Of `data` on smooth bases, each subject alone. Nothing in them is learned, so folds share them.
    projections: dict[object, np.ndarray] = field(default_factory=dict, repr=False)

    @classmethod
    def open(cls, path: Path, subject_scale: np.ndarray) -> "CompactTensor":
        return cls(np.load(path, mmap_mode="r", allow_pickle=False), subject_scale, path)

    def __reduce__(self) -> tuple[Any, ...]:
        if self.path is None:
            return CompactTensor, (self.data, self.subject_scale)
        return CompactTensor.open, (self.path, self.subject_scale)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.data.shape[-1], *self.data.shape[:-1])

    @property
    def ndim(self) -> int:
        return self.data.ndim

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(self.subject_scale)

    @cached_property
    def stored_peaks(self) -> np.ndarray:
        """Each subject's largest stored value. Kept, since it takes a pass over the store."""
        return np.asarray(self.data).reshape(-1, len(self)).max(axis=0)

    def __len__(self) -> int:
        return int(self.data.shape[-1])

    def __getitem__(self, subjects: int | slice | np.ndarray | list[int]) -> np.ndarray:
        """Decode the scans of the given subjects."""
        scale = self.subject_scale[subjects]
        scans = np.asarray(self.data[..., subjects]).astype(self.dtype) * scale
        return np.moveaxis(scans, -1, 0) if np.ndim(scale) else scans

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype=dtype)


Scans = np.ndarray | CompactTensor

_BLOCK_VALUES = 2**20


def peaks(scans: Scans) -> np.ndarray:
    """Each scan's largest value; 1 for an empty scan."""
    if isinstance(scans, CompactTensor):
        largest = scans.stored_peaks * scans.subject_scale
    else:
        largest = scans.max(axis=tuple(range(1, scans.ndim)))
    return np.where(largest > 0, largest, 1).astype(np.promote_types(scans.dtype, np.float32))


def divided_by_peaks(scans: Scans) -> Scans:
    if isinstance(scans, CompactTensor):
        return replace(scans, subject_scale=scans.subject_scale / peaks(scans))
    return scans / peaks(scans).reshape(-1, *[1] * (scans.ndim - 1))


def inner_products(scans: Scans, coef: np.ndarray) -> np.ndarray:
    """⟨scan, coef⟩ of every subject in float64, a block at a time and without compiled code."""
    weights = coef.ravel().astype(np.float64)
    used = np.flatnonzero(weights)
    products = np.zeros(len(scans))
    if isinstance(scans, CompactTensor):
        data, step = np.asarray(scans.data).reshape(-1, len(scans)), max(1, _BLOCK_VALUES // len(scans))
        for first in range(0, len(used), step):
            features = used[first : first + step]
            products += weights[features] @ data[features]
        return products * scans.subject_scale
    step = max(1, _BLOCK_VALUES // weights.size)
    for first in range(0, len(scans), step):
        block = scans[first : first + step].reshape(-1, weights.size)
        products[first : first + step] = block.take(used, axis=1) @ weights[used]
    return products
