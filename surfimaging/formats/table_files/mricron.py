"""The design file of MRIcron's NPM (.val): settings on lines led by "#", then images and their scores."""

from dataclasses import replace
from pathlib import Path

from surfimaging.formats.interface import Format, ReadOptions
from surfimaging.formats.table_files import delimited
from surfimaging.formats.table_files.sheet import CellSheet


def read(path: Path, options: ReadOptions) -> list[CellSheet]:
    return delimited.read(path, replace(options, comments=True))


FORMAT = Format(
    "an MRIcron design", lambda start: start.startswith(b"#Version:") and b"ImageName" in start, sheets=read
)
