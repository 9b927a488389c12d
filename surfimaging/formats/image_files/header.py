"""What the header of any image format says: where its voxels are in the file, and in the head."""

import logging
import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from surfimaging.errors import InputError
from surfimaging.formats.files import read_start, require_file

QUIET = logging.Logger("header repairs", logging.CRITICAL + 1)
MIRROR = np.diag([-1.0, 1, 1, 1])


@dataclass(frozen=True, eq=False)
class Placement:
    """Where the voxels lie in the head."""

    affine: np.ndarray
    space: str | None = None  # "mni" or "other", if the header says
    doubt: str | None = None  # why left and right are uncertain: "forms-disagree" or "no-orientation"
    answers: dict[str, "Placement"] = field(default_factory=dict)  # by the manifest's `orientation`

    @classmethod
    def unoriented(cls, affine: np.ndarray) -> "Placement":
        """LAS, as Analyze has it, unless the user knows better."""
        las = MIRROR @ affine if affine[0, 0] > 0 else affine
        return cls(las, None, "no-orientation", {"las": cls(las), "ras": cls(MIRROR @ las)})


@dataclass(frozen=True, eq=False)
class Header:
    path: Path
    files: tuple[Path, ...]  # all that make up the image; the voxels are in the last
    placement: Placement
    stored_shape: tuple[int, ...]
    dtype: np.dtype
    offset: int
    slope: float
    intercept: float

    @property
    def affine(self) -> np.ndarray:
        return self.placement.affine

    @property
    def space(self) -> str | None:
        return self.placement.space

    @property
    def doubt(self) -> str | None:
        return self.placement.doubt

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored_shape[:3]

    @property
    def n_volumes(self) -> int:
        return math.prod(self.stored_shape[3:])

    @property
    def volume_bytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def volume(self, index: int) -> "Header":
        """One volume of a series, counted from 0."""
        return replace(self, stored_shape=self.shape, offset=self.offset + index * self.volume_bytes)


def voxel_layout(parsed: Any) -> tuple[tuple[int, ...], np.dtype, int, float, float]:
    """The last fields of a Header, from one of nibabel's."""
    slope, intercept = parsed.get_slope_inter()
    shape = tuple(map(int, parsed.get_data_shape()))
    return shape, parsed.get_data_dtype(), int(parsed.get_data_offset()), slope or 1.0, intercept or 0.0


def states_size(start: bytes, size: int) -> bool:
    """Analyze and NIfTI begin with the size of their header, in either byte order."""
    return start[:4] in (size.to_bytes(4, "little"), size.to_bytes(4, "big"))


def header_block(path: Path, size: int) -> bytes:
    block = read_start(path, size)
    if len(block) < size:
        raise EOFError
    return block


def sibling(path: Path, own: str, other: str) -> Path | None:
    """The other file of a pair, gzipped or not; None if `path` does not end in `own`."""
    plain = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    if plain.suffix.lower() != own:
        return None
    beside = plain.with_suffix(other.upper() if plain.suffix.isupper() else other)
    packed = beside.with_name(f"{beside.name}.gz")
    return packed if packed.exists() and not beside.exists() else beside


def voxel_file(header_path: Path) -> Path:
    voxels = sibling(header_path, ".hdr", ".img")
    if voxels is None:
        raise InputError(
            f"{header_path} has the header of a .hdr/.img pair, but is not named like one; it may be damaged."
        )
    require_file(voxels)
    return voxels
