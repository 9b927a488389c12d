"""One image becomes small integers and a scale. Nothing here depends on any other subject's voxels."""

from pathlib import Path

import numpy as np

from surfimaging.atlas.labels import mni_brain_mask
from surfimaging.cohort.recipe import VolumeRecipe
from surfimaging.cohort.store.cropped_scans import Box, CroppedScan, ScanSummary, forward_steps
from surfimaging.cohort.volumes.grids import Grid, Image, covering_box, lattice_for, native_grid, ras_voxels
from surfimaging.cohort.volumes.resampling import Resampler, resample
from surfimaging.errors import InputError
from surfimaging.formats.image_files.header import Header
from surfimaging.formats.images import read_voxels
from surfimaging.formats.limits import MAX_VOXELS, require_within

COMPACT_TYPES: dict[str, np.dtype] = {"lesion": np.dtype(np.uint8), "intensity": np.dtype(np.int16)}
FEWEST_DISTINCT_VOXELS = 30  # smaller lesions can be equal by chance
THUMBNAIL_CELLS = 16  # along the longest axis


def read_patch(header: Header) -> CroppedScan:
    return _real_values(read_voxels(header), header)


def _real_values(voxels: np.ndarray, header: Header) -> CroppedScan:
    """The image as float32 on its RAS grid, trimmed, with NaN as zero."""
    stored = ras_voxels(voxels, header.affine)
    patch = CroppedScan.at((0, 0, 0), stored)
    patch = patch if header.intercept else patch.trimmed()
    with np.errstate(all="ignore"):
        if (header.slope, header.intercept) == (1, 0):
            steps = forward_steps(patch.values)
            values = patch.values[steps].astype(np.float32)[steps]
        else:
            values = (patch.values * np.float64(header.slope) + header.intercept).astype(np.float32)
    if stored.dtype.kind != "f" and not header.intercept and abs(header.slope) < 1e9:
        return CroppedScan(patch.box, values)
    if stored.dtype.kind != "f" and header.intercept:
        values[np.abs(values) <= abs(header.slope) * 0.501] = 0  # scaled integers may have no exact zero
    values[np.isnan(values)] = 0
    if values.size and max(values.max(), -values.min()) > 1e30:
        raise InputError(f"{header.path} holds infinite values. Replace them with 0 or NaN.")
    return CroppedScan(patch.box, values).trimmed()


def resampler_onto(lattice: np.ndarray, grid: Grid, source: Path | str) -> Resampler:
    mapping, whole = np.linalg.solve(lattice, grid.affine), Box.whole(grid.shape)
    require_within(MAX_VOXELS, covering_box(whole, mapping).size, "voxels when resampled", source)
    return Resampler(whole, mapping)


def thumbnail_lattice(recipe: VolumeRecipe) -> np.ndarray:
    native = native_grid(recipe)
    cell = max(native.voxel_size * native.shape) / THUMBNAIL_CELLS
    return lattice_for(native, np.maximum(cell, recipe.space.voxel_size))


def cell_centres(recipe: VolumeRecipe) -> np.ndarray:
    """Where the values of a thumbnail lie, in millimetres: (cells, 3)."""
    lattice = thumbnail_lattice(recipe)
    box = native_grid(recipe).box_on(lattice)
    return (np.indices(box.shape).reshape(3, -1).T + box.start) @ lattice[:3, :3].T + lattice[:3, 3]


