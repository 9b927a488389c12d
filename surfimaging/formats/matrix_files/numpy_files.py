"""NumPy's .npy and .npz files. No pickle is loaded."""

import io
import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from surfimaging.formats.files import ZIP_MAGIC, open_unpacked
from surfimaging.formats.interface import Format, starts_with
from surfimaging.formats.limits import MAX_TEXT_BYTES
from surfimaging.formats.matrix_files.container import Container, Variable


def _variable(stream: IO[bytes]) -> Variable:
    old = np.lib.format.read_magic(stream) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(
        stream
    )
    if dtype.hasobject or dtype.kind in "biufc":
        return Variable(shape, "pickle" if dtype.hasobject else "numbers")
    small = math.prod(shape) * max(dtype.itemsize, 1) <= MAX_TEXT_BYTES
    return Variable(shape, "text" if small and dtype.kind in "US" else "other")


def _open_npy(path: Path) -> Container:
    def load(name: str) -> np.ndarray:
        with open_unpacked(path) as stream:
            if isinstance(stream, io.BufferedReader) and len(variable.shape) > 2:
                return np.load(path, mmap_mode="r", allow_pickle=False)  # a stack need not fit in memory
            return np.lib.format.read_array(stream, allow_pickle=False)

    with open_unpacked(path) as stream:
        variable = _variable(stream)
    return Container(path, NPY.name, {"": variable}, load)


def _open_npz(path: Path) -> Container:
    def load(name: str) -> np.ndarray:
        with zipfile.ZipFile(path) as archive, archive.open(f"{name}.npy") as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)

    variables = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as stream:
                    variables[member.removesuffix(".npy")] = _variable(stream)
    return Container(path, NPZ.name, variables, load)


def _is_npz(start: bytes) -> bool:
    """A zip archive with a member named *.npy among its first."""
    return start.startswith(ZIP_MAGIC) and b".npy" in start and b"[Content_Types]" not in start


NPY = Format("a NumPy array", starts_with(b"\x93NUMPY"), arrays=_open_npy)
NPZ = Format("a NumPy archive", _is_npz, arrays=_open_npz)
