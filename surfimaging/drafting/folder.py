"""The files of a folder, and those among them that are tables of participants."""

import os
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from surfimaging.cohort.participants.column_names import AGE_NAME, ID_COLUMNS, SEX_NAME
from surfimaging.cohort.participants.ids import bare, same_person
from surfimaging.cohort.participants.sources import Source, known_id_columns, one_source
from surfimaging.errors import InputError
from surfimaging.formats.interface import ReadOptions
from surfimaging.formats.limits import require_within
from surfimaging.formats.numbers import is_number
from surfimaging.formats.tables import Table, read_table
from surfimaging.formats.text import fold
from surfimaging.manifest.keys import Participants

MOST_FILES = 500_000
MOST_TABLES = 300
TABLE_SUFFIXES = (
    ".csv", ".tsv", ".txt", ".xlsx", ".tab", ".dat", ".sav", ".zsav", ".dta", ".val", ".lut", ".node", ".xml",
)  # fmt: skip
BIDS_TABLES = ("participants.tsv", "phenotype/*.tsv")
SESSIONS_FILES = "sub-*/sub-*_sessions.tsv"
SCORE_NAME = re.compile(r"score|tot|moca|mmse|updrs|nihss|adas|iq|wab|outcome", re.IGNORECASE)
SCAN_ID_NAME = re.compile(r"(scan|image|imagedata|mri?|file)(id|name)?")
NO_SCAN_SUFFIXES = (
    ".json", ".html", ".png", ".svg", ".jpg", ".pdf", ".log", ".md", ".toml", ".bval", ".bvec", ".dcm",
    ".img", ".img.gz", ".tck", ".trk",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class TableWithIds:
    """A table, with the ids of the column that probably holds them."""

    source: Source
    id_name: str | None  # None if the ids stand in the names of its files, or nowhere

    @property
    def table(self) -> Table:
        return self.source.table

    @property
    def has_ids(self) -> bool:
        return bool(self.source.rows_of)

    @cached_property
    def ids(self) -> set[str]:
        return set(map(bare, self.source.rows_of))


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


def find_tables(folder: Path, names: list[str]) -> Iterator[TableWithIds]:
    """Every table with every column that could hold its ids."""
    # BIDS keeps its tables two levels above a pipeline's derivatives.
    roots = [parent.parent for parent in (folder, *folder.parents) if parent.name == "derivatives"][:1]
    roots += [(folder / name).parent for name in names if name.rpartition("/")[2] == "participants.tsv"]
    roots = list(dict.fromkeys([folder, *roots]))
    in_bids = [path for root in roots for name in BIDS_TABLES for path in sorted(root.glob(name))]
    for path in list(dict.fromkeys(text_files(folder, names) + in_bids))[:MOST_TABLES]:
        with suppress(InputError):
            if not path.match(SESSIONS_FILES):
                yield from _with_ids(read_table(path, ID_COLUMNS, ReadOptions()))
    for root in roots:
        with suppress(InputError):
            if paths := sorted(root.glob(SESSIONS_FILES)):
                owners = {read_table(path, ["session_id"], ReadOptions()): path.parent.name for path in paths}
                yield TableWithIds(one_source(root / SESSIONS_FILES, owners, Participants()), None)


def _with_ids(table: Table) -> Iterator[TableWithIds]:
    known = known_id_columns(table)
    if not known and (table.find("name") is not None or table.find("index") is not None):
        return  # a table of regions
    # Beside a column for the person, another may name the scan.
    scans = [column for column, name in enumerate(table.columns) if SCAN_ID_NAME.fullmatch(fold(name))]
    first = [c for c, name in enumerate(table.columns[:3]) if name and _may_be_ids(name, table.cells(c))]
    columns = dict.fromkeys([*(known or first), *scans])
    for column in columns:
        yield TableWithIds(Source(table, table.cells(column), Participants()), table.columns[column])
    if not columns and not all(map(is_number, table.columns)):
        yield TableWithIds(Source(table, [""] * len(table.rows), Participants()), None)


def _may_be_ids(name: str, cells: list[str]) -> bool:
    measured = any(kind.fullmatch(fold(name)) for kind in (AGE_NAME, SEX_NAME)) or SCORE_NAME.search(name)
    fractions = any(is_number(cell) and not same_person(cell).isdecimal() for cell in cells)
    return not (is_number(name) or measured or fractions) and len(set(cells)) > max(1, len(cells) / 20)
