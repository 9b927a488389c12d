"""The participants' tables, each with its id column."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from surfimaging.cohort.participants.column_names import ID_COLUMNS, RARER_ID_COLUMNS, VISIT_NAME
from surfimaging.cohort.participants.ids import bare, loose
from surfimaging.cohort.participants.patterns import find_files, find_tables
from surfimaging.errors import InputError
from surfimaging.formats.files import sha256
from surfimaging.formats.interface import ReadOptions
from surfimaging.formats.limits import MAX_CELLS, require_within
from surfimaging.formats.numbers import is_missing, is_number, parse_number
from surfimaging.formats.tables import Table, no_such_column, read_table
from surfimaging.formats.text import fold
from surfimaging.ledger import Ledger
from surfimaging.manifest.keys import Manifest, Participants
from surfimaging.wording import some

# Items of MDS-UPDRS part III run from 0 to 4 or 5, and 101 is "unable to rate". The total can be 101.
UPDRS_ITEM = re.compile(r"NP3(?!TOT)\w+|NHY", re.IGNORECASE)
ID_LIKE_NAME = re.compile(r"(id|nr|no|num|number|code)$|^(sub|pat|case)")


class Cell(NamedTuple):
    """A value that is not missing, and where it stands."""

    text: str
    source: "Source"
    row: int
    column: int

    @property
    def place(self) -> str:
        return f"{self.source.path_of(self.row)}, line {self.line}"

    @property
    def line(self) -> int:
        return self.source.table.lines[self.row]


@dataclass(frozen=True, eq=False)
class Source:
    """A table with an id for each row."""

    table: Table
    ids: list[str]
    settings: Participants
    paths: Sequence[Path] = ()  # each row's, if the table was put together from a file a person
    _columns: dict[str, list[Cell | None]] = field(default_factory=dict)

    def path_of(self, row: int) -> Path:
        return self.paths[row] if self.paths else self.table.path

    @cached_property
    def rows_of(self) -> dict[str, list[int]]:
        rows = defaultdict(list)
        for row, person in enumerate(self.ids):
            if person:
                rows[person].append(row)
        return dict(rows)

    @property
    def repeats_ids(self) -> bool:
        return any(len(rows) > 1 for rows in self.rows_of.values())

    def cells(self, name: str) -> list[Cell | None]:
        """The cells of a column, None where the value is missing; none if there is no such column."""
        if name not in self._columns:
            self._columns[name] = self._read_column(name)
        return self._columns[name]

    def _read_column(self, name: str) -> list[Cell | None]:
        column = self.table.find(name)
        if column is None:
            return []
        codes = self.settings.missing_codes(name) + (("101",) if UPDRS_ITEM.fullmatch(name) else ())
        missing = {cell_value(code) for code in codes}
        texts = self.table.cells(column)
        # Beside "+", as in amyloid status, a dash is the other class.
        kept = {"-", "–"} if "+" in texts else set()
        absent = {
            text
            for text in set(texts) - kept
            if is_missing(text) or (missing and cell_value(text) in missing)
        }
        return [None if text in absent else Cell(text, self, row, column) for row, text in enumerate(texts)]

    def telling_columns(self, rows: Sequence[int]) -> list[str]:
        """The columns whose values differ in all these rows, those that look like a visit first."""
        names = [
            name
            for column, name in enumerate(self.table.columns)
            if name and len({loose(self.table.rows[row][column]) for row in rows}) == len(rows)
        ]
        return sorted(
            names, key=lambda name: (not VISIT_NAME.fullmatch(fold(name)), "state" not in fold(name))
        )


def cell_value(text: str) -> float | str:
    """What a cell says, whatever its case and however a number is spelled."""
    number = parse_number(text, "," if "," in text else ".")
    return text.casefold() if number is None else number


def read_sources(manifest: Manifest, ledger: Ledger) -> list[Source]:
    """The tables, the main one first: the one that a stack follows, else the one with the target."""
    settings = manifest.participants
    sources = []
    for name in settings.table:
        with ledger.attempt("table"):
            sources.append(_read_source(manifest, name, ledger))
    if len(sources) < len(settings.table):
        return []
    if manifest.patterns and (target := settings.target):
        names = (target, target.rpartition("@")[0] or target)
        sources.sort(key=lambda source: [source.table.find(name) is None for name in names])
    if sources and manifest.scan_fields and not sources[0].repeats_ids:
        # A scan a visit needs a row a visit, though the target may stand in a table with a row a person.
        visit = manifest.scan_fields[0]
        sources.sort(key=lambda source: not (source.repeats_ids and source.table.find(visit) is not None))
    return sources


def _read_source(manifest: Manifest, name: str, ledger: Ledger) -> Source:
    settings = manifest.participants
    # A score such as the Rankin scale has value labels in SPSS and Stata, but its numbers are wanted.
    by_number = settings.target and (settings.positive is None or is_number(settings.positive))
    coded = (settings.target.partition("@")[0],) if settings.target and by_number else ()
    options = ReadOptions("participants", settings.encoding, settings.decimal, settings.sheet, coded=coded)
    expected = [*(settings.id or ID_COLUMNS), *settings.confounds, *settings.where, settings.target or ""]
    owners = find_tables(manifest, name)
    tables = [read_table(path, expected, options) for path in owners]
    ledger.add(finding for table in tables for finding in table.findings)
    ledger.checksums.update({path: sha256(path) for path in owners})
    if all(owners.values()):
        return one_source(manifest.locate(name), dict(zip(tables, owners.values(), strict=True)), settings)
    return Source(tables[0], _ids(tables[0], manifest, ledger), settings)


def one_source(path: Path, owners: dict[Table, str], settings: Participants) -> Source:
    """One table from a file a person, such as BIDS's sessions files, whose columns may differ."""
    names = {fold(column): column for table in reversed(owners) for column in table.columns if column}
    require_within(MAX_CELLS, len(names) * sum(len(table.rows) for table in owners), "cells", path)
    rows, lines, ids, paths = [], [], [], []
    for table, owner in owners.items():
        places = [table.find(name) for name in names.values()]
        rows += [["" if place is None else row[place] for place in places] for row in table.rows]
        lines += table.lines
        ids += [owner] * len(table.rows)
        paths += [table.path] * len(table.rows)
    whole = replace(next(iter(owners)), path=path, columns=list(names.values()), rows=rows, lines=lines)
    return Source(whole, ids, settings, paths)


