"""MATLAB 5 files, which `save` writes by default.

SciPy's compiled reader trusts each element's type code, so a damaged file can crash the interpreter, and it
cannot list a file that holds a string or a table. So the variables are listed and verified here.
"""

import io
import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from isal import isal_zlib

from surfimaging.formats.files import open_unpacked, read_exactly
from surfimaging.formats.interface import Format, starts_with
from surfimaging.formats.limits import MAX_ARRAY_VALUES, MAX_CELLS
from surfimaging.formats.matrix_files.container import Container, Holds, Variable

HEADER_BYTES = 128
LISTING_BYTES = 1024  # hold a variable's flags, lengths and name
MATRIX, COMPRESSED = 14, 15
NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
TEXT_TYPES = (16, 17, 18)
CELL, TEXT, SPARSE, OBJECT = 1, 4, 5, 17  # classes of arrays; strings and tables are objects
HOLDS: dict[int, Holds] = {CELL: "cells", TEXT: "text", **dict.fromkeys(range(SPARSE, 16), "numbers")}
COMPLEX_FLAG = 0x800


def read(path: Path) -> Container:
    variables, places = {}, {}
    with open_unpacked(path) as stream:
        header = read_exactly(stream, HEADER_BYTES)
        order = "<" if header[126:128] == b"IM" else ">"
        while tag := stream.read(8):
            place, (kind, size) = stream.tell() - 8, struct.unpack(f"{order}2I", tag)
            start = stream.read(min(size, 4 * LISTING_BYTES))
            if kind == COMPRESSED:
                start = isal_zlib.decompressobj().decompress(start, LISTING_BYTES)[8:]
            name, variable = _listed(memoryview(start), order)
            if name:  # the contents of objects follow in a variable without a name
                variables[name], places[name] = variable, place
            stream.seek(place + 8 + size)

    def load(name: str) -> Any:
        with open_unpacked(path) as stream:
            stream.seek(places[name])
            element = _inflated(stream, variables[name], order)
        kind, content = next(_elements(memoryview(element), order))
        _verify_array(kind, content, order)
        if (numbers := _plain_numbers(content, order)) is not None:
            return numbers
        from scipy.io.matlab import loadmat

        return loadmat(io.BytesIO(header + element))[name]

    return Container(path, FORMAT.name, variables, load)


def _listed(content: memoryview, order: str) -> tuple[str, Variable]:
    parts = (part for _, part in _elements(content, order))
    array_class = _flags(next(parts), order) & 0xFF
    shape = () if array_class == OBJECT else _shape(next(parts), order)
    return bytes(next(parts)).decode("latin-1"), Variable(shape, HOLDS.get(array_class, "other"))


def _inflated(stream: IO[bytes], variable: Variable, order: str) -> bytes:
    kind, size = struct.unpack(f"{order}2I", tag := stream.read(8))
    if kind != COMPRESSED:
        stream.seek(-len(tag), 1)
        return read_exactly(stream, len(tag) + size)
    n_values = math.prod(variable.shape)
    most = 8 * MAX_ARRAY_VALUES if variable.holds == "cells" else min(24 * n_values, 8 * MAX_ARRAY_VALUES)
    inflater = isal_zlib.decompressobj()
    element = inflater.decompress(read_exactly(stream, size), most + 2**20)
    if not inflater.eof:
        raise EOFError
    return element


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


def _flags(part: memoryview, order: str) -> int:
    return int(struct.unpack(f"{order}2I", part)[0])


def _shape(part: memoryview, order: str) -> tuple[int, ...]:
    return tuple(length for (length,) in struct.iter_unpack(f"{order}I", part))


def _verify_array(kind: int, content: memoryview, order: str) -> None:
    if kind != MATRIX:
        raise ValueError("an element is of an unknown type")
    if not len(content):
        return  # an empty cell
    (_, flags), (_, lengths), _, *parts = _elements(content, order)
    bits, shape = _flags(flags, order), _shape(lengths, order)
    array_class = bits & 0xFF
    if array_class == CELL:
        expected = math.prod(shape)
        for part in parts:
            _verify_array(*part, order)
    elif array_class in HOLDS and all(kind in NUMBER_TYPES or kind in TEXT_TYPES for kind, _ in parts):
        expected = (3 if array_class == SPARSE else 1) + bool(bits & COMPLEX_FLAG)
    else:
        raise ValueError("it holds something other than numbers or text")
    if len(parts) != expected or len(shape) < 2:
        raise ValueError("an array lacks some of its parts")
    # SciPy fills text without data with spaces, and makes an index for each column of a sparse array.
    if array_class in (TEXT, SPARSE) and max(*shape, math.prod(shape)) > MAX_CELLS:
        raise ValueError("an array is too large")


def _plain_numbers(content: memoryview, order: str) -> np.ndarray | None:
    """A view of a full, real array. SciPy would copy a large stack twice."""
    (_, flags), (_, lengths), _, *parts = _elements(content, order)
    if _flags(flags, order) & 0xFF <= SPARSE or len(parts) != 1:
        return None
    [(kind, values)] = parts
    return np.frombuffer(values, order + NUMBER_TYPES[kind]).reshape(_shape(lengths, order), order="F")


FORMAT = Format("a MATLAB file", starts_with(b"MATLAB "), arrays=read)
