"""NIfTI-1, NIfTI-2, Analyze and MGH images, told apart by content. nibabel parses the headers; the voxels are
inflated with ISA-L, which is several times faster, and only after the header has passed the limits."""

import logging
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.freesurfer.mghformat import MGHHeader

from surfimaging.errors import InputError
from surfimaging.formats.containers import open_container
from surfimaging.formats.files import open_unpacked, read_start, reading, require_file
from surfimaging.formats.limits import MAX_VOXELS, require_within
from surfimaging.wording import dimensions

HEADER_BYTES = 540
MOST_EXTENSION_BYTES = 64 * 2**20
NIFTI_SPACES = {3: "other", 4: "mni", 5: "other"}  # Talairach, MNI152, another template
QUIET = logging.Logger("header repairs", logging.CRITICAL + 1)


@dataclass(frozen=True, eq=False)
class Header:
    path: Path
    files: tuple[Path, ...]  # all that make up the image; the voxels are in the last
    shape: tuple[int, int, int]
    affine: np.ndarray
    dtype: np.dtype
    offset: int
    slope: float
    intercept: float
    space: str | None  # "mni" or "other", if the header says
    doubt: str | None  # why left and right are uncertain: "forms-disagree" or "no-orientation"


def read_header(path: Path, orientation: str | None = None) -> Header:
    """`orientation` is the manifest's answer for files whose own is in doubt."""
    header_path = _sibling(path, ".img", ".hdr") or path
    require_file(path)
    block = read_start(header_path, HEADER_BYTES)
    with reading(header_path, "a brain image"), np.errstate(all="ignore"):
        header = _parse(block, header_path)
        shape = _volume_shape(header.get_data_shape(), path)
        files: tuple[Path, ...] = (header_path,)
        if not isinstance(header, MGHHeader) and not (
            isinstance(header, nib.Nifti1Header) and b"+" in header["magic"].item()
        ):
            files = (header_path, _voxel_file(path, header_path))
        spm_file = _spm_affine_file(header, header_path)
        affine, space, doubt = _place(header, spm_file, orientation)
        slope, intercept = header.get_slope_inter()
        dtype, offset = header.get_data_dtype(), header.get_data_offset()
        usable = _is_usable(affine)
    if dtype.kind not in "iuf":
        raise InputError(f"{path} holds {dtype} voxels (colour or complex), not real numbers.")
    if not usable or not 0 <= offset <= MOST_EXTENSION_BYTES:
        raise InputError(f"{path} has a damaged header: it does not say where the voxels lie.")
    files = (spm_file, *files) if spm_file else files
    return Header(path, files, shape, affine, dtype, offset, slope or 1.0, intercept or 0.0, space, doubt)


def read_voxels(header: Header) -> np.ndarray:
    """The stored values, before `slope` and `intercept`."""
    path, n_bytes = header.files[-1], math.prod(header.shape) * header.dtype.itemsize
    with reading(path, "a brain image"), open_unpacked(path) as stream:
        stream.read(header.offset)
        content = stream.read(n_bytes)
        stream.read(2**20)  # reaching the end verifies the gzip checksum
        if len(content) < n_bytes:
            raise EOFError
    return np.frombuffer(content, header.dtype).reshape(header.shape, order="F")


def _parse(block: bytes, path: Path) -> Any:
    sizes = {int.from_bytes(block[:4], "little"), int.from_bytes(block[:4], "big")}
    header: Any
    if block[:4] == b"\0\0\0\1":
        return MGHHeader(block[:90], check=False)
    if 540 in sizes:
        header = nib.Nifti2Header(_at_least(block, 540), check=False)
    elif 348 in sizes:
        nifti = block[344:347] in (b"n+1", b"ni1")
        header = (nib.Nifti1Header if nifti else nib.Spm2AnalyzeHeader)(_at_least(block, 348), check=False)
    else:
        raise InputError(
            f"{path} is not a NIfTI, Analyze or MGH image. Convert it to NIfTI, as dcm2niix or mrconvert do."
        )
    header.check_fix(logger=QUIET)
    return header


def _at_least(block: bytes, size: int) -> bytes:
    if len(block) < size:
        raise EOFError
    return block[:size]


