"""The files of a folder, and those among them that are tables of participants."""

import os
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from surfimaging.cohort.participants.column_names import ID_COLUMNS
from surfimaging.cohort.participants.ids import loose
from surfimaging.errors import InputError
from surfimaging.formats.limits import require_within
from surfimaging.formats.numbers import is_number
from surfimaging.formats.tables import Table, TableFormat, read_table
from surfimaging.ledger import Ledger

MOST_FILES = 500_000
MOST_TABLES = 300
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".tab", ".dat", ".lut")
NO_SCAN_SUFFIXES = (
    ".json", ".html", ".png", ".svg", ".jpg", ".pdf", ".log", ".md", ".toml", ".bval", ".bvec", ".dcm",
    ".img", ".img.gz", ".tck", ".trk", ".gii",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class TableWithIds:
    """A table, and the column that probably holds its ids."""

    table: Table
    column: int

    @property
    def id_name(self) -> str:
        return self.table.columns[self.column]

    @property
    def ids(self) -> set[str]:
        return {loose(cell) for cell in self.table.cells(self.column) if cell}

    @property
    def repeats_ids(self) -> bool:
        cells = [cell for cell in self.table.cells(self.column) if cell]
        return len(set(cells)) < len(cells)


def list_files(folder: Path) -> list[str]:
    """Paths relative to the folder, without hidden files and earlier results."""
    names: list[str] = []
    visited = set()
    for root, folders, files in os.walk(folder, followlinks=True):
        real = Path(root).resolve()
        if real in visited or {"metrics.json", "provenance.json"} <= set(files):
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__")))
        place = Path(root).relative_to(folder)
        names += [(place / name).as_posix() for name in sorted(files) if not name.startswith((".", "~$"))]
        require_within(MOST_FILES, len(names), "files", folder)
    return [name for name in names if not name.lower().endswith(NO_SCAN_SUFFIXES)]


def family(name: str) -> str:
    """What the files of one kind share when their ids are numbers."""
    return re.sub(r"\d+", "#", re.sub(r"sub-[A-Za-z0-9]+", "sub-#", name))


def lone_files(names: list[str]) -> list[str]:
    """The files that are not one of many alike, those nearest the top first."""
    sizes = Counter(map(family, names))
    return sorted((name for name in names if sizes[family(name)] < 5), key=lambda name: name.count("/"))


def text_files(folder: Path, names: list[str]) -> list[Path]:
    return [folder / name for name in lone_files(names) if name.lower().endswith(TABLE_SUFFIXES)][
        :MOST_TABLES
    ]


def find_people(folder: Path, names: list[str]) -> Iterator[TableWithIds]:
    """Every table with every column that could hold its ids."""
    # BIDS keeps participants.tsv two levels above a pipeline's derivatives.
    above = [
        parent.parent / "participants.tsv"
        for parent in (folder, *folder.parents)
        if parent.name == "derivatives"
    ]
    for path in text_files(folder, names) + above[:1]:
        with suppress(InputError):
            table = read_table(path, ID_COLUMNS, TableFormat(), Ledger())
            named = [column for name in ID_COLUMNS if (column := table.find(name)) is not None]
            if not named and (table.find("name") is not None or table.find("index") is not None):
                continue  # a table of regions
            for column in dict.fromkeys(named or range(min(3, len(table.columns)))):
                if table.columns[column] and not is_number(table.columns[column]):
                    yield TableWithIds(table, column)
