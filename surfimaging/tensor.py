"""Scans kept in a compact type, in memory or on disk, that read like a (subjects, *modes) array."""

from dataclasses import dataclass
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
