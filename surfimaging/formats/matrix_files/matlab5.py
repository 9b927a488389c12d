"""One variable of a MATLAB 5 file, with its structure verified.

SciPy's compiled reader trusts each element's type code, so a damaged file can crash the interpreter.
"""

import io
import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from isal import isal_zlib

from surfimaging.formats.files import open_unpacked
from surfimaging.formats.interface import Format, starts_with
from surfimaging.formats.limits import MAX_ARRAY_VALUES
from surfimaging.formats.matrix_files.container import Container, Variable
from surfimaging.formats.matrix_files.hdf5 import _holds

HEADER_BYTES = 128
MATRIX, COMPRESSED = 14, 15
PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
CELL_CLASS, SPARSE_CLASS, NUMERIC_CLASSES = 1, 5, range(4, 16)  # text and sparse arrays count as numeric
COMPLEX_FLAG = 0x800


def verified_variable(stream: IO[bytes], position: int) -> bytes:
    """A file that holds only the variable at this position, inflated."""
    header = stream.read(HEADER_BYTES)
    order = "<" if header[126:128] == b"IM" else ">"
    for _ in range(position):
        stream.seek(struct.unpack(f"{order}2I", stream.read(8))[1], 1)
    tag = stream.read(8)
    kind, size = struct.unpack(f"{order}2I", tag)
    if kind == COMPRESSED:
        inflater = isal_zlib.decompressobj()
        element = inflater.decompress(stream.read(size), 8 * MAX_ARRAY_VALUES + 2**20)
        if not inflater.eof:
            raise EOFError
    else:
        element = tag + stream.read(size)
    kind, content = next(_elements(memoryview(element), order))
    _verify_array(kind, content, order)
    return header + element


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    while len(content):
        kind, size = struct.unpack_from(f"{order}2I", content)
        start, stride = 8, 8 + size + -size % 8
        if kind >> 16:  # up to four bytes share the tag
            kind, size, start, stride = kind & 0xFFFF, kind >> 16, 4, 8
        if start + size > min(len(content), stride):
            raise EOFError
        yield kind, content[start : start + size]
        content = content[stride:]


def _verify_array(kind: int, content: memoryview, order: str) -> None:
    if kind != MATRIX:
        raise ValueError("an element is of an unknown type")
    if not len(content):
        return  # an empty cell
    (_, flags), (_, lengths), _, *parts = _elements(content, order)
    [bits, _] = struct.unpack(f"{order}2I", flags)
    if bits & 0xFF == CELL_CLASS:
        expected = math.prod(length for (length,) in struct.iter_unpack(f"{order}i", lengths))
        for part in parts:
            _verify_array(*part, order)
    elif bits & 0xFF in NUMERIC_CLASSES and all(kind in PLAIN_TYPES for kind, _ in parts):
        expected = (3 if bits & 0xFF == SPARSE_CLASS else 1) + bool(bits & COMPLEX_FLAG)
    else:
        raise ValueError("it holds something other than numbers or text")
    if len(parts) != expected:
        raise ValueError("an array lacks some of its parts")


def read(path: Path) -> Container:
    from scipy.io.matlab import loadmat, whosmat

    def load(name: str) -> Any:
        with open_unpacked(path) as stream:
            position = max(index for index, (listed, _, _) in enumerate(listing) if listed == name)
            return loadmat(io.BytesIO(verified_variable(stream, position)))[name]

    with open_unpacked(path) as stream:
        listing = whosmat(stream)
    return Container(
        path, FORMAT.name, {name: Variable(shape, _holds(kind)) for name, shape, kind in listing}, load
    )


FORMAT = Format("a MATLAB file", starts_with(b"MATLAB "), arrays=read)
