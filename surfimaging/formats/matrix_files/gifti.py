"""A matrix in a GIFTI data array, as micapipe stores connectomes.

nibabel's reader expands entities, follows links to other files and inflates without a limit.
"""

import base64
import math
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from isal import isal_zlib

from surfimaging.errors import InputError
from surfimaging.formats.files import read_bytes
from surfimaging.formats.interface import Format
from surfimaging.formats.limits import MAX_TEXT_BYTES
from surfimaging.formats.matrix_files.container import Container, Variable
from surfimaging.formats.safe_xml import elements, has_root

ZLIB_OR_GZIP = 32 + isal_zlib.MAX_WBITS


def read(path: Path) -> Container:
    found = [each for each in elements(read_bytes(path, MAX_TEXT_BYTES), path) if each.tag == "DataArray"]
    if any(array.get("Intent") in ("NIFTI_INTENT_POINTSET", "NIFTI_INTENT_LABEL") for array in found):
        raise InputError(f"{path} is a GIFTI surface or label map, not a connectivity matrix.")
    arrays = {"" if len(found) == 1 else str(number): array for number, array in enumerate(found, start=1)}
    variables = {name: Variable(_shape(array), "numbers") for name, array in arrays.items()}
    return Container(path, FORMAT.name, variables, lambda name: _values(arrays[name], path))


def _shape(array: Element) -> tuple[int, ...]:
    return tuple(int(array.attrib[f"Dim{axis}"]) for axis in range(int(array.attrib["Dimensionality"])))


def _values(array: Element, path: Path) -> np.ndarray:
    shape, encoding, text = _shape(array), array.attrib["Encoding"], array.findtext("Data", "")
    if encoding == "ASCII":
        values = np.array(text.split(), dtype=float)
    elif encoding in ("Base64Binary", "GZipBase64Binary"):
        dtype = np.dtype(array.attrib["DataType"].removeprefix("NIFTI_TYPE_").lower())
        content = base64.b64decode(text)
        if encoding == "GZipBase64Binary":
            inflater = isal_zlib.decompressobj(ZLIB_OR_GZIP)
            content = inflater.decompress(content, math.prod(shape) * dtype.itemsize + 1)
            if not inflater.eof:
                raise ValueError("the data do not have the stated size")
        values = np.frombuffer(
            content, dtype.newbyteorder(">" if array.get("Endian") == "BigEndian" else "<")
        )
    else:
        raise InputError(
            f'{path} is a GIFTI file with the encoding "{encoding[:40]}", which is not read. Convert it with '
            "wb_command -gifti-convert GZIP_BASE64_BINARY."
        )
    return values.reshape(shape, order="F" if array.get("ArrayIndexingOrder") == "ColumnMajorOrder" else "C")


FORMAT = Format("a GIFTI file", has_root(b"GIFTI"), arrays=read)
