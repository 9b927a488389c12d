"""Reading an image of any format. The voxels are inflated with ISA-L, which is several times faster than
nibabel's zlib, and only after the header has passed the limits."""

import math
import threading
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import IO

import numpy as np

from surfimaging.errors import InputError
from surfimaging.formats.files import open_unpacked, reading, require_file
from surfimaging.formats.image_files.header import Header, sibling
from surfimaging.formats.interface import Format
from surfimaging.formats.limits import MAX_VOXELS, require_within
from surfimaging.formats.registry import identify
from surfimaging.wording import dimensions

MOST_EXTENSION_BYTES = 64 * 2**20
# Files whose first bytes do not say what they are.
UNREAD_BY_SUFFIX = {
    ".brik": ("an AFNI dataset", "Convert it with 3dAFNItoNIFTI."),
    ".rec": ("a Philips REC file", "Convert it with dcm2niix."),
    ".mnc": ("a MINC image", "Convert it to NIfTI with mnc2nii."),
    ".dcm": ("a DICOM file", "Convert the series to NIfTI with dcm2niix."),
    ".vmr": ("a BrainVoyager image", "Export it as NIfTI."),
}


def is_image(path: Path) -> bool:
    return identify(sibling(path, ".img", ".hdr") or path).image is not None


def read_header(path: Path, orientation: str | None = None, *, series: bool = False) -> Header:
    """`orientation` is the manifest's answer for files whose own is in doubt. A `series` may be 4D."""
    if header_path := sibling(path, ".img", ".hdr"):
        require_file(path)
    header_path = header_path or path
    found = identify(header_path)
    if found.image is None:
        raise _not_an_image(header_path, found)
    with reading(header_path, found.name), np.errstate(all="ignore"):
        header: Header = found.image(header_path)
        placement = header.placement.answers.get(orientation or "", header.placement)
        usable = _is_usable(placement.affine.astype(float).tobytes())
    _check_shape(header.stored_shape, path, series)
    if header.dtype.kind not in "iuf":
        raise InputError(f"{path} holds {header.dtype} voxels (colour or complex), not real numbers.")
    if not usable or not 0 <= header.offset <= MOST_EXTENSION_BYTES:
        raise InputError(f"{path} has a damaged header: it does not say where the voxels lie.")
    files = header.files if path == header_path else (*header.files[:-1], path)
    return replace(header, path=path, files=files, placement=placement)


def read_voxels(header: Header) -> np.ndarray:
    """The stored values, before `slope` and `intercept`."""
    path = header.files[-1]
    with reading(path, "a brain image"), open_unpacked(path) as stream:
        voxels = _volume_in(stream, header)
        stream.read(2**20)  # reaching the end verifies the gzip checksum
    return voxels


class SeriesReader:
    """Hands the volumes of a 4D file to several threads, in one pass if they are asked for nearly in order.

    To go back in a gzipped file is to start again, so a wanted volume that is passed waits for its thread.
    """

    def __init__(self, header: Header, wanted: Iterable[int]) -> None:
        self._header, self._unread = header, sorted(wanted, reverse=True)
        self._waiting: dict[int, np.ndarray] = {}
        self._stream: IO[bytes] | None = None
        self._failure: InputError | None = None
        self._lock = threading.Lock()

    def read(self, index: int) -> np.ndarray:
        """The stored values of a wanted volume, once."""
        with self._lock:
            while index not in self._waiting:
                if self._failure:
                    raise self._failure
                try:
                    self._read_next()
                except InputError as error:
                    self._failure = error
            return self._waiting.pop(index)

    def close(self) -> None:
        if self._stream:
            self._stream.close()

    def _read_next(self) -> None:
        path, index = self._header.files[-1], self._unread.pop()
        with reading(path, "a brain image"):
            self._stream = self._stream or open_unpacked(path)
            voxels = _volume_in(self._stream, self._header.volume(index))
            if not self._unread:  # the checksum of a gzipped file is at its end
                self._stream.seek(self._header.volume(self._header.n_volumes).offset)
                self._stream.read(2**20)
        self._waiting[index] = voxels


def _volume_in(stream: IO[bytes], header: Header) -> np.ndarray:
    stream.seek(header.offset)
    content = stream.read(header.volume_bytes)
    if len(content) < header.volume_bytes:
        raise EOFError
    return np.frombuffer(content, header.dtype).reshape(header.shape, order="F")


def _not_an_image(path: Path, found: Format) -> InputError:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    name, advice = UNREAD_BY_SUFFIX.get(suffix, (found.name, found.advice))
    if advice:
        return InputError(
            f"{path} is {name}, which is not read: it is not a NIfTI, Analyze or MGH image. {advice}"
        )
    # Whatever no format recognises counts as text, so that name says little.
    known = "" if found.sheets else f"{name}, "
    return InputError(
        f"{path} is {known}not a NIfTI, Analyze or MGH image. Convert it, as dcm2niix or mrconvert do."
    )


def _check_shape(shape: tuple[int, ...], path: Path, series: bool) -> None:
    if len(shape) < 3 or min(shape) < 1 or sum(length > 1 for length in shape[3:]) > 1:
        raise InputError(f"{path} has the shape {dimensions(shape)}, which is not a 3D volume.")
    if math.prod(shape[3:]) > 1 and not series:
        raise InputError(
            f"{path} is a 4D series ({dimensions(shape)}) where one 3D volume is needed, such as a map "
            "computed from the series. A file with a volume for each participant goes under [volumes] as "
            f'stack = "{path.name}".'
        )
    require_within(MAX_VOXELS, math.prod(shape[:3]), "voxels", path)


@lru_cache(maxsize=256)
def _is_usable(packed_affine: bytes) -> bool:
    """Finite, with voxels of a sane size whose axes are roughly perpendicular."""
    affine = np.frombuffer(packed_affine).reshape(4, 4)
    sizes = np.linalg.norm(affine[:3, :3], axis=0)
    sane = np.abs(affine).max() < 1e6 and sizes.min() > 1e-3 and sizes.max() < 1000 * sizes.min()
    return bool(sane and abs(np.linalg.det(affine)) > 0.5 * sizes.prod())