def known_id_columns(table: Table) -> list[int]:
    for names in (ID_COLUMNS, RARER_ID_COLUMNS):
        if found := [column for name in names if (column := table.find(name)) is not None]:
            return list(dict.fromkeys(found))
    return []


def _ids(table: Table, manifest: Manifest, ledger: Ledger) -> list[str]:
    """The first of the manifest's id columns that the table has; with none given, the one obvious column."""
    settings = manifest.participants
    if settings.id:
        named = [column for name in settings.id if (column := table.find(name)) is not None]
        if not named:
            raise no_such_column([table], settings.id[0], "id under [participants]")
        return table.cells(named[0])
    known = known_id_columns(table)
    if len(known) == 1 or table.find(ID_COLUMNS[0]) is not None:
        return table.cells(known[0])
    if choices := [table.columns[column] for column in known] or _possible_id_columns(table, manifest):
        raise InputError(
            f'{table.path}: it is not clear which column holds the ids. Set id = "…" under [participants] '
            f"to one of {some(choices, 30)}."
        )
    if manifest.patterns or len(settings.table) > 1:
        raise InputError(
            f"{table.path} has no column of ids, only {some(filter(None, table.columns), 30)}. Add a column "
            "participant_id that names each row's person as the scans' file names do. Rows are never paired "
            "with files by their order."
        )
    ledger.warn(
        "no-ids",
        f"{table.path.name} has no column of ids, so each row counts as another person. If a column does "
        "hold them, name it with id under [participants].",
    )
    return [f"row{row + 1}" for row in range(len(table.rows))]


def _possible_id_columns(table: Table, manifest: Manifest) -> list[str]:
    settings = manifest.participants
    in_files: set[str] = set()
    with suppress(InputError):
        for pattern in manifest.patterns[:1]:
            in_files = {bare(file.fields["id"]) for file in find_files(manifest, pattern, ())}
    measures = {fold(name) for name in (settings.target or "", *settings.confounds)}
    return [
        name
        for column, name in enumerate(table.columns)
        if name and fold(name) not in measures and _may_hold_ids(name, table.cells(column), in_files)
    ]


def _may_hold_ids(name: str, cells: list[str], in_files: Collection[str]) -> bool:
    values = {cell for cell in cells if not is_missing(cell)}
    if len(values) < max(2, len(cells) / 20):
        return False
    if ID_LIKE_NAME.search(fold(name)):
        return True
    if in_files and sum(bare(value) in in_files for value in values) >= 0.9 * min(len(cells), len(in_files)):
        return True
    return len(values) ** 2 >= 2 * len(cells) and not any(map(is_number, values))
