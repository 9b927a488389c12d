"""What a format is: a name, a test of a file's first bytes, and a reader."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from surfimaging.formats.matrix_files.container import Container
from surfimaging.formats.numbers import Decimal
from surfimaging.formats.raw_matrix import Graph
from surfimaging.formats.table_files.sheet import CellSheet

START_BYTES = 4096
EdgeOrder = Literal["upper", "lower", "upper-diagonal", "lower-diagonal"]


@dataclass(frozen=True)
class ReadOptions:
    """The user's answers to what a file leaves open, and the manifest's heading under which they stand."""

    section: str = "participants"
    encoding: str | None = None
    decimal: Decimal | None = None
    sheet: str | None = None
    coded: tuple[str, ...] = ()  # the columns whose numbers are wanted, even if each has a label
    edge_order: EdgeOrder | None = None
    comments: bool = False  # whether lines led by "#" or "%" are skipped


@dataclass(frozen=True)
class Format:
    """One reader is set, by what the files hold. None is set for a format that is known but not read.

    Every format is imported for every file, so a reader imports its library only when it is called.
    """

    name: str  # with its article: "an SPSS file"
    recognises: Callable[[bytes], bool]  # given the first START_BYTES, inflated if the file is gzipped
    sheets: Callable[[Path, ReadOptions], list[CellSheet]] | None = None  # tables, regions or matrices
    arrays: Callable[[Path], Container] | None = None
    graph: Callable[[Path], Graph] | None = None
    image: Callable[[Path], Any] | None = None  # the header
    advice: str = ""  # what to do with a file that is not read


def starts_with(*signatures: bytes, at: int = 0) -> Callable[[bytes], bool]:
    return lambda start: start.startswith(signatures, at)
