"""A record for each scan, and its cell of a column: from its own row, another table or another visit."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from surfimaging.cohort.participants.column_names import VISIT_NAME, columns_named
from surfimaging.cohort.participants.ids import IdMatcher, loose
from surfimaging.cohort.participants.sources import Cell, Source, cell_value
from surfimaging.errors import InputError
from surfimaging.formats.tables import no_such_column
from surfimaging.wording import some

# A column counts as recorded once a person although this share of people have two values, as after a typo.
MOST_CHANGING = 0.1


@dataclass(eq=False, slots=True)
class ParticipantRecord:
    """One scan's worth of a participant's data."""

    person: str  # the id as the table spells it
    row: int  # in the main table
    session: tuple[str, ...] = ()  # the values of the pattern's other fields
    scans: tuple[Path, ...] | tuple[int] = ()  # a file for each view, or a place in a stack
    cells: dict[str, Cell | None] = field(default_factory=dict)
    other_visits: tuple[str, ...] = ()  # those that `visits` lists for this scan
    struck: bool = False  # listed under `exclude`

    @property
    def id(self) -> str:
        return "_".join((self.person, *self.session))

    def text(self, column: str) -> str:
        return cell.text if (cell := self.cells.get(column)) else ""


def group_by(
    records: list[ParticipantRecord], key: Callable[[ParticipantRecord], Hashable]
) -> list[list[ParticipantRecord]]:
    groups = defaultdict(list)
    for record in records:
        groups[key(record)].append(record)
    return list(groups.values())


def visit_rank(value: str, listed: Sequence[str]) -> int | None:
    """The place of a value in a list of visits, or None if it is not listed."""
    spelling = loose(value.rstrip("."))
    for rank, text in enumerate(listed):
        if loose(text.rstrip(".")) == spelling:
            return rank
    return None


def join_column(
    sources: list[Source],
    records: list[ParticipantRecord],
    name: str,
    setting: str,
    visit_columns: Sequence[str] = (),
    *,
    borrow: bool = False,
) -> list[Cell]:
    """Give each record its cell of this column, from the first table that has the column.

    The records hold their `visit_columns` already. With `borrow`, an empty cell is filled from another of
    the person's rows: one of a listed visit, or the only one with a value. Returns the cells so borrowed.
    """
    column, at_visit = _find_column(sources, name, setting, visit_columns)
    borrowed = []
    for record in records:
        cell = column.at(record, *at_visit) if at_visit else column.own(record)
        if cell is None and borrow and not at_visit and (cell := column.borrowed(record)):
            borrowed.append(cell)
        record.cells[name] = cell
    return borrowed


def _find_column(
    sources: list[Source], name: str, setting: str, visit_columns: Sequence[str]
) -> tuple["_Column", tuple[str, list[str]] | None]:
    """The column, and for a name such as "moca@SC|BL" the column of visits and the visits wanted."""
    base, _, wanted = (part.strip() for part in name.rpartition("@"))
    listed = [visit.strip() for visit in wanted.split("|")]
    at_visits = base and not any(name in source.table.columns for source in sources)
    holders = [source for source in sources if at_visits and source.table.find(base) is not None]
    held = []
    for source in holders:
        for visits in dict.fromkeys([*visit_columns, *columns_named(source.table, VISIT_NAME)]):
            values = list(dict.fromkeys(cell.text for cell in source.cells(visits) if cell))
            if any(visit_rank(value, listed) is not None for value in values):
                return _Column(source, base, visit_columns, sources[0]), (visits, listed)
            held += [f"{visits} holds {some(values)}"] if values else []
    for source in sources:
        if source.table.find(name) is not None:
            return _Column(source, name, visit_columns, sources[0]), None
    if holders:
        fix = "; ".join(held) or f'Name the column of visits in where, or call the column itself "{name}"'
        raise InputError(
            f'{holders[0].table.path}: no row is of the visit "{wanted}" ("{name}", {setting}). {fix}.'
        )
    raise no_such_column([source.table for source in sources], name, setting)


class _Column:
    """One column of one table, read for the people of the main table."""

    def __init__(self, source: Source, name: str, visit_columns: Sequence[str], main: Source) -> None:
        self.source, self.main, self.cells = source, main, source.cells(name)
        self.visit_columns = [column for column in visit_columns if source.table.find(column) is not None]

    def own(self, record: ParticipantRecord) -> Cell | None:
        """The value at the record's visit."""
        if self.source is self.main:
            return self.cells[record.row]
        # A table with one value a person, such as PPMI's demographics, holds for every visit.
        rows = self._rows(record)
        return self._single(record, self._at_listed_visits(record, rows) if self._changing else rows)

    def borrowed(self, record: ParticipantRecord) -> Cell | None:
        rows = self._rows(record)
        if self.source is self.main:
            # Another row of the same visit, such as one off medication, holds another measurement.
            elsewhere = [row for row in rows if self._visit(row) != self._visit(record.row)]
            if len(values := self._values(self._at_listed_visits(record, elsewhere))) == 1:
                return values[0]
        values = self._values(rows)
        return values[0] if len(values) == 1 and self._changing <= MOST_CHANGING else None

    def at(self, record: ParticipantRecord, visits: str, listed: list[str]) -> Cell | None:
        rows = self._first_listed(self._rows(record), visits, listed)
        for name in self.visit_columns:
            if len(rows) > 1:
                rows = self._first_listed(rows, name, self._listed(record, name)) or rows
        return self._single(record, rows)

    @cached_property
    def _matcher(self) -> IdMatcher:
        return IdMatcher(self.main.rows_of, self.source.rows_of)

    @cached_property
    def _changing(self) -> float:
        """The share of those with several rows who have several values."""
        several = [rows for rows in self.source.rows_of.values() if len(rows) > 1]
        return sum(len(self._values(rows)) > 1 for rows in several) / max(1, len(several))

    def _rows(self, record: ParticipantRecord) -> list[int]:
        """The person's rows that have a value."""
        spellings = [record.person] if self.source is self.main else self._matcher.candidates(record.person)
        if len(spellings) > 1:
            raise InputError(
                f'{self.source.table.path}: the id "{record.person}" could be any of {some(spellings)}. '
                "Spell the ids alike in all tables."
            )
        return [row for spelling in spellings for row in self.source.rows_of[spelling] if self.cells[row]]

    def _text(self, row: int, column: str) -> str:
        return cell.text if (cell := self.source.cells(column)[row]) else ""

    def _visit(self, row: int) -> list[str]:
        return [self._text(row, column) for column in self.visit_columns]

    def _listed(self, record: ParticipantRecord, column: str) -> list[str]:
        return [record.text(column), *record.other_visits, *self.source.settings.where.get(column, ())]

    def _at_listed_visits(self, record: ParticipantRecord, rows: list[int]) -> list[int]:
        for column in self.visit_columns:
            rows = self._first_listed(rows, column, self._listed(record, column))
        return rows

    def _first_listed(self, rows: list[int], column: str, listed: list[str]) -> list[int]:
        ranks = {
            row: rank for row in rows if (rank := visit_rank(self._text(row, column), listed)) is not None
        }
        first = min(ranks.values(), default=None)
        return [row for row, rank in ranks.items() if rank == first]

    def _values(self, rows: list[int]) -> list[Cell]:
        cells = [cell for row in rows if (cell := self.cells[row])]
        return list({cell_value(cell.text): cell for cell in cells}.values()) if len(cells) > 1 else cells

    def _single(self, record: ParticipantRecord, rows: list[int]) -> Cell | None:
        values = self._values(rows)
        if len(values) > 1:
            name = self.source.table.columns[values[0].column]
            telling = [column for column in self.source.telling_columns(rows) if column != name]
            fix = f'Choose one with where = {{ {telling[0]} = "…" }}.' if telling else "Remove the wrong row."
            raise InputError(
                f"{values[0].place}: {record.person} has several values of {name} "
                f"({some(cell.text for cell in values)}). {fix}"
            )
        return values[0] if values else None
