"""Resampling by averaging: each new voxel gets the mean of the image over its own volume."""

import itertools
import math
from functools import cache

import numpy as np

from surfimaging.cohort.store.cropped_scans import Box, CroppedScan, forward_steps
from surfimaging.cohort.volumes.grids import SLIVER, covering_box

MOST_SAMPLES = 8  # a new voxel and axis, where the grids are tilted against each other


class Resampler:
    """Takes any part of the box `source` to a new grid. `mapping` takes old voxel indices to new ones."""

    def __init__(self, source: Box, mapping: np.ndarray) -> None:
        self._mapping = mapping
        self._shear = float(np.abs(mapping[:3, :3] - np.diag(np.diag(mapping)[:3])).max())
        self._axes = [
            _AxisAverage(mapping[axis, axis], mapping[axis, 3], start, stop)
            for axis, (start, stop) in enumerate(zip(source.start, source.stop, strict=True))
        ]

    def __call__(self, patch: CroppedScan, axes: tuple[int, ...] = (2, 1, 0)) -> CroppedScan:
        """The result is float32. It comes soonest if `axes` begins with the slowest axis in memory."""
        values, box = np.asarray(patch.values, np.float32), patch.box
        if not box.size:
            return CroppedScan(box, values)
        if self._shear * max(box.shape) > SLIVER:
            return _sampled(CroppedScan(box, values), self._mapping)
        corner = [0, 0, 0]
        for axis in axes:
            corner[axis], values = self._axes[axis].of(values, axis, box.start[axis])
        return CroppedScan.at(corner, values)


def resample(patch: CroppedScan, mapping: np.ndarray) -> CroppedScan:
    return Resampler(patch.box, mapping)(patch)


class _AxisAverage:
    """Exact along one axis. Old voxel i spans edges[i] to edges[i + 1], and new voxel j spans j to j + 1."""

    def __init__(self, scale: float, shift: float, start: int, stop: int) -> None:
        self._start = start
        edges = scale * (np.arange(start, stop + 1) - 0.5) + shift + 0.5
        edges = np.where(np.abs(edges - edges.round()) < SLIVER, edges.round(), edges)
        self._edges: list[float] = edges.tolist()
        self._first = math.floor(edges[0])
        self._unchanged = np.array_equal(edges, self._first + np.arange(len(edges)))
        self._tables = cache(self._make_tables)  # a tilted grid needs none

    def of(self, values: np.ndarray, axis: int, start: int) -> tuple[int, np.ndarray]:
        """The index at which the averages start, and the averages."""
        start, length = start - self._start, values.shape[axis]
        first = math.floor(self._edges[start])
        if self._unchanged:
            return first, values
        stop = max(math.ceil(self._edges[start + length]), first + 1)
        old, overlap = (table[first - self._first : stop - self._first] for table in self._tables())
        old = old - start
        overlap = overlap * ((old >= 0) & (old < length))
        order = [axis, *sorted({0, 1, 2} - {axis}, key=lambda other: -abs(values.strides[other]))]
        front = values.transpose(order)
        steps = forward_steps(front)
        taken = front[steps].take(old if front.strides[0] >= 0 else length - 1 - old, 0, mode="clip")
        # einsum adds in a fixed order, unlike BLAS, so the result does not depend on the number of threads.
        averages = np.einsum("nk,nkab->nab", overlap, taken)[:, *steps[1:]]
        return first, averages.transpose([order.index(each) for each in range(3)])

    def _make_tables(self) -> tuple[np.ndarray, np.ndarray]:
        """For each new voxel, the old ones that it overlaps, and by how much."""
        edges, last = np.array(self._edges), len(self._edges) - 2
        new = np.arange(self._first, math.ceil(edges[-1]) + 1)[:, None]
        first = np.clip(np.searchsorted(edges, new, side="right") - 1, 0, last)
        old = first + np.arange((np.searchsorted(edges, new + 1) - first).max())
        known = np.minimum(old, last)
        overlap = np.minimum(edges[known + 1], new + 1) - np.maximum(edges[known], new)
        return old, np.maximum(overlap, 0).astype(np.float32)


def _sampled(patch: CroppedScan, mapping: np.ndarray) -> CroppedScan:
    """The mean over evenly spread points in each new voxel, at least one for each old voxel in it."""
    from scipy import ndimage  # slow to import, and few cohorts are tilted

    box, back = covering_box(patch.box, mapping), np.linalg.inv(mapping)
    counts = np.clip(np.ceil(np.linalg.norm(back[:3, :3], axis=0) - SLIVER), 2, MOST_SAMPLES).astype(int)
    total = np.zeros(box.shape, np.float32)
    for shift in itertools.product(*((np.arange(count) + 0.5) / count - 0.5 for count in counts)):
        offset = back[:3] @ [*np.add(box.start, shift), 1] - patch.box.start
        total += ndimage.affine_transform(
            patch.values, back[:3, :3], offset, box.shape, order=0, mode="grid-constant", prefilter=False
        )
    return CroppedScan(box, total / np.float32(counts.prod()))
