"""Files of arrays (.npy, .npz, MATLAB 4, 5 and 7.3), told apart by content. No pickle is loaded."""

import io
import math
import struct
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from surfimaging.errors import InputError
from surfimaging.formats.cells import ZIP_MAGIC
from surfimaging.formats.files import open_unpacked, read_start, reading
from surfimaging.formats.limits import MAX_ARRAY_VALUES, require_within
from surfimaging.formats.matlab5 import verified_variable

NPY_MAGIC = b"\x93NUMPY"
HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
MATLAB_NUMBERS = {"double", "single", "logical", "sparse"} | {
    f"{u}int{b}" for u in ("", "u") for b in (8, 16, 32, 64)
}


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]
    holds: str  # "numbers", "text", "cells", "pickle" or "other"


@dataclass(frozen=True)
class Container:
    path: Path
    form: str
    variables: dict[str, Variable]
    _load: Callable[[str], Any]

    def load(self, name: str) -> np.ndarray:
        """A variable's array. MATLAB's cells come as an array of arrays."""
        variable = self.variables[name]
        if variable.holds == "pickle":
            raise _pickle_refusal(self.path)
        require_within(MAX_ARRAY_VALUES, math.prod(variable.shape), "values", self.path)
        with reading(self.path, self.form):
            return dense(self._load(name), self.path)


def dense(array: Any, path: Path) -> np.ndarray:
    if not hasattr(array, "toarray"):
        return np.asarray(array)
    require_within(MAX_ARRAY_VALUES, math.prod(array.shape), "values", path)
    if hasattr(array, "check_format"):
        array.check_format(full_check=True)  # toarray trusts the indices
    return array.toarray()


def open_container(path: Path) -> Container | None:
    """List a file's arrays without reading them; None if it is text or a workbook."""
    start = read_start(path, 520)
    if start.startswith(NPY_MAGIC):
        opener, form = _open_npy, "a NumPy array"
    elif start.startswith(ZIP_MAGIC):
        opener, form = _open_npz, "a NumPy archive or a workbook"
    elif HDF5_MAGIC in (start[:8], start[512:520]):
        opener, form = _open_hdf5, "an HDF5 or MATLAB 7.3 file"
    elif start.startswith(b"MATLAB ") or _is_matlab4(start):
        opener, form = _open_mat, "a MATLAB file"
    elif start[0:1] == b"\x80" and start[1:2] in (b"\x02", b"\x03", b"\x04", b"\x05"):
        raise _pickle_refusal(path)
    else:
        return None
    with reading(path, form):
        variables, load = opener(path)
    return Container(path, form, variables, load) if variables or opener is not _open_npz else None


Opened = tuple[dict[str, Variable], Callable[[str], Any]]


def _pickle_refusal(path: Path) -> InputError:
    return InputError(
        f"{path} holds pickled Python objects, which could run code and are never loaded. "
        "Save the matrices as a plain numeric array with numpy.save."
    )


def _is_matlab4(start: bytes) -> bool:
    """Version 4 has no signature: five integers give the type, rows, columns, complexity and name length."""
    if len(start) < 20:
        return False
    headers = (struct.unpack(f"{order}5i", start[:20]) for order in "<>")
    return any(
        0 <= kind < 1053 and imaginary in (0, 1) and 0 < name < 256 for kind, _, _, imaginary, name in headers
    )


def _npy_variable(stream: IO[bytes]) -> Variable:
    old = np.lib.format.read_magic(stream) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(
        stream
    )
    if math.prod(shape) * dtype.itemsize > 16 * MAX_ARRAY_VALUES and dtype.kind not in "biufc":
        raise ValueError("an array of text is too large")
    return Variable(shape, "pickle" if dtype.hasobject else "numbers" if dtype.kind in "biufc" else "text")


def _open_npy(path: Path) -> Opened:
    def load(name: str) -> np.ndarray:
        with open_unpacked(path) as stream:
            if isinstance(stream, io.BufferedReader):
                return np.load(path, mmap_mode="r", allow_pickle=False)  # a stack need not fit in memory
            return np.lib.format.read_array(stream, allow_pickle=False)

    with open_unpacked(path) as stream:
        return {"": _npy_variable(stream)}, load


def _open_npz(path: Path) -> Opened:
    def load(name: str) -> np.ndarray:
        with zipfile.ZipFile(path) as archive, archive.open(f"{name}.npy") as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)

    variables = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as stream:
                    variables[member.removesuffix(".npy")] = _npy_variable(stream)
    return variables, load


def _open_mat(path: Path) -> Opened:
    from scipy.io.matlab import loadmat, matfile_version, whosmat

    def load(name: str) -> Any:
        with open_unpacked(path) as stream:
            if matfile_version(stream)[0] == 0:
                return loadmat(stream, variable_names=[name])[name]
            stream.seek(0)
            position = max(index for index, (listed, _, _) in enumerate(listing) if listed == name)
            return loadmat(io.BytesIO(verified_variable(stream, position)))[name]

    with open_unpacked(path) as stream:
        listing = whosmat(stream)
    return {name: Variable(shape, _matlab_holds(kind)) for name, shape, kind in listing}, load


def _matlab_holds(kind: str) -> str:
    return "numbers" if kind in MATLAB_NUMBERS else {"cell": "cells", "char": "text"}.get(kind, "other")


def _open_hdf5(path: Path) -> Opened:
    try:
        import h5py
    except ImportError:
        raise InputError(
            f"{path} is a MATLAB 7.3 file, which needs h5py. Run `pip install h5py`, or save it with -v7."
        ) from None

    def kind(dataset: Any) -> str:
        named = dataset.attrs.get("MATLAB_class", b"double" if dataset.dtype.kind in "biuf" else b"")
        return named.decode() if isinstance(named, bytes) else str(named)

    def read(dataset: Any, most: int) -> np.ndarray:
        require_within(most, dataset.size, "values", path)
        if dataset.attrs.get("MATLAB_empty"):
            return np.empty((0, 0))
        values = dataset[()].T  # MATLAB stores the axes in reverse
        if kind(dataset) == "char":
            return np.array(["".join(map(chr, row)) for row in values])
        if kind(dataset) != "cell":
            return values
        cells = np.empty(values.shape, object)
        for index, reference in np.ndenumerate(values):
            cells[index] = read(dataset.file[reference], most // values.size)
        return cells

    def load(name: str) -> np.ndarray:
        with h5py.File(path, "r") as file:
            return read(file[name], MAX_ARRAY_VALUES)

    with h5py.File(path, "r") as file:
        # Links and external storage would lead to other files.
        own = {name: file[name] for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)}
        arrays = {
            n: d for n, d in own.items() if isinstance(d, h5py.Dataset) and not (d.external or d.is_virtual)
        }
        return {
            name: Variable(data.shape[::-1], _matlab_holds(kind(data))) for name, data in arrays.items()
        }, load
