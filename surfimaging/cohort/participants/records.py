"""The participants' tables joined on the id: one record for each row of the main table."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from surfimaging.cohort.participants.ids import ID_COLUMNS, IdMatcher, find_id_column, loose
from surfimaging.cohort.participants.patterns import find_one
from surfimaging.errors import InputError
from surfimaging.formats.files import sha256
from surfimaging.formats.numbers import is_missing, parse_number
from surfimaging.formats.tables import Table, TableFormat, no_such_column, read_table
from surfimaging.ledger import Ledger
from surfimaging.manifest.keys import Manifest, Participants
from surfimaging.wording import some

# Items of MDS-UPDRS part III run from 0 to 4 or 5, and 101 is "unable to rate". The total can be 101.
UPDRS_ITEM = re.compile(r"NP3(?!TOT)\w+|NHY", re.IGNORECASE)


@dataclass(frozen=True)
class Cell:
    """A value that is not missing, and where it stands."""

    text: str
    table: Table
    row: int
    column: int

    @property
    def place(self) -> str:
        return f"{self.table.path}, line {self.table.lines[self.row]}"


@dataclass
class ParticipantRecord:
    """One scan's worth of a participant's data."""

    person: str  # the id as the table spells it
    row: int  # in the main table
    session: tuple[str, ...] = ()  # the values of the pattern's other fields
    files: tuple[Path, ...] = ()  # one for each view
    cells: dict[str, Cell | None] = field(default_factory=dict)
    struck: bool = False  # listed under `exclude`

    @property
    def id(self) -> str:
        return "_".join((self.person, *self.session))


class Source:
    """A table with its id column."""

    def __init__(self, table: Table, settings: Participants) -> None:
        self.table, self.settings = table, settings
        self.ids = table.cells(find_id_column(table, settings.id))

    @cached_property
    def rows_of(self) -> dict[str, list[int]]:
        rows = defaultdict(list)
        for row, person in enumerate(self.ids):
            rows[person].append(row)
        return rows

    def column(self, name: str) -> list[Cell | None] | None:
        """The cells of a column, None where the value is missing; None if there is no such column."""
        column = self.table.find(name)
        if column is None:
            return None
        codes = self.settings.missing_codes(name) + (("101",) if UPDRS_ITEM.fullmatch(name) else ())
        missing = {_code(code) for code in codes}
        return [
            None
            if is_missing(text) or (missing and _code(text) in missing)
            else Cell(text, self.table, row, column)
            for row, text in enumerate(self.table.cells(column))
        ]

    def telling_columns(self, rows: Sequence[int]) -> list[str]:
        """The columns whose values differ in all these rows, those that look like a visit first."""
        names = [
            name
            for column, name in enumerate(self.table.columns)
            if name and len({loose(self.table.rows[row][column]) for row in rows}) == len(rows)
        ]
        return sorted(
            names, key=lambda name: not re.search("event|vis|ses|time|wave|run|state", name.lower())
        )


def _code(text: str) -> float | str:
    number = parse_number(text, "," if "," in text else ".")
    return text.casefold() if number is None else number


def read_sources(manifest: Manifest, ledger: Ledger) -> list[Source]:
    """The tables, the main one first: the one that a stack follows, else the one with the target."""
    settings = manifest.participants
    form = TableFormat("participants", settings.encoding, settings.decimal, settings.sheet)
    expected = [*(settings.id or ID_COLUMNS), *settings.confounds, *settings.where, settings.target or ""]
    sources = []
    for name in settings.table:
        with ledger.attempt("table"):
            path = find_one(manifest, name)
            table = read_table(path, expected, form, ledger)
            ledger.checksums[path] = sha256(path)
            sources.append(Source(table, settings))
    if len(sources) < len(settings.table):
        return []
    if manifest.patterns and (target := settings.target):
        sources.sort(key=lambda source: source.table.find(target) is None)
    return sources


def visit_rank(value: Cell | None, listed: Sequence[str]) -> int | None:
    """The place of a value in a list of `where`, or None if it is not listed."""
    spellings = [loose(text.rstrip(".")) for text in listed]
    spelling = loose(value.text.rstrip(".") if value else "")
    return spellings.index(spelling) if spelling in spellings else None


def join_column(
    sources: list[Source], records: list[ParticipantRecord], name: str, setting: str, visits: list[str]
) -> None:
    """Give each record its cell of this column, from the first table that has the column.

    `visits` names the columns that tell one person's rows apart; the records hold them already.
    """
    for source in sources:
        if (cells := source.column(name)) is None:
            continue
        if source is sources[0]:
            values = [cells[record.row] for record in records]
        else:
            values = _Lookup(source, cells, visits, sources[0]).values(records)
        for record, value in zip(records, values, strict=True):
            record.cells[name] = value
        return
    raise no_such_column([source.table for source in sources], name, setting)


class _Lookup:
    """One column of a table other than the main one."""

    def __init__(self, source: Source, cells: list[Cell | None], visits: list[str], main: Source) -> None:
        self.source, self.cells = source, cells
        self.matcher = IdMatcher(main.ids, source.ids)
        # A table with one row a person, such as PPMI's demographics, holds for every visit.
        repeated = any(len(rows) > 1 for person, rows in source.rows_of.items() if person)
        varies = repeated and any(len(self._values(rows)) > 1 for rows in source.rows_of.values())
        columns = {name: source.column(name) for name in visits if varies}
        self.visits = {name: column for name, column in columns.items() if column is not None}

    def values(self, records: list[ParticipantRecord]) -> list[Cell | None]:
        return [self._value(record) for record in records]

    def _values(self, rows: list[int]) -> dict[float | str, Cell]:
        return {_code(cell.text): cell for row in rows if (cell := self.cells[row])}

    def _value(self, record: ParticipantRecord) -> Cell | None:
        spellings = self.matcher.candidates(record.person)
        if len(spellings) > 1:
            raise InputError(
                f'{self.source.table.path}: the id "{record.person}" could be any of {some(spellings)}. '
                "Spell the ids alike in all tables."
            )
        rows = [row for spelling in spellings for row in self.source.rows_of[spelling] if self.cells[row]]
        for name, column in self.visits.items():
            own = record.cells.get(name)
            listed = [own.text if own else "", *self.source.settings.where.get(name, ())]
            ranks = {row: rank for row in rows if (rank := visit_rank(column[row], listed)) is not None}
            rows = [row for row, rank in ranks.items() if rank == min(ranks.values())]
        values = list(self._values(rows).values())
        if len(values) > 1:
            name = self.source.table.columns[values[0].column]
            telling = [column for column in self.source.telling_columns(rows) if column != name]
            fix = f'Choose one with where = {{ {telling[0]} = "…" }}.' if telling else "Remove the wrong row."
            raise InputError(
                f"{values[0].place}: {record.person} has several values of {name} "
                f"({some(cell.text for cell in values)}). {fix}"
            )
        return values[0] if values else None
