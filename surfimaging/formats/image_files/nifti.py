"""NIfTI-1 and NIfTI-2, as one file or as a .hdr/.img pair. MRIcron's .voi is a gzipped NIfTI-1 file."""

from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from surfimaging.formats.image_files.header import (
    QUIET,
    Header,
    Placement,
    header_block,
    states_size,
    voxel_file,
    voxel_layout,
)
from surfimaging.formats.interface import Format

SIZE_1, SIZE_2 = 348, 540
# What differs among a cohort's files and does not bear on the voxels: pixdim[4:], and cal_max to aux_file.
INCIDENTAL_1 = (slice(92, 108), slice(124, 252))
SPACES = {3: "other", 4: "mni", 5: "other"}  # Talairach, MNI152, another template


def read_1(path: Path) -> Header:
    block = bytearray(header_block(path, SIZE_1))
    for fields in INCIDENTAL_1:
        block[fields] = bytes(fields.stop - fields.start)
    return _header(path, bytes(block))


def read_2(path: Path) -> Header:
    return _header(path, header_block(path, SIZE_2))


def _header(path: Path, block: bytes) -> Header:
    single, placement, layout = _parsed(block)
    return Header(path, (path,) if single else (path, voxel_file(path)), placement, *layout)


@lru_cache(maxsize=256)
def _parsed(block: bytes) -> tuple[bool, Placement, tuple[Any, ...]]:
    """A cohort has few distinct headers, and parsing one takes as long as inflating a lesion mask."""
    import nibabel as nib

    parsed = (nib.Nifti1Header if len(block) == SIZE_1 else nib.Nifti2Header)(block, check=False)
    parsed.check_fix(logger=QUIET)
    return b"+" in parsed["magic"].item(), _placement(parsed), voxel_layout(parsed)


def _placement(parsed: Any) -> Placement:
    forms = {
        form: Placement(getattr(parsed, f"get_{form}")(), SPACES.get(code))
        for form in ("sform", "qform")
        if (code := int(parsed[f"{form}_code"])) > 0
    }
    if not forms:
        return Placement.unoriented(parsed.get_base_affine())
    first = next(iter(forms.values()))
    disagree = len({_left_right(form.affine) for form in forms.values()}) > 1
    return Placement(first.affine, first.space, "forms-disagree" if disagree else None, forms)


def _left_right(affine: np.ndarray) -> tuple[bool, bool]:
    """The handedness of the axes, and whether the one nearest to x runs to the right."""
    return bool(np.linalg.det(affine) > 0), bool(affine[0, np.argmax(np.abs(affine[0, :3]))] > 0)


NIFTI_1 = Format(
    "a NIfTI image",
    lambda start: states_size(start, SIZE_1) and start[344:347] in (b"n+1", b"ni1"),
    image=read_1,
)
NIFTI_2 = Format("a NIfTI-2 image", lambda start: states_size(start, SIZE_2), image=read_2)