class Encoder:
    def __init__(self, recipe: VolumeRecipe) -> None:
        self.recipe, self.lattice = recipe, np.array(recipe.lattice)
        self.native = native_grid(recipe)
        self.view = self.native.box_on(self.lattice)
        require_within(MAX_VOXELS, self.view.size, "voxels", "The model's grid")
        mask = recipe.mask()
        self.mask = CroppedScan(Box(*recipe.mask_box), mask) if recipe.mask_box and mask is not None else None
        self.voxel_ml = abs(np.linalg.det(self.lattice)) / 1000
        self.coarse = thumbnail_lattice(recipe)
        self.coarse_box = self.native.box_on(self.coarse)
        self._to_coarse = Resampler(self.view, np.linalg.solve(self.coarse, self.lattice))
        self._from_native = resampler_onto(self.lattice, self.native, "The model's grid")
        self.native_ml = abs(np.linalg.det(self.native.affine)) / 1000
        self.brain = None
        if recipe.in_mni and recipe.kind == "lesion":
            corner = np.eye(4)
            corner[:3, 3] = self.view.start
            self.brain = CroppedScan(self.view, mni_brain_mask(self.view.shape, self.lattice @ corner))

    def encode(self, image: Image, voxels: np.ndarray) -> tuple[CroppedScan, ScanSummary]:
        remarks: list[str] = []
        patch = _real_values(voxels, image.header)
        if self.recipe.kind == "lesion":
            patch = _as_lesion(patch, remarks)
        elif patch.box.size and _is_binary(patch.values):
            remarks.append("binary-intensity")
        if image.grid.same_as(self.native):
            patch = self._from_native(patch)
        else:
            patch = resampler_onto(self.lattice, image.grid, image.header.path)(patch)
        if self.mask:
            inside = patch.values * self.mask.on(patch.box)
            if not inside.any() and patch.values.any():
                remarks.append("outside-mask")
            patch = CroppedScan(patch.box, inside)
        compact, step = _quantised(patch, COMPACT_TYPES[self.recipe.kind])
        if not compact.box.size:
            layers = 1 if self.recipe.kind == "lesion" else 2
            return compact, ScanSummary(
                compact.box, 1.0, "", 0.0, np.zeros((layers, self.coarse_box.size), np.float32), remarks
            )
        summarise = self._lesion_summary if self.recipe.kind == "lesion" else self._intensity_summary
        return compact, summarise(compact, step, remarks)

    def _lesion_summary(self, compact: CroppedScan, step: float, remarks: list[str]) -> ScanSummary:
        used = compact.values != 0
        counts = compact.values[used].astype(np.int64)
        total, seen = int(counts.sum()), compact.box & self.view
        in_view = total if seen == compact.box else int(compact.values[seen.within(compact.box)].sum())
        measures = {"in_view": in_view / total}
        if self.brain:
            measures["in_brain"] = int(counts @ self.brain.on(compact.box)[used]) / total
        scale = float(np.float32(step if self.recipe.raw_masks else 1 / np.sqrt(counts @ counts)))
        size = float(total * step * self.voxel_ml)
        if len(counts) < 3 or size < FEWEST_DISTINCT_VOXELS * self.native_ml:
            remarks.append("tiny")
        sketch = self._thumbnail(compact)[None] / np.float32(255)
        return ScanSummary(
            compact.box, scale, f"{compact.digest()} {size:.4g}", size, sketch, remarks, measures
        )

    def _intensity_summary(self, compact: CroppedScan, step: float, remarks: list[str]) -> ScanSummary:
        magnitudes = np.abs(compact.values)
        total = int(magnitudes.sum(dtype=np.int64))
        head = _head(compact.values, magnitudes, remarks)
        scale = float(np.float32(1 / _mean_over(magnitudes, head) if self.recipe.normalise else step))
        outline = self._thumbnail(CroppedScan(compact.box, head))
        sketch = np.array([self._thumbnail(compact) * np.float32(scale), outline])
        cells = np.indices(self.coarse_box.shape).reshape(3, -1)
        centre = self.coarse[:3] @ [*(cells @ outline / (outline.sum() or 1) + self.coarse_box.start), 1]
        measures = dict(zip("xyz", map(float, centre), strict=True))
        return ScanSummary(compact.box, scale, compact.digest(), total * scale, sketch, remarks, measures)

    def _thumbnail(self, patch: CroppedScan) -> np.ndarray:
        within = patch.box & self.view == patch.box
        coarse = (
            self._to_coarse(patch, (0, 1, 2))
            if within
            else resample(patch, np.linalg.solve(self.coarse, self.lattice))
        )
        return coarse.on(self.coarse_box).ravel()


def _head(values: np.ndarray, magnitudes: np.ndarray, remarks: list[str]) -> np.ndarray:
    """The voxels above the noise of the air: a third of the mean of the brighter-than-average ones.

    A signed map, such as a contrast, passes through zero inside the head, so all that is not zero counts.
    """
    used = magnitudes > 0
    bright = magnitudes >= int(_mean_over(magnitudes, used))
    if np.count_nonzero(bright & (values < 0)) > np.count_nonzero(bright) / 20:
        remarks.append("signed")
        return used
    return magnitudes > int(_mean_over(magnitudes, bright) / 3)


def _mean_over(magnitudes: np.ndarray, where: np.ndarray) -> float:
    return float((magnitudes * where).sum(dtype=np.int64) / np.count_nonzero(where))


def _is_binary(values: np.ndarray) -> bool:
    return bool(np.count_nonzero(values != 0) == np.count_nonzero(values == values.max()) < values.size)


def _as_lesion(patch: CroppedScan, remarks: list[str]) -> CroppedScan:
    """A mask with a maximum of 1, whether its file marks the lesion with 1 or with 255."""
    steps = forward_steps(patch.values)
    values = patch.values[steps]
    if not values.size:
        return patch
    if values.min() < 0:
        remarks.append("negative-lesion")
        values = np.maximum(values, 0)
    peak = values.max()
    if np.count_nonzero(values != 0) != np.count_nonzero(values == peak) and peak > 0:
        remarks.append("graded-lesion")
    return CroppedScan(patch.box, (values if peak in (0, 1) else values / peak)[steps])


def _quantised(patch: CroppedScan, dtype: np.dtype) -> tuple[CroppedScan, float]:
    """Whole numbers that use the type's range, and the value of one step."""
    steps = forward_steps(patch.values)
    values = patch.values[steps]
    peak = float(max(values.max(initial=0), -values.min(initial=0)))
    top = np.iinfo(dtype).max
    if peak < 1e-30:
        return CroppedScan.at((0, 0, 0), np.zeros((0, 0, 0), dtype)), 1.0
    scaled = values * np.float32(top / peak)
    compact = CroppedScan(patch.box, np.rint(scaled, out=scaled).astype(dtype)[steps]).trimmed()
    return CroppedScan(compact.box, np.ascontiguousarray(compact.values)), peak / top
