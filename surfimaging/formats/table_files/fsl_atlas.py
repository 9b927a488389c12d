"""The XML list of an FSL atlas, as a table of regions. Its coordinates are voxel indices, so are unused."""

from pathlib import Path

from surfimaging.formats.files import read_bytes
from surfimaging.formats.interface import Format, ReadOptions
from surfimaging.formats.limits import MAX_TEXT_BYTES
from surfimaging.formats.safe_xml import elements, has_root
from surfimaging.formats.table_files.sheet import TYPED, CellSheet, cell_text


def read(path: Path, options: ReadOptions) -> list[CellSheet]:
    rows, first = [["index", "name"]], 0
    for element in elements(read_bytes(path, MAX_TEXT_BYTES), path):
        if element.tag == "type":
            # A probabilistic atlas counts its volumes from 0, and its label image counts them from 1.
            first = int(cell_text(element.text).lower().startswith("probab"))
        elif element.tag == "label":
            rows.append([str(int(element.attrib["index"]) + first), cell_text(element.text)])
    return [CellSheet.of(enumerate(rows), TYPED)]


FORMAT = Format("an FSL atlas list", has_root(b"atlas"), sheets=read)
