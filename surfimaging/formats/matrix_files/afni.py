"""AFNI's .netcc (3dNetCorr) and .grid (3dTrackID): the regions, then each matrix under its name."""

import re
from pathlib import Path

import numpy as np

from surfimaging.errors import InputError
from surfimaging.formats.files import read_bytes
from surfimaging.formats.interface import Format
from surfimaging.formats.limits import MAX_CELLS, MAX_REGIONS, MAX_TEXT_BYTES, require_within
from surfimaging.formats.matrix_files.container import Container
from surfimaging.formats.text import decode

FIRST_LINE = re.compile(rb"(?:\xef\xbb\xbf)?\s*#\s*(\d{1,9})\s*#\s*Number of network ROIs")


def read(path: Path) -> Container:
    content = read_bytes(path, MAX_TEXT_BYTES)
    size = int(FIRST_LINE.findall(content[:200])[0])
    require_within(MAX_REGIONS, size, "regions", path)
    # Under the header stand the regions' names, if there are any, and then their label numbers.
    (_, (*names, numbers)), *matrices = _sections(decode(content, path).text)
    require_within(MAX_CELLS, len(matrices) * size**2, "cells", path)
    arrays = {"region_ids": np.array(numbers.split(), dtype=int)}
    if names:
        spelled = names[0].split() if len(names[0].split()) == size else names[0].split("\t")
        arrays["region_labels"] = np.array([name.strip() for name in spelled])
    if any(len(listed) != size for listed in arrays.values()):
        raise InputError(f"{path} does not list the {size} regions that its first line counts.")
    for title, lines in matrices:
        arrays[title] = np.loadtxt(lines, ndmin=2)
        if arrays[title].shape != (size, size):
            raise EOFError
    return Container.of(path, FORMAT.name, arrays)


def _sections(text: str) -> list[tuple[str, list[str]]]:
    """The lines under each "#" line that has any. 3dNetCorr's own count of its matrices can be too low."""
    sections: list[tuple[str, list[str]]] = []
    for line in filter(None, map(str.strip, text.split("\n"))):
        if line.startswith("#"):
            sections.append((line.lstrip("# "), []))
        else:
            sections[-1][1].append(line)
    return [(title, lines) for title, lines in sections if lines]


FORMAT = Format("an AFNI .netcc or .grid file", lambda start: bool(FIRST_LINE.match(start)), arrays=read)
