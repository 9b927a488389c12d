"""A user's own atlas: a table of regions, a lookup table, or a plain list of names."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from surfimaging.atlas.regions import Atlas, builtin_atlas, find_region
from surfimaging.errors import Finding, InputError
from surfimaging.formats.interface import ReadOptions
from surfimaging.formats.limits import MAX_REGIONS, require_within
from surfimaging.formats.numbers import is_missing, is_number, parse_number
from surfimaging.formats.raw_matrix import label_number, told_apart
from surfimaging.formats.table_files.sheet import SPACES, CellSheet
from surfimaging.formats.tables import Table, as_table, read_sheet
from surfimaging.formats.text import fold
from surfimaging.ledger import Ledger
from surfimaging.wording import some

NAME_COLUMNS = (
    "name",
    "region",
    "region_name",
    "roi_name",
    "label_name",
    "label",
    "labels",
    "roi",
    "node",
    "parcel",
)
INDEX_COLUMNS = ("index", "id", "roi_label", "label_id", "number", "label", "roi", "node")
SIDE_COLUMNS = ("hemisphere", "hemi", "side")
AXIS_COLUMNS = (("x", "y", "z"), ("x_mni", "y_mni", "z_mni"), ("mni_x", "mni_y", "mni_z"), ("R", "A", "S"))
BACKGROUND = {"", "unknown", "background", "none", "unassigned", "clearlabel"}
SIDES = {"l": "L", "lh": "L", "left": "L", "r": "R", "rh": "R", "right": "R"}
FURTHEST_MM = 130


@dataclass(frozen=True, eq=False)
class Regions:
    """An atlas, with the label numbers by which files may refer to its regions."""

    atlas: Atlas
    numbers: tuple[int, ...] | None = None
    findings: tuple[Finding, ...] = ()  # what the reader noticed


def read_region_table(path: Path, form: ReadOptions, ledger: Ledger | None = None) -> Regions:
    table, ledger = _read(path, form), ledger or Ledger()
    ledger.add(table.findings)
    name_column, numbers = _name_column(table), _numbers(table)
    rows = _rows_in_matrix_order(table, name_column, numbers, ledger)
    require_within(MAX_REGIONS, len(rows), "regions", path)
    if len(rows) < 2:
        raise InputError(f"{path} lists fewer than two regions.")
    if nameless := [table.lines[row] for row in rows if not table.rows[row][name_column]]:
        raise InputError(f"{path}, line {nameless[0]}: the region has no name.")
    atlas = named_atlas(path.name, [table.rows[row][name_column] for row in rows])
    side_column = _first_column(table, SIDE_COLUMNS)
    sides = (
        atlas.hemispheres
        if side_column is None
        else [SIDES.get(fold(table.rows[r][side_column]), "") for r in rows]
    )
    coordinates = _coordinates(table, rows, ledger)
    if coordinates is not None:
        _check_sides(path, list(sides), coordinates, ledger)
    atlas = Atlas(
        atlas.name,
        atlas.names,
        atlas.labels,
        tuple(sides),
        atlas.coordinates if coordinates is None else coordinates,
    )
    return Regions(atlas, tuple(numbers[row] for row in rows) if numbers else None, tuple(ledger.findings))


def named_atlas(source: str, names: list[str]) -> Atlas:
    """An atlas from names alone. Desikan-Killiany regions bring their readable labels and centroids."""
    unique = told_apart(names)
    built_in = [builtin_atlas("dk84-mrtrix"), builtin_atlas("dk84-ventraldc")]
    known = [
        next(((a, row) for a in built_in if (row := find_region(n, a)) is not None), None) for n in unique
    ]
    # A few shared names, such as "Left Thalamus", do not make another atlas this one.
    if sum(map(bool, known)) < 0.8 * len(names):
        return Atlas(
            source, unique, tuple(name.replace("_", " ") for name in unique), tuple(map(_side_of, unique))
        )
    labels = told_apart(
        [hit[0].labels[hit[1]] if hit else name for hit, name in zip(known, unique, strict=True)]
    )
    centroids = [
        hit[0].coordinates[hit[1]] if hit and hit[0].coordinates is not None else [np.nan] * 3
        for hit in known
    ]
    return Atlas(source, unique, labels, tuple(map(_side_of, unique)), np.array(centroids))


def _side_of(name: str) -> str:
    sides = {SIDES[word] for word in re.split(r"[\W_]+", name.casefold()) if word in SIDES}
    return sides.pop() if len(sides) == 1 else ""


def _read(path: Path, form: ReadOptions) -> Table:
    expected = [*NAME_COLUMNS, *INDEX_COLUMNS, *AXIS_COLUMNS[0]]
    sheet = read_sheet(path, expected, form)
    known = {fold(name) for name in NAME_COLUMNS}
    kept = [
        (line, row) for line, row in zip(sheet.lines, sheet.rows, strict=True) if not row[0].startswith("#")
    ]
    headed = any(fold(cell) in known for row in sheet.rows[:30] for cell in row) and not _is_listing(
        sheet, known
    )
    if headed or not kept:
        return as_table(path, sheet, expected, form)
    rows = [_headless_row(row, sheet.delimiter) for _, row in kept]
    if not all(rows):
        raise InputError(
            f'{path} has no column of region names. Give it a header row with "name", and if you have them, '
            '"index", "x", "y" and "z".'
        )
    if [fold(name) for _, name in rows[:1]] in ([name] for name in known):
        kept, rows = kept[1:], rows[1:]
    return Table(
        path, ["index", "name"], rows, [line for line, _ in kept], sheet.delimiter, form, sheet.findings
    )


def _is_listing(sheet: CellSheet, known: set[str]) -> bool:
    """Names with spaces, one a line, only look like columns."""
    if sheet.delimiter != SPACES:
        return False
    header = next(row for row in sheet.rows if any(fold(cell) in known for cell in row))
    return len(header) == 1 or header[0].startswith("#") or any(map(is_number, header))


def _headless_row(row: list[str], delimiter: str) -> list[str]:
    """Index and name from "17 Left-Hippocampus 220 216 20 0", "1 L.BSTS ctx-lh-bankssts …" or a bare name."""
    cells = [cell for cell in row if cell]
    if label_number(cells[0]) is None or len(cells) == 1:
        return ["", " ".join(cells)] if delimiter == SPACES or len(cells) == 1 else []
    words = [cell for cell in cells[1:] if not is_number(cell)]
    coloured = len(cells) - len(words) > 3
    return [cells[0], words[-1] if coloured else " ".join(words)] if words else []


def _first_column(table: Table, names: tuple[str, ...]) -> int | None:
    return next((column for name in names if (column := table.find(name)) is not None), None)


def _name_column(table: Table) -> int:
    found = [column for name in NAME_COLUMNS if (column := table.find(name)) is not None]
    if not found:
        raise InputError(
            f'{table.path} needs a column called "name". Its columns are {some(table.columns, 20)}.'
        )
    return next((column for column in found if not all(map(is_number, table.cells(column)))), found[0])


def _numbers(table: Table) -> list[int] | None:
    for name in INDEX_COLUMNS:
        if (column := table.find(name)) is not None:
            numbers = [number for cell in table.cells(column) if (number := label_number(cell)) is not None]
            if len(numbers) == len(table.rows):
                return numbers
    return None


def _rows_in_matrix_order(
    table: Table, name_column: int, numbers: list[int] | None, ledger: Ledger
) -> list[int]:
    if numbers is None:
        return list(range(len(table.rows)))
    row_of: dict[int, int] = {}
    for row, number in enumerate(numbers):  # lookup tables repeat an index for another spelling
        if number or fold(table.rows[row][name_column]) not in BACKGROUND:
            row_of.setdefault(number, row)
    ascending = sorted(row_of)
    if list(row_of) == ascending:
        return list(row_of.values())
    if ascending[0] <= 1 and ascending[-1] - ascending[0] == len(ascending) - 1:
        ledger.note("region-table", f"The regions of {table.path.name} were put in the order of their index.")
        return [row_of[number] for number in ascending]
    ledger.warn(
        "region-table",
        f"The indices in {table.path.name} have gaps and are not sorted. Its lines, not its indices, were "
        "taken as the order of the matrix rows; sort the table if that is wrong.",
    )
    return list(row_of.values())


def _coordinates(table: Table, rows: list[int], ledger: Ledger) -> np.ndarray | None:
    found = ([table.find(name) for name in names] for names in AXIS_COLUMNS)
    columns = next(([c for c in trio if c is not None] for trio in found if None not in trio), None)
    if columns is None:
        return None
    coordinates = np.full((len(rows), 3), np.nan)
    for axis, column in enumerate(columns):
        decimal = table.decimal(column)
        for place, row in enumerate(rows):
            cell = table.rows[row][column]
            value = np.nan if is_missing(cell) else parse_number(cell, decimal)
            if value is None:
                raise InputError(
                    f'{table.path}, line {table.lines[row]}: the coordinate "{cell}" is not a number.'
                )
            coordinates[place, axis] = value
    located = coordinates[np.isfinite(coordinates).all(axis=1)]
    if not len(located) or np.abs(located).max() > FURTHEST_MM or (located >= 0).all():
        ledger.warn(
            "coordinates",
            f"The coordinates in {table.path.name} are not MNI millimetres (are they voxel indices?), and "
            "are not used.",
        )
        return None
    return np.where(np.isfinite(coordinates).all(axis=1, keepdims=True), coordinates, np.nan)


def _check_sides(path: Path, sides: list[str], coordinates: np.ndarray, ledger: Ledger) -> None:
    lateral = [(side, x) for side, x in zip(sides, coordinates[:, 0], strict=True) if side and abs(x) > 5]
    if sum((side == "L") == (x > 0) for side, x in lateral) > len(lateral) / 2:
        ledger.error(
            "left-right",
            f"In {path.name}, regions named left have positive x, so figures would be mirrored. In MNI "
            "space left is negative: change the sign of x (and of y, if the coordinates are LPS).",
        )
