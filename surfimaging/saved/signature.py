"""One-way keys by which a model knows the scans that it was fitted to, under any name and in any format.

A key is a hash of a few coarsely rounded random projections of one scan. Everyone's keys are pooled and
sorted, so they hold no scan and no id, and say nothing of a scan that one does not already have.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from surfimaging.tensor import CompactTensor, Scans

_KEYS = 12  # of a scan
_KEYS_TO_MATCH = 3  # the rounding of a re-saved file changes a few
_PROJECTIONS = 16  # in a key
_STEP = 0.5  # of the rounding, in standard deviations
_BUCKETS = 1021
_MOST_FEATURES = 2**18
_FEWEST_VALUES = 8  # two people can have the same lesion of fewer voxels
_BLOCK_SUBJECTS = 1024


@dataclass(frozen=True, eq=False)
class CohortSignature:
    steps: np.ndarray  # of the rounding of each projection
    keys: np.ndarray

    @classmethod
    def of(cls, scans: Scans) -> "CohortSignature":
        projections = _project(scans)
        steps = _STEP * np.maximum(projections.std(axis=0), 1e-9)
        return cls(steps, np.unique(_keys(projections, steps)))

    def recognises(self, scans: Scans) -> np.ndarray:
        """Which of these scans the model was fitted to. A scan that is almost empty does not count."""
        projections = _project(scans)
        matches = np.isin(_keys(projections, self.steps), self.keys).sum(axis=1)
        return (matches >= _KEYS_TO_MATCH) & projections.any(axis=1)

    def pack(self) -> dict[str, np.ndarray]:
        return {"signature_steps": self.steps, "signature_keys": self.keys}

    @classmethod
    def unpack(cls, arrays: Mapping[str, np.ndarray]) -> "CohortSignature | None":
        if "signature_steps" not in arrays and "signature_keys" not in arrays:
            return None
        steps, keys = arrays["signature_steps"], arrays["signature_keys"]
        if steps.shape != (_KEYS * _PROJECTIONS,) or (steps <= 0).any() or keys.dtype.kind != "u":
            raise ValueError("the signature of the training cohort is malformed")
        return cls(steps, keys)


def _project(scans: Scans) -> np.ndarray:
    """Random projections of each scan at unit norm, through sums of its features. Zero if almost empty."""
    flat = (
        scans.data.reshape(-1, len(scans)).T
        if isinstance(scans, CompactTensor)
        else scans.reshape(len(scans), -1)
    )
    flat = np.asarray(flat)[:, :: 1 + flat.shape[1] // _MOST_FEATURES]
    signs = _signs(flat.shape[1]).astype(np.float32)
    mixing = _signs(_BUCKETS * _KEYS * _PROJECTIONS).reshape(_BUCKETS, -1)
    projections = []
    for first in range(0, len(flat), _BLOCK_SUBJECTS):
        block = flat[first : first + _BLOCK_SUBJECTS]
        buckets = np.zeros_like(block, np.float64, shape=(len(block), _BUCKETS))
        for start in range(0, len(signs), _BUCKETS):
            run = slice(start, start + _BUCKETS)
            buckets[:, : len(signs[run])] += block[:, run] * signs[run]
        telling = np.count_nonzero(buckets, axis=1) >= _FEWEST_VALUES
        projections.append(
            buckets @ mixing / np.where(telling, np.linalg.norm(buckets, axis=1), np.inf)[:, None]
        )
    return np.vstack(projections)


def _keys(projections: np.ndarray, steps: np.ndarray) -> np.ndarray:
    cells = np.rint(projections / steps).astype(np.int64).view(np.uint64).reshape(-1, _KEYS, _PROJECTIONS)
    keys = np.arange(_KEYS, dtype=np.uint64)
    for place in range(_PROJECTIONS):
        keys = _scramble(keys ^ cells[..., place])
    return keys.astype(np.uint32)


def _signs(count: int) -> np.ndarray:
    """Not from NumPy's generators, whose streams may change: model files outlive its releases."""
    return np.where(_scramble(np.arange(count, dtype=np.uint64)) >> np.uint64(63), 1.0, -1.0)


def _scramble(values: np.ndarray) -> np.ndarray:
    """The SplitMix64 hash."""
    values = values + np.uint64(0x9E3779B97F4A7C15)
    values = (values ^ (values >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return values ^ (values >> np.uint64(31))
