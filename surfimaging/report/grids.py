"""Volumes on grids that follow the world's axes, as pictures need them, and the anatomy behind them."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage

from surfimaging.atlas.labels import mni_brain_mask
from surfimaging.atlas.space import VolumeSpace
from surfimaging.report.anatomy import MNI_BOUNDS, mni_template
from surfimaging.report.pathway_parts import searched
from surfimaging.results import Results


@dataclass(frozen=True, eq=False)
class PictureGrid:
    """Voxel (i, j, k) lies at `origin + step * (i, j, k)` millimetres, with every step positive."""

    values: np.ndarray
    origin: np.ndarray
    step: np.ndarray

    @property
    def affine(self) -> np.ndarray:
        return from_matvec(np.diag(self.step), self.origin)

    @property
    def bounds(self) -> np.ndarray:
        """(3, 2) outer faces of the box."""
        low = self.origin - self.step / 2
        return np.column_stack([low, low + self.step * self.values.shape])

    def positions(self, axis: int) -> np.ndarray:
        return self.origin[axis] + self.step[axis] * np.arange(self.values.shape[axis])

    def plane(self, axis: int, position: float) -> np.ndarray:
        """The slice that holds the position; zeros outside the box."""
        index = round((position - self.origin[axis]) / self.step[axis])
        plane = np.moveaxis(self.values, axis, 0)[np.clip(index, 0, self.values.shape[axis] - 1)]
        return plane * (0 <= index < self.values.shape[axis])

    def sample(self, axis: int, position: float, across: np.ndarray, up: np.ndarray) -> np.ndarray:
        """That slice at other positions along its two axes, interpolated linearly."""
        first, second = (
            np.maximum(1 - np.abs(at[:, None] - self.positions(other)) / self.step[other], 0)
            for at, other in zip((across, up), np.delete(range(3), axis), strict=True)
        )
        return first @ self.plane(axis, position) @ second.T

    def peak(self) -> np.ndarray:
        index = np.unravel_index(np.abs(self.values).argmax(), self.values.shape)
        return self.origin + self.step * np.array(index)

    def cropped(self) -> "PictureGrid":
        """The smallest box that holds every nonzero value."""
        boxes = ndimage.find_objects((self.values != 0).view(np.uint8))
        if not boxes:
            return self
        return PictureGrid(
            self.values[boxes[0]], self.origin + self.step * [s.start for s in boxes[0]], self.step
        )

    def coarsened(self, most_voxels: int) -> "PictureGrid":
        """Blocks of voxels reduced to their most extreme value, so that no small pathway is lost."""
        factor = int(np.ceil((self.values.size / most_voxels) ** (1 / 3)))
        if factor <= 1:
            return self
        padded = np.pad(self.values, [(0, -size % factor) for size in self.values.shape])
        corners = product(range(factor), repeat=3)
        blocks = np.stack([padded[i::factor, j::factor, k::factor] for i, j, k in corners])
        return PictureGrid(extreme(blocks, 0), self.origin + self.step * (factor - 1) / 2, self.step * factor)


def extreme(values: np.ndarray, axis: int) -> np.ndarray:
    """The value farthest from zero along an axis."""
    high, low = values.max(axis=axis, initial=0), values.min(axis=axis, initial=0)
    return np.where(high >= -low, high, low)


def upright(values: np.ndarray, affine: np.ndarray) -> PictureGrid:
    """The volume as it is, or if its grid is tilted or mirrored, by nearest voxel on one that is not."""
    values = np.asarray(values, dtype=np.float32)
    step = np.linalg.norm(affine[:3, :3], axis=0)
    if np.allclose(affine[:3, :3] / step, np.eye(3), atol=1e-3):
        return PictureGrid(values, affine[:3, 3], step)
    corners = apply_affine(affine, list(product(*[(0, size - 1) for size in values.shape])))
    origin, shape = corners.min(axis=0), np.round(np.ptp(corners, axis=0) / step).astype(int) + 1
    to_source = np.linalg.solve(affine, from_matvec(np.diag(step), origin))
    turned = ndimage.affine_transform(values, to_source, output_shape=shape, order=0, mode="grid-constant")
    return PictureGrid(turned, origin, step)


def unsearched_places(results: Results, most: int = 5) -> tuple[float, list[str]]:
    """In MNI space: the share of the brain that was not searched, and the largest regions mostly in it."""
    space = results.space
    assert isinstance(space, VolumeSpace)
    shape, affine = (
        (np.ptp(MNI_BOUNDS, axis=1) // 3).astype(int),
        from_matvec(3 * np.eye(3), MNI_BOUNDS[:, 0]),
    )
    inside = ndimage.affine_transform(
        searched(results),
        np.linalg.solve(space.affine, affine),
        output_shape=shape,
        order=0,
        mode="grid-constant",
    )
    brain, places = mni_brain_mask(shape, affine), space.places
    assert places is not None
    codes = places.on_grid(shape, affine)[brain]
    unknown, sizes = np.bincount(codes, ~inside[brain]), np.bincount(codes)
    named = [code for code in np.argsort(-unknown) if code and unknown[code] > 0.75 * sizes[code]]
    return float(unknown.sum() / sizes.sum()), [places.phrase(code) for code in named[:most]]


def backdrop(results: Results, space: VolumeSpace) -> PictureGrid:
    """Brightness up to 1, and 0 outside the head: the MNI template, or else the cohort's mean scan."""
    if space.in_mni:
        return _template()
    inside = results.mean_scan[results.mask]
    low, high = np.percentile(inside, [1, 99]) if inside.size else (0, 0)
    tone = np.clip((results.mean_scan - low) / (high - low), 0.02, 1) if high > low else 0.5
    return upright(np.where(results.mask, tone, 0), space.affine).cropped()


@cache
def _template() -> PictureGrid:
    image = mni_template()
    values = image.get_fdata(dtype=np.float32)
    return upright(values / values.max(), image.affine).cropped()
