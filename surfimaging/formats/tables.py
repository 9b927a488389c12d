"""A table with named columns, from any format of cells."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path

from surfimaging.errors import Finding, InputError
from surfimaging.formats.interface import ReadOptions
from surfimaging.formats.limits import MAX_CELLS, require_within
from surfimaging.formats.numbers import Decimal, doubtful_number, proven_decimal
from surfimaging.formats.registry import read_sheets
from surfimaging.formats.table_files.sheet import SPACES, TYPED, CellSheet
from surfimaging.formats.text import fold
from surfimaging.wording import some, suggestion

MOST_TITLE_ROWS = 30


@dataclass(frozen=True, eq=False)
class Table:
    """Every row has a text cell for each column."""

    path: Path
    columns: list[str]
    rows: list[list[str]]
    lines: list[int]
    delimiter: str
    options: ReadOptions
    findings: tuple[Finding, ...] = ()  # what the reader noticed

    def find(self, name: str) -> int | None:
        """The column of this name; failing that, the one that differs only in case, spaces or punctuation."""
        for spelling in (str.strip, fold):
            found = [
                i for i, column in enumerate(self.columns) if column and spelling(column) == spelling(name)
            ]
            if len(found) > 1 and any(row[i] != row[found[0]] for i in found for row in self.rows):
                raise InputError(f'{self.path} has {len(found)} columns called "{name}". Rename all but one.')
            if found:
                return found[0]
        return None

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def decimal(self, column: int) -> Decimal:
        """The column's decimal sign: as the manifest says, as the column proves, or as its table proves."""
        cells = self.cells(column)
        if known := self.options.decimal or proven_decimal(cells):
            return known
        doubtful = doubtful_number(cells, self.delimiter)
        if doubtful is None:
            return "."
        # Text cells of a workbook follow no convention of the number cells beside them.
        if self.delimiter != TYPED and self._table_decimal:
            return self._table_decimal
        raise InputError(
            f'{self.path}, line {self.lines[cells.index(doubtful)]}: "{doubtful}" in column '
            f'"{self.columns[column]}" may hold decimals or thousands. '
            f'Set decimal = "," or decimal = "." under [{self.options.section}].'
        )

    @cached_property
    def _table_decimal(self) -> Decimal | None:
        proven = {proven_decimal(self.cells(column)) for column in range(len(self.columns))} - {None}
        return proven.pop() if len(proven) == 1 else None


def no_such_column(tables: list[Table], name: str, setting: str) -> InputError:
    columns = list(dict.fromkeys(chain.from_iterable(filter(None, table.columns) for table in tables)))
    return InputError(
        f'{some(table.path for table in tables)}: there is no column "{name}" ({setting}).'
        f"{suggestion(name, columns)} The columns are {some(columns, 30)}."
    )


def read_table(path: Path, expected: Collection[str], options: ReadOptions) -> Table:
    """Read a table. `expected` holds likely column names, which tell the header from a title above it."""
    return as_table(path, read_sheet(path, expected, options), expected, options)


def read_sheet(path: Path, expected: Collection[str], options: ReadOptions) -> CellSheet:
    return _choose_sheet(path, read_sheets(path, options), expected, options)


def as_table(path: Path, sheet: CellSheet, expected: Collection[str], options: ReadOptions) -> Table:
    top = _header_row(sheet, expected)
    columns = sheet.rows[top]
    # Tables that were pasted one under another repeat their header.
    body = [
        (n, row)
        for n, row in zip(sheet.lines[top + 1 :], sheet.rows[top + 1 :], strict=True)
        if row != columns
    ]
    if not body:
        raise InputError(f"{path} has a header but no rows.")
    if sheet.delimiter in ("\t", SPACES) and all(len(row) == len(columns) + 1 and row[-1] for _, row in body):
        columns = ["", *columns]  # R's write.table gives the row names no heading
    width = len(columns)
    require_within(MAX_CELLS, len(body) * width, "cells", path)
    named = max(i for i, column in enumerate(columns) if column) + 1
    for line, row in body:
        overfull = sheet.delimiter != TYPED and len(row) > width and any(row[named:])
        if overfull or (sheet.delimiter == SPACES and len(row) < width):
            raise InputError(
                f"{path}, line {line}: there are {len(row)} cells under {width} headings. "
                "Put quotation marks around cells that contain the delimiter, and leave no cell out."
            )
    rows = [(row + [""] * (width - len(row)))[:width] for _, row in body]
    return Table(path, columns, rows, [line for line, _ in body], sheet.delimiter, options, sheet.findings)


def _expected_in(row: list[str], expected: Collection[str]) -> int:
    return len({fold(cell) for cell in row if cell} & {fold(name) for name in expected})


def _header_row(sheet: CellSheet, expected: Collection[str]) -> int:
    """Of the first rows that are about as full as most, the one with the most expected names."""
    filled = [sum(map(bool, row)) for row in sheet.rows[:200]]
    usual = Counter(filled).most_common(1)[0][0]
    least = 1 if usual == 1 else max(2, usual / 2)
    full = [i for i, n in enumerate(filled[:MOST_TITLE_ROWS]) if n >= least] or [0]
    return max(full, key=lambda i: _expected_in(sheet.rows[i], expected))


def _choose_sheet(
    path: Path, sheets: list[CellSheet], expected: Collection[str], options: ReadOptions
) -> CellSheet:
    if len(sheets) == 1:
        return sheets[0]
    if options.sheet is not None:
        best = [sheet for sheet in sheets if fold(sheet.name) == fold(options.sheet)]
    else:
        scores = [_expected_in(sheet.rows[_header_row(sheet, expected)], expected) for sheet in sheets]
        best = [sheet for sheet, score in zip(sheets, scores, strict=True) if score == max(scores)]
    if len(best) != 1:
        raise InputError(
            f"{path} has several sheets: {some(sheet.name for sheet in sheets)}. "
            f'Name one of them with sheet = "…" under [{options.section}].'
        )
    return best[0]
