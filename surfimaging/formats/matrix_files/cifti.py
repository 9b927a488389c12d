"""Parcellated CIFTI connectivity (.pconn.nii): a NIfTI-2 file whose extension names the parcels in XML.

nibabel reads the header. Its reader of the whole file would expand entities and list every vertex.
"""

import math
import struct
from pathlib import Path

import numpy as np

from surfimaging.errors import InputError
from surfimaging.formats.files import open_unpacked, read_exactly
from surfimaging.formats.interface import Format
from surfimaging.formats.limits import MAX_TEXT_BYTES, require_within
from surfimaging.formats.matrix_files.container import Container, Variable
from surfimaging.formats.safe_xml import elements

HEADER_BYTES, INTENT_AT, CIFTI_EXTENSION = 540, 504, 32
NOT_READ = {
    3001: "dense connectome (.dconn.nii)",
    3002: "dense time series (.dtseries.nii)",
    3004: "parcellated time series (.ptseries.nii)",
    3006: "dense map (.dscalar.nii)",
    3007: "label map (.dlabel.nii)",
    3008: "parcellated map (.pscalar.nii)",
}


def recognises(start: bytes) -> bool:
    if start[4:8] != b"n+2\0" or len(start) < HEADER_BYTES:
        return False
    return any(3000 <= struct.unpack_from(f"{order}i", start, INTENT_AT)[0] < 3100 for order in "<>")


def read(path: Path) -> Container:
    from nibabel import Nifti2Header

    with open_unpacked(path) as stream:
        header = Nifti2Header(read_exactly(stream, HEADER_BYTES), check=False)
        offset, intent = header.get_data_offset(), int(header["intent_code"])
        if intent in NOT_READ:
            raise _not_parcellated(path, NOT_READ[intent])
        require_within(MAX_TEXT_BYTES, offset, "bytes of header", path)
        names = _parcels(_xml(read_exactly(stream, offset - HEADER_BYTES), header.endianness), path)
    shape, dtype = tuple(map(int, header.get_data_shape()[4:])), header.get_data_dtype()
    if "0" not in names or "1" not in names:
        raise _not_parcellated(path, "file without parcels on both axes")
    if shape[:2] != (len(names["0"]), len(names["1"])):
        raise ValueError("the matrix and its parcels differ in number")
    texts = {"names": np.array(names["0"]), "names2": np.array(names["1"])}

    def load(name: str) -> np.ndarray:
        if name in texts:
            return texts[name]
        with open_unpacked(path) as stream:
            stream.seek(offset)
            values = np.frombuffer(read_exactly(stream, math.prod(shape) * dtype.itemsize), dtype)
        slope, intercept = header.get_slope_inter()
        return (values * slope + (intercept or 0) if slope else values).reshape(shape, order="F")

    variables = {name: Variable(text.shape, "text") for name, text in texts.items()}
    return Container(path, FORMAT.name, {"": Variable(shape, "numbers"), **variables}, load)


def _not_parcellated(path: Path, what: str) -> InputError:
    return InputError(
        f"{path} is a CIFTI {what}, which is not read. Make a parcellated connectome (.pconn.nii) with "
        "wb_command -cifti-parcellate and -cifti-correlation."
    )


def _xml(extensions: bytes, order: str) -> bytes:
    place = 4  # past the flag that there are extensions
    while True:
        size, code = struct.unpack_from(f"{order}2I", extensions, place)
        if code == CIFTI_EXTENSION:
            return extensions[place + 8 : place + size].rstrip(b"\0")
        place += max(size, 8)


def _parcels(xml: bytes, path: Path) -> dict[str, list[str]]:
    """The parcels' names for each axis that has any."""
    names = {}
    for element in elements(xml, path):
        if element.tag == "MatrixIndicesMap" and (parcels := element.findall("Parcel")):
            for axis in element.attrib["AppliesToMatrixDimension"].split(","):
                names[axis.strip()] = [parcel.attrib["Name"] for parcel in parcels]
    return names


FORMAT = Format("a CIFTI file", recognises, arrays=read)
