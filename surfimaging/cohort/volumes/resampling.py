"""Resampling by averaging: each new voxel gets the mean of the image over its own volume."""

import itertools

import numpy as np
from scipy import ndimage

from surfimaging.cohort.store.cropped_scans import Box, CroppedScan
from surfimaging.cohort.volumes.grids import SLIVER, covering_box

MOST_SAMPLES = 8  # a new voxel and axis, where the grids are tilted against each other


def resample(patch: CroppedScan, mapping: np.ndarray) -> CroppedScan:
    """`mapping` takes the patch's voxel indices to those of the new grid. The result is float32."""
    if not patch.box.size:
        return CroppedScan(patch.box, patch.values.astype(np.float32))
    box = covering_box(patch.box, mapping)
    values = np.asarray(patch.values, np.float32)
    shear = mapping[:3, :3] - np.diag(np.diag(mapping)[:3])
    if np.abs(shear).max() * max(patch.box.shape) > SLIVER:
        return CroppedScan(box, _sampled(CroppedScan(patch.box, values), mapping, box))
    for axis in (2, 1, 0):  # files run slowest along the last axis
        edges = mapping[axis, axis] * (np.arange(patch.box.start[axis], patch.box.stop[axis] + 1) - 0.5)
        edges += mapping[axis, 3] + 0.5 - box.start[axis]
        values = _average_along(values, axis, edges, box.shape[axis])
    return CroppedScan(box, values)


def _average_along(values: np.ndarray, axis: int, edges: np.ndarray, length: int) -> np.ndarray:
    """Exact along one axis. Old voxel i spans edges[i] to edges[i + 1], and new voxel j spans j to j + 1."""
    edges = np.where(np.abs(edges - edges.round()) < SLIVER, edges.round(), edges)
    if np.array_equal(edges, np.arange(length + 1)):
        return values
    new, last = np.arange(length)[:, None], len(edges) - 2
    first = np.clip(np.searchsorted(edges, new, side="right") - 1, 0, last)
    old = first + np.arange((np.searchsorted(edges, new + 1) - first).max())
    old, exists = np.minimum(old, last), old <= last
    overlap = np.maximum(np.minimum(edges[old + 1], new + 1) - np.maximum(edges[old], new), 0) * exists
    # einsum adds in a fixed order, unlike BLAS, so the result does not depend on the number of threads.
    front = np.ascontiguousarray(values.swapaxes(axis, 2).T)
    return np.einsum("nk,nkab->nab", overlap.astype(np.float32), front[old]).T.swapaxes(axis, 2)


def _sampled(patch: CroppedScan, mapping: np.ndarray, box: Box) -> np.ndarray:
    """The mean over evenly spread points in each new voxel, at least one for each old voxel in it."""
    back = np.linalg.inv(mapping)
    counts = np.clip(np.ceil(np.linalg.norm(back[:3, :3], axis=0) - SLIVER), 2, MOST_SAMPLES).astype(int)
    total = np.zeros(box.shape, np.float32)
    for shift in itertools.product(*((np.arange(count) + 0.5) / count - 0.5 for count in counts)):
        offset = back[:3] @ [*np.add(box.start, shift), 1] - patch.box.start
        total += ndimage.affine_transform(
            patch.values, back[:3, :3], offset, box.shape, order=0, mode="grid-constant", prefilter=False
        )
    return total / np.float32(counts.prod())
