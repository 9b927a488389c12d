"""One image becomes small integers and a scale. Nothing here depends on any other subject's voxels."""

import numpy as np

from surfimaging.atlas.labels import mni_brain_mask
from surfimaging.cohort.recipe import VolumeRecipe
from surfimaging.cohort.store.cropped_scans import Box, CroppedScan, ScanSummary
from surfimaging.cohort.volumes.grids import Grid, Image, covering_box, lattice_for, native_grid, ras_voxels
from surfimaging.cohort.volumes.resampling import resample
from surfimaging.errors import InputError
from surfimaging.formats.images import Header, read_voxels
from surfimaging.formats.limits import MAX_VOXELS, require_within

COMPACT_TYPES: dict[str, np.dtype] = {"lesion": np.dtype(np.uint8), "intensity": np.dtype(np.int16)}
FEWEST_DISTINCT_VOXELS = 30  # smaller lesions can be equal by chance
THUMBNAIL_CELLS = 16  # along the longest axis


def read_patch(header: Header) -> CroppedScan:
    """The image's real values as float32 on its RAS grid, trimmed, with NaN as zero."""
    stored = ras_voxels(read_voxels(header), header.affine)
    patch = CroppedScan.at((0, 0, 0), stored)
    patch = patch if header.intercept else patch.trimmed()
    with np.errstate(all="ignore"):
        if (header.slope, header.intercept) == (1, 0):
            values = patch.values.astype(np.float32)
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


def onto_lattice(patch: CroppedScan, grid: Grid, lattice: np.ndarray, header: Header) -> CroppedScan:
    mapping = np.linalg.solve(lattice, grid.affine)
    require_within(
        MAX_VOXELS, covering_box(Box.whole(grid.shape), mapping).size, "voxels when resampled", header.path
    )
    return resample(patch, mapping)


class Encoder:
    def __init__(self, recipe: VolumeRecipe) -> None:
        self.recipe, self.lattice = recipe, np.array(recipe.lattice)
        self.native = native_grid(recipe)
        self.view = self.native.box_on(self.lattice)
        require_within(MAX_VOXELS, self.view.size, "voxels", "The model's grid")
        mask = recipe.mask()
        self.mask = CroppedScan(Box(*recipe.mask_box), mask) if recipe.mask_box and mask is not None else None
        self.voxel_ml = abs(np.linalg.det(self.lattice)) / 1000
        cell = max(self.native.voxel_size * self.native.shape) / THUMBNAIL_CELLS
        self.coarse = lattice_for(self.native, np.maximum(cell, np.linalg.norm(self.lattice[:3, :3], axis=0)))
        self.coarse_box = self.native.box_on(self.coarse)
        self.brain = None
        if recipe.in_mni and recipe.kind == "lesion":
            corner = np.eye(4)
            corner[:3, 3] = self.view.start
            self.brain = CroppedScan(self.view, mni_brain_mask(self.view.shape, self.lattice @ corner))

    def encode(self, image: Image) -> tuple[CroppedScan, ScanSummary]:
        header, grid = image.header, self.native if image.grid.same_as(self.native) else image.grid
        remarks: list[str] = []
        patch = read_patch(header)
        if self.recipe.kind == "lesion":
            patch = _as_lesion(patch, remarks)
        elif patch.box.size and _is_binary(patch.values):
            remarks.append("binary-intensity")
        patch = onto_lattice(patch, grid, self.lattice, header)
        if self.mask:
            patch = CroppedScan(patch.box, patch.values * self.mask.on(patch.box))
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
        measures = {
            "in_view": float(
                compact.values[(compact.box & self.view).within(compact.box)].sum() / counts.sum()
            )
        }
        if self.brain:
            measures["in_brain"] = float(counts[self.brain.on(compact.box)[used]].sum() / counts.sum())
        scale = float(np.float32(1 / np.sqrt(counts @ counts)))
        size = float(counts.sum() * step * self.voxel_ml)
        if len(counts) < 3 or size < FEWEST_DISTINCT_VOXELS * abs(np.linalg.det(self.native.affine)) / 1000:
            remarks.append("tiny")
        sketch = self._thumbnail(compact)[None] / np.float32(255)
        return ScanSummary(
            compact.box, scale, f"{compact.digest()} {size:.4g}", size, sketch, remarks, measures
        )

    def _intensity_summary(self, compact: CroppedScan, step: float, remarks: list[str]) -> ScanSummary:
        magnitudes = np.abs(compact.values)
        total = int(magnitudes.sum(dtype=np.int64))
        head = _head(compact.values, magnitudes)
        scale = float(np.float32(1 / _mean_over(magnitudes, head) if self.recipe.normalise else step))
        outline = self._thumbnail(CroppedScan(compact.box, head))
        sketch = np.array([self._thumbnail(compact) * np.float32(scale), outline])
        cells = np.indices(self.coarse_box.shape).reshape(3, -1)
        centre = self.coarse[:3] @ [*(cells @ outline / (outline.sum() or 1) + self.coarse_box.start), 1]
        measures = dict(zip("xyz", map(float, centre), strict=True))
        return ScanSummary(compact.box, scale, compact.digest(), total * scale, sketch, remarks, measures)

    def _thumbnail(self, patch: CroppedScan) -> np.ndarray:
        return resample(patch, np.linalg.solve(self.coarse, self.lattice)).on(self.coarse_box).ravel()


def _head(values: np.ndarray, magnitudes: np.ndarray) -> np.ndarray:
    """The voxels above the noise of the air: a third of the mean of the brighter-than-average ones.

    A signed map, such as a contrast, passes through zero inside the head, so all that is not zero counts.
    """
    used = magnitudes > 0
    bright = magnitudes >= int(_mean_over(magnitudes, used))
    if np.count_nonzero(bright & (values < 0)) > np.count_nonzero(bright) / 20:
        return used
    return magnitudes > int(_mean_over(magnitudes, bright) / 3)


def _mean_over(magnitudes: np.ndarray, where: np.ndarray) -> float:
    return float((magnitudes * where).sum(dtype=np.int64) / np.count_nonzero(where))


def _is_binary(values: np.ndarray) -> bool:
    return bool(np.count_nonzero(values) == np.count_nonzero(values == values.max()) < values.size)


def _as_lesion(patch: CroppedScan, remarks: list[str]) -> CroppedScan:
    """A mask with a maximum of 1, whether its file marks the lesion with 1 or with 255."""
    values = patch.values
    if not values.size:
        return patch
    if values.min() < 0:
        remarks.append("negative-lesion")
        values = np.maximum(values, 0)
    peak = values.max()
    if np.count_nonzero(values) != np.count_nonzero(values == peak) and peak > 0:
        remarks.append("graded-lesion")
    return CroppedScan(patch.box, values / peak if peak > 0 else values)


def _quantised(patch: CroppedScan, dtype: np.dtype) -> tuple[CroppedScan, float]:
    """Whole numbers that use the type's range, and the value of one step."""
    peak = float(max(patch.values.max(initial=0), -patch.values.min(initial=0)))
    top = np.iinfo(dtype).max
    if peak < 1e-30:
        return CroppedScan.at((0, 0, 0), np.zeros((0, 0, 0), dtype)), 1.0
    scaled = patch.values * np.float32(top / peak)
    compact = CroppedScan(patch.box, np.rint(scaled, out=scaled).astype(dtype)).trimmed()
    return CroppedScan(compact.box, np.ascontiguousarray(compact.values)), peak / top
