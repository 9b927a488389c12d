"""Old names, until their users have moved."""

from pathlib import Path

from surfimaging.formats import registry
from surfimaging.formats.interface import ReadOptions
from surfimaging.formats.table_files.sheet import CellSheet


def read_sheets(path: Path, comments: bool) -> list[CellSheet]:
    return registry.read_sheets(path, ReadOptions(comments=comments))