def _volume_shape(stored: tuple[int, ...], path: Path) -> tuple[int, int, int]:
    shape = tuple(map(int, stored))
    if len(shape) < 3 or min(shape) < 1:
        raise InputError(f"{path} has the shape {dimensions(shape)}, which is not a 3D volume.")
    if math.prod(shape[3:]) > 1:
        raise InputError(
            f"{path} is a 4D series ({dimensions(shape)}). Each participant needs one 3D volume, such as a "
            "map computed from the series."
        )
    require_within(MAX_VOXELS, math.prod(shape), "voxels", path)
    return shape[0], shape[1], shape[2]


def _is_usable(affine: np.ndarray) -> bool:
    """Finite, with voxels of a sane size whose axes are roughly perpendicular."""
    sizes = np.linalg.norm(affine[:3, :3], axis=0)
    sane = np.abs(affine).max() < 1e6 and sizes.min() > 1e-3 and sizes.max() < 1000 * sizes.min()
    return bool(sane and abs(np.linalg.det(affine)) > 0.5 * sizes.prod())


def _sibling(path: Path, own: str, other: str) -> Path | None:
    """The other file of a pair, gzipped or not; None if `path` does not end in `own`."""
    plain = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    if plain.suffix.lower() != own:
        return None
    sibling = plain.with_suffix(other.upper() if plain.suffix.isupper() else other)
    packed = sibling.with_name(f"{sibling.name}.gz")
    return packed if packed.exists() and not sibling.exists() else sibling


def _voxel_file(path: Path, header_path: Path) -> Path:
    voxels = path if path != header_path else _sibling(path, ".hdr", ".img")
    if voxels is None:
        raise InputError(
            f"{path} has the header of a .hdr/.img pair, but is not named like one; it may be damaged."
        )
    require_file(voxels)
    return voxels


def _spm_affine_file(header: Any, path: Path) -> Path | None:
    """SPM keeps the orientation of an Analyze image in a .mat file beside it."""
    beside = _sibling(path, ".hdr", ".mat") if isinstance(header, nib.Spm2AnalyzeHeader) else None
    return beside if beside and beside.is_file() else None


def _place(
    header: Any, spm_file: Path | None, orientation: str | None
) -> tuple[np.ndarray, str | None, str | None]:
    """The affine, the space that the header names, and the doubt that remains."""
    if isinstance(header, MGHHeader) and header["goodRASFlag"] > 0:
        return header.get_affine().astype(float), None, None
    if isinstance(header, nib.Nifti1Header):
        codes = {form: int(header[f"{form}_code"]) for form in ("sform", "qform")}
        forms = {form: getattr(header, f"get_{form}")() for form, code in codes.items() if code > 0}
        if forms:
            chosen = orientation if orientation in forms else next(iter(forms))
            disagree = (
                orientation not in forms and len({_left_right(affine) for affine in forms.values()}) > 1
            )
            return forms[chosen], NIFTI_SPACES.get(codes[chosen]), "forms-disagree" if disagree else None
    if isinstance(header, MGHHeader):
        affine = nib.volumeutils.shape_zoom_affine(header.get_data_shape()[:3], (1, 1, 1))
    else:
        affine = (
            header.get_base_affine() if isinstance(header, nib.Nifti1Header) else header.get_origin_affine()
        )
    if spm_file:
        affine, oriented = _spm_affine(spm_file)
        if oriented:
            return affine, None, None
    if (affine[0, 0] > 0) != (orientation == "ras"):  # LAS, unless the user knows better
        affine = np.diag([-1.0, 1, 1, 1]) @ affine
    return affine, None, None if orientation in ("las", "ras") else "no-orientation"


def _left_right(affine: np.ndarray) -> tuple[bool, bool]:
    """The handedness of the axes, and whether the one nearest to x runs to the right."""
    return bool(np.linalg.det(affine) > 0), bool(affine[0, np.argmax(np.abs(affine[0, :3]))] > 0)


def _spm_affine(path: Path) -> tuple[np.ndarray, bool]:
    """`mat` includes the left-right flip; the older `M` leaves it to a setting of the site."""
    container = open_container(path)
    name = next((name for name in ("mat", "M") if container and name in container.variables), None)
    if container is None or name is None:
        raise InputError(
            f"{path} lies beside an Analyze image but is not SPM's orientation file. Move it away."
        )
    with reading(path, "SPM's orientation file"):
        affine = np.array(container.load(name), dtype=float).reshape(4, 4)
    affine[:3, 3] += affine[:3, :3].sum(axis=1)  # MATLAB counts voxels from 1
    return affine, name == "mat"
