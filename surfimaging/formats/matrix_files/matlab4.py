"""MATLAB 4 files, which DSI Studio writes."""

import struct
from pathlib import Path
from typing import Any

from surfimaging.formats.files import open_unpacked
from surfimaging.formats.interface import Format
from surfimaging.formats.matrix_files.container import Container, Variable


def recognises(start: bytes) -> bool:
    """There is no signature: five integers give the type, rows, columns, complexity and name length."""
    if len(start) < 20:
        return False
    headers = (struct.unpack(f"{order}5i", start[:20]) for order in "<>")
    return any(
        0 <= kind < 1053 and imaginary in (0, 1) and 0 < name < 256 for kind, _, _, imaginary, name in headers
    )


def read(path: Path) -> Container:
    from scipy.io.matlab import loadmat, whosmat

    def load(name: str) -> Any:
        with open_unpacked(path) as stream:
            return loadmat(stream, variable_names=[name])[name]

    with open_unpacked(path) as stream:
        listing = whosmat(stream)
    variables = {
        name: Variable(shape, "text" if kind == "char" else "numbers") for name, shape, kind in listing
    }
    return Container(path, FORMAT.name, variables, load)


FORMAT = Format("a MATLAB file", recognises, arrays=read)
