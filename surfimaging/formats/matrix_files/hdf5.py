"""MATLAB 7.3 files, and other HDF5 files with arrays at their top."""

from pathlib import Path
from typing import Any

import numpy as np

from surfimaging.errors import InputError
from surfimaging.formats.interface import Format
from surfimaging.formats.limits import MAX_ARRAY_VALUES, require_within
from surfimaging.formats.matrix_files.container import Container, Holds, Variable

MAGIC = b"\x89HDF\r\n\x1a\n"
MATLAB_NUMBERS = {"double", "single", "logical", "sparse"} | {
    f"{u}int{b}" for u in ("", "u") for b in (8, 16, 32, 64)
}


def open_file(path: Path) -> Container:
    try:
        import h5py
    except ImportError:
        raise InputError(
            f"{path} is a MATLAB 7.3 file, which needs h5py. Run `pip install h5py`, or save it with -v7."
        ) from None

    def kind(dataset: Any) -> str:
        """Text of variable length is not read: if it is damaged, HDF5 can loop for ever."""
        plain = "text" if dataset.dtype.kind == "S" else "double" * (dataset.dtype.kind in "biuf")
        named = dataset.attrs.get("MATLAB_class", plain)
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
        variables = {name: Variable(data.shape[::-1], _holds(kind(data))) for name, data in arrays.items()}
    structs = {name: Variable((), "other") for name in own if name not in arrays and name[:1] != "#"}
    return Container(path, FORMAT.name, variables | structs, load)


def _holds(kind: str) -> Holds:
    if kind in MATLAB_NUMBERS:
        return "numbers"
    return "cells" if kind == "cell" else "text" if kind in ("char", "text") else "other"


FORMAT = Format(
    "an HDF5 or MATLAB 7.3 file", lambda start: MAGIC in (start[:8], start[512:520]), arrays=open_file
)
