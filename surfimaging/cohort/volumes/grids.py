"""Voxel grids: turning them to RAS, comparing them, and the lattice that all scans are averaged onto."""

import itertools
import re
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
from nibabel.orientations import apply_orientation, inv_ornt_aff, io_orientation

from surfimaging.cohort.recipe import VolumeRecipe
from surfimaging.cohort.store.cropped_scans import Box
from surfimaging.formats.image_files.header import Header

SAME_MM = 1e-3  # affines that differ by less are one grid
SLIVER = 1e-3  # of a voxel: a smaller overlap is rounding
# The fields of view of the MNI templates of FSL, SPM, CAT12 and ICBM 2009, and of their usual resamplings.
MNI_CENTRES = np.array([[-5, 5], [-25, -11], [2, 24]])
MNI_EXTENTS = np.array([[135, 205], [170, 245], [130, 205]])


@dataclass(frozen=True, eq=False)
class Grid:
    """A grid whose axes run towards the right, the front and the top."""

    shape: tuple[int, ...]
    affine: np.ndarray

    @cached_property
    def voxel_size(self) -> np.ndarray:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @cached_property
    def centre(self) -> np.ndarray:
        return self.affine[:3] @ [*((np.array(self.shape) - 1) / 2), 1]

    @property
    def is_upright(self) -> bool:
        return self.tilt(Grid(self.shape, np.eye(4))) < 0.1

    def same_as(self, other: "Grid") -> bool:
        if self is other:
            return True
        return self.shape == other.shape and np.abs(self.affine - other.affine).max() < SAME_MM

    def tilt(self, other: "Grid") -> float:
        """The largest angle between corresponding axes, in degrees."""
        cosines = (self.affine[:3, :3] / self.voxel_size * other.affine[:3, :3] / other.voxel_size).sum(
            axis=0
        )
        return float(np.degrees(np.arccos(np.clip(cosines.min(), -1, 1))))

    def in_step(self, other: "Grid") -> bool:
        """Whether the two are cut out of one lattice."""
        mapping = np.linalg.solve(other.affine, self.affine)
        return bool(np.allclose(mapping, mapping.round(), atol=0.01))

    def box_on(self, lattice: np.ndarray) -> Box:
        return covering_box(Box.whole(self.shape), np.linalg.solve(lattice, self.affine))


@dataclass(frozen=True, eq=False)
class Image:
    """A participant's scan, before its voxels are read."""

    id: str
    header: Header
    grid: Grid

    @property
    def mni_evidence(self) -> str | None:
        return mni_evidence(self.grid, self.header.space, self.header.path)


def native_grid(recipe: VolumeRecipe) -> Grid:
    return Grid(recipe.native_shape, np.array(recipe.native_affine))


def ras_grid(shape: tuple[int, ...], affine: np.ndarray) -> Grid:
    return _ras_grid(shape, affine.astype(float).tobytes())


def axis_turn(affine: np.ndarray) -> np.ndarray:
    """For each stored axis, the one of `ras_grid` that it becomes, and its direction there (1 or -1)."""
    return _turn(affine.astype(float).tobytes())


def ras_voxels(voxels: np.ndarray, affine: np.ndarray) -> np.ndarray:
    """A view of the array on its `ras_grid`."""
    return apply_orientation(voxels, axis_turn(affine))


# Most cohorts have one affine, and its decomposition takes as long as resampling a small lesion.
@lru_cache(maxsize=64)
def _turn(packed_affine: bytes) -> np.ndarray:
    return io_orientation(_without_rounding(np.frombuffer(packed_affine).reshape(4, 4)))


@lru_cache(maxsize=64)
def _ras_grid(shape: tuple[int, ...], packed_affine: bytes) -> Grid:
    affine, turn = _without_rounding(np.frombuffer(packed_affine).reshape(4, 4)), _turn(packed_affine)
    ras_shape = tuple(shape[axis] for axis in np.argsort(turn[:, 0]))
    return Grid(ras_shape, _without_rounding(affine @ inv_ornt_aff(turn, shape)))


def _without_rounding(affine: np.ndarray) -> np.ndarray:
    """Read 2.0001 as 2, which float32 headers and quaternions make of it."""
    round_values = affine.round(2)
    near = np.abs(affine - round_values) < min(3e-4, 3e-3 * np.abs(affine[:3, :3]).max())
    return np.where(near, round_values, affine) + 0.0


def group_grids(grids: list[Grid]) -> list[list[int]]:
    """The positions of the scans on each grid, the commonest grid first."""
    groups: dict[tuple[int, ...], list[list[int]]] = {}
    for position, grid in enumerate(grids):
        candidates = groups.setdefault(grid.shape, [])
        group = next((group for group in candidates[:50] if grid.same_as(grids[group[0]])), None)
        if group is None:
            candidates.append([position])
        else:
            group.append(position)
    return sorted(itertools.chain.from_iterable(groups.values()), key=lambda group: (-len(group), group[0]))


def lattice_for(grid: Grid, voxel_size: float | np.ndarray | None) -> np.ndarray:
    """The affine of an endless grid of this voxel size, with the axes and the first corner of `grid`."""
    if voxel_size is None:
        return grid.affine
    ratio = voxel_size / grid.voxel_size
    stretch = np.diag([*ratio, 1.0])
    stretch[:3, 3] = (ratio - 1) / 2
    return grid.affine @ stretch


def covering_box(box: Box, mapping: np.ndarray) -> Box:
    """The new voxels that those of `box` overlap. `mapping` takes old indices to new ones."""
    corners = np.array(list(itertools.product(*zip(box.start, box.stop, strict=True)))) - 0.5
    mapped = corners @ mapping[:3, :3].T + mapping[:3, 3] + 0.5
    start = np.floor(mapped.min(axis=0) + SLIVER)
    return Box.of(start, np.maximum(np.ceil(mapped.max(axis=0) - SLIVER), start + 1))


def mni_evidence(grid: Grid, header_space: str | None, path: Path) -> str | None:
    """Why this image is taken to be in MNI space; None if nothing says so, or something says otherwise."""
    if named := names_a_space(path):
        infant = re.search("infant|pediatric", named, re.IGNORECASE)
        return (
            "their file names say so" if re.match("MNI|IXI549", named, re.IGNORECASE) and not infant else None
        )
    if header_space:
        return "their headers say so" if header_space == "mni" else None
    return "their field of view is that of an MNI template" if has_mni_view(grid) else None


def names_a_space(path: Path) -> str | None:
    """The space in a BIDS file name."""
    found = re.search(r"(?:^|_)space-([^_.]+)", path.name)
    return found[1] if found else None


def has_mni_view(grid: Grid) -> bool:
    measures = ((grid.centre, MNI_CENTRES), (grid.voxel_size * grid.shape, MNI_EXTENTS))
    fits = all(((limits[:, 0] <= values) & (values <= limits[:, 1])).all() for values, limits in measures)
    return fits and grid.is_upright
