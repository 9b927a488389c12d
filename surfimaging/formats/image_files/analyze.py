"""Analyze 7.5, with SPM's scale factor and the .mat file in which SPM keeps the orientation."""

from pathlib import Path

import numpy as np

from surfimaging.errors import InputError
from surfimaging.formats.files import read_start, reading
from surfimaging.formats.image_files.header import (
    QUIET,
    Header,
    Placement,
    header_block,
    sibling,
    states_size,
    voxel_file,
    voxel_layout,
)
from surfimaging.formats.interface import START_BYTES, Format
from surfimaging.formats.matrix_files import hdf5, matlab4, matlab5

SIZE = 348


def read(path: Path) -> Header:
    import nibabel as nib

    parsed = nib.Spm2AnalyzeHeader(header_block(path, SIZE), check=False)
    parsed.check_fix(logger=QUIET)
    files, spm_file = (path, voxel_file(path)), sibling(path, ".hdr", ".mat")
    if spm_file and spm_file.is_file():
        return Header(path, (spm_file, *files), _spm_placement(spm_file), *voxel_layout(parsed))
    return Header(path, files, Placement.unoriented(parsed.get_origin_affine()), *voxel_layout(parsed))


def _spm_placement(path: Path) -> Placement:
    """`mat` includes the left-right flip; the older `M` leaves it to a setting of the site."""
    start = read_start(path, START_BYTES)
    readers = (
        known.arrays for known in (hdf5.FORMAT, matlab5.FORMAT, matlab4.FORMAT) if known.recognises(start)
    )
    with reading(path, "SPM's orientation file"):
        container = next((arrays(path) for arrays in readers if arrays), None)
        name = next((name for name in ("mat", "M") if container and name in container.variables), None)
        if container is None or name is None:
            raise InputError(
                f"{path} lies beside an Analyze image but is not SPM's orientation file. Move it away."
            )
        affine = np.array(container.load(name), dtype=float).reshape(4, 4)
    affine[:3, 3] += affine[:3, :3].sum(axis=1)  # MATLAB counts voxels from 1
    return Placement(affine) if name == "mat" else Placement.unoriented(affine)


FORMAT = Format("an Analyze image", lambda start: states_size(start, SIZE), image=read)
