"""A user's own atlas: a table of regions, a lookup table, or a plain list of names."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from surfimaging.atlas.regions import Atlas, builtin_atlas, find_region
from surfimaging.errors import Finding, InputError
from surfimaging.formats.interface import ReadOptions
from surfimaging.formats.limits import MAX_REGIONS, require_within
from surfimaging.formats.numbers import is_missing, is_number, parse_number
from surfimaging.formats.raw_matrix import told_apart
from surfimaging.formats.region_lists import columns
from surfimaging.formats.region_lists.headless import read_listing
from surfimaging.formats.region_lists.sides import side_in, sides_of
from surfimaging.formats.table_files.sheet import SPACES, CellSheet
from surfimaging.formats.tables import Table, as_table, read_sheet
from surfimaging.formats.text import fold
from surfimaging.wording import some

HEADINGS = (*columns.NAME_COLUMNS, *columns.INDEX_COLUMNS, *columns.AXIS_COLUMNS[0])
# What lists call label 0, without case and punctuation.
BACKGROUND = re.compile(
    r"|bg|none|null|air|void|empty|exterior|out(side.*)?|non?(label|brain|region|roi)|not(label|inatlas).*"
    r"|un(known|assigned|classified|label+ed|defined).*|background.*|clearlabel|medialwall"
)
FURTHEST_MM = 130


@dataclass(frozen=True, eq=False)
class Regions:
    """An atlas, with the label numbers by which files may refer to its regions."""

    atlas: Atlas
    numbers: tuple[int, ...] | None = None
    findings: tuple[Finding, ...] = ()  # what the reader noticed
    had_background: bool = False  # the table listed it first, so a matrix may have a row for it


def read_region_table(path: Path, options: ReadOptions) -> Regions:
    table, headed = _read(path, options)
    findings = list(table.findings)
    names = table.cells(columns.name_column(table))
    numbers = columns.label_numbers(table, may_repeat=not headed)
    rows = _rows_in_matrix_order(path, names, numbers, findings)
    require_within(MAX_REGIONS, len(rows), "regions", path)
    if not rows:
        raise InputError(f"{path} lists no regions.")
    if nameless := [table.lines[row] for row in rows if not names[row]]:
        raise InputError(f"{path}, line {nameless[0]}: the region has no name.")
    atlas = named_atlas(path.name, [names[row] for row in rows])
    if (column := columns.long_name_column(table)) is not None:
        labels = [table.rows[row][column].replace("_", " ") for row in rows]
        if all(labels) and len(set(labels)) >= columns.MOSTLY * len({names[row] for row in rows}):
            atlas = replace(atlas, labels=told_apart(labels))
    if (column := columns.side_column(table)) is not None:
        atlas = _with_sides(atlas, [side_in(table.rows[row][column]) for row in rows], findings)
    if (points := _coordinates(table, rows)) is not None:
        atlas = placed(atlas, points, path.name, findings)
    return Regions(
        atlas,
        tuple(numbers[row] for row in rows) if numbers else None,
        tuple(findings),
        had_background=0 not in rows,
    )


def named_atlas(source: str, names: list[str]) -> Atlas:
    """An atlas from names alone. Desikan-Killiany regions bring their readable labels and centroids."""
    unique = told_apart(names)
    built_in = [builtin_atlas("dk84-mrtrix"), builtin_atlas("dk84-ventraldc")]
    known = [
        next(((a, row) for a in built_in if (row := find_region(n, a)) is not None), None) for n in unique
    ]
    # A few shared names, such as "Left Thalamus", do not make another atlas this one.
    if sum(map(bool, known)) < 0.8 * len(names):
        return Atlas(source, unique, tuple(name.replace("_", " ") for name in unique), sides_of(unique))
    labels = told_apart(
        [hit[0].labels[hit[1]] if hit else name for hit, name in zip(known, unique, strict=True)]
    )
    centroids = [
        hit[0].coordinates[hit[1]] if hit and hit[0].coordinates is not None else [np.nan] * 3
        for hit in known
    ]
    return Atlas(source, unique, labels, sides_of(unique), np.array(centroids))


def placed(atlas: Atlas, points: np.ndarray, source: str, findings: list[Finding]) -> Atlas:
    """The atlas with these coordinates, if they can be MNI millimetres. Adds to `findings` what is amiss."""
    located = np.isfinite(points).all(axis=1)
    x = points[:, 0]
    mirrored = [
        (side == "L") == (x[row] > 0)
        for row, side in enumerate(atlas.hemispheres)
        if side and abs(x[row]) > 5
    ]
    if not located.any() or np.abs(points[located]).max() > FURTHEST_MM or (points[located] >= 0).all():
        doubt = "are they voxel indices?"
    elif len(mirrored) >= 10 and 0.25 < np.mean(mirrored) < 0.75:
        doubt = "x does not tell left from right"
    else:
        if sum(mirrored) > len(mirrored) / 2:
            message = (
                f"In {source}, regions named left have positive x, so figures would be mirrored. In MNI "
                "space left is negative: change the sign of x (and of y, if the coordinates are LPS)."
            )
            findings.append(Finding("error", "left-right", message))
        return replace(atlas, coordinates=np.where(located[:, None], points, np.nan))
    message = f"The coordinates in {source} are not MNI millimetres ({doubt}), and are not used."
    findings.append(Finding("warning", "coordinates", message))
    return atlas


def _read(path: Path, options: ReadOptions) -> tuple[Table, bool]:
    """The table, and whether its file has a header."""
    sheet = read_sheet(path, HEADINGS, options)
    if _has_header(sheet):
        return as_table(path, sheet, HEADINGS, options), True
    numbered = [
        (line, row) for line, row in zip(sheet.lines, sheet.rows, strict=True) if not row[0].startswith("#")
    ]
    if numbered and fold("".join(numbered[0][1])) in map(fold, columns.NAME_COLUMNS):
        del numbered[0]
    require_within(10 * MAX_REGIONS, len(numbered), "lines", path)
    listing = read_listing(CellSheet.of(numbered, sheet.delimiter)) if numbered else None
    if listing is None or not _are_names(listing.columns["name"]):
        raise InputError(
            f'{path} has no column of region names. Give it a header row with "name", and if you have them, '
            '"index", "x", "y" and "z".'
        )
    rows = [list(row) for row in zip(*listing.columns.values(), strict=True)]
    return Table(
        path, list(listing.columns), rows, listing.lines, sheet.delimiter, options, sheet.findings
    ), False


def _are_names(names: list[str]) -> bool:
    """Lines whose columns were not told apart come out as numbers alone, or with their coordinates."""
    garbled = [
        not re.search(r"[^\W\d]", name) or len(re.findall(r"\d\.\d+\s", f"{name} ")) > 2 for name in names
    ]
    return sum(garbled) <= len(names) / 2


def _has_header(sheet: CellSheet) -> bool:
    known = {fold(name) for name in HEADINGS}
    header = next((row for row in sheet.rows[:30] if any(fold(cell) in known for cell in row)), None)
    if header is None:  # headings of the table's own stand above numbers
        first, *rest = sheet.rows
        wordy = (
            len(first) > 1
            and all(first[1:])
            and not first[0].startswith("#")
            and not any(map(is_number, first))
        )
        return bool(
            wordy and rest and all(len(row) == len(first) and any(map(is_number, row)) for row in rest)
        )
    if sheet.delimiter != SPACES:
        return len(sheet.rows) > 1 and not any(map(is_number, header))
    # Names with spaces, one a line, only look like columns.
    headings = sum(fold(cell) in known for cell in header)
    even = all(len(row) - len(header) in (0, 1) for row in sheet.rows[-5:])
    numbers = any(map(is_number, sheet.rows[-1]))
    titled = headings > 1 or "name" in map(fold, header) or (even and numbers)
    return titled and not (len(header) == 1 or header[0].startswith("#") or any(map(is_number, header)))


def _rows_in_matrix_order(
    path: Path, names: list[str], numbers: list[int] | None, findings: list[Finding]
) -> list[int]:
    if numbers is None:
        return list(range(fold(names[0]) == "background", len(names)))
    row_of: dict[int, int] = {}
    for row, number in enumerate(numbers):
        if number or not BACKGROUND.fullmatch(fold(names[row])):
            row_of.setdefault(number, row)
    ascending = sorted(row_of)
    if list(row_of) == ascending:
        return list(row_of.values())
    if ascending[0] <= 1 and ascending[-1] - ascending[0] == len(ascending) - 1:
        message = f"The regions of {path.name} were put in the order of their index."
        findings.append(Finding("note", "region-table", message))
        return [row_of[number] for number in ascending]
    message = (
        f"The indices in {path.name} have gaps and are not sorted. Its lines, not its indices, were taken as "
        "the order of the matrix rows; sort the table if that is wrong."
    )
    findings.append(Finding("warning", "region-table", message))
    return list(row_of.values())


def _with_sides(atlas: Atlas, stated: list[str | None], findings: list[Finding]) -> Atlas:
    """A side that the table states counts for more than the one in the name."""
    pairs = list(zip(stated, atlas.hemispheres, strict=True))
    if crossed := [name for name, pair in zip(atlas.names, pairs, strict=True) if set(pair) == {"L", "R"}]:
        message = (
            f"In {atlas.name}, the column of sides contradicts the names {some(crossed, 4)}. Correct one."
        )
        findings.append(Finding("warning", "region-sides", message))
    return replace(atlas, hemispheres=tuple(named if side is None else side for side, named in pairs))


def _coordinates(table: Table, rows: list[int]) -> np.ndarray | None:
    if (axes := columns.axis_columns(table)) is None:
        return None
    coordinates = np.full((len(rows), 3), np.nan)
    for axis, column in enumerate(axes):
        decimal = table.decimal(column)
        for place, row in enumerate(rows):
            cell = table.rows[row][column]
            value = np.nan if is_missing(cell) else parse_number(cell, decimal)
            if value is None:
                raise InputError(
                    f'{table.path}, line {table.lines[row]}: the coordinate "{cell}" is not a number.'
                )
            coordinates[place, axis] = value
    return coordinates
