"""Matrices and edge lists in delimited text or a workbook."""

from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from surfimaging.errors import InputError
from surfimaging.formats.files import read_bytes
from surfimaging.formats.interface import ReadOptions
from surfimaging.formats.limits import MAX_REGIONS, MAX_TEXT_BYTES, require_within
from surfimaging.formats.matrix_files.container import Container
from surfimaging.formats.matrix_files.edge_vectors import edge_places, side_of
from surfimaging.formats.numbers import (
    Decimal,
    doubtful_number,
    is_missing,
    is_number,
    parse_number,
    proven_decimal,
)
from surfimaging.formats.raw_matrix import EdgeList, Matrix, Raw, choose_measure, is_counting, label_number
from surfimaging.formats.table_files.sheet import SPACES, CellSheet
from surfimaging.formats.text import fold
from surfimaging.wording import count, some

NODE_COLUMNS = (
    ("source", "target"), ("from", "to"), ("i", "j"), ("node1", "node2"), ("regiona", "regionb"),
    ("region1", "region2"), ("roi1", "roi2"), ("row", "col"),
)  # fmt: skip
MOST_TITLE_ROWS = 5


@dataclass(frozen=True)
class _Grid:
    """The rows of a sheet, all of one length."""

    path: Path
    rows: list[list[str]]
    lines: list[int]
    delimiter: str
    decimal: Decimal | None

    def numbers(self, top: int, columns: slice) -> np.ndarray:
        """The values from row `top` down. Empty cells and words for "missing" are NaN."""
        block = [row[columns] for row in self.rows[top:]]
        if self.delimiter != ";" and self.decimal != ",":
            try:
                return np.array(block, dtype=float)
            except ValueError:
                pass  # there are gaps, words or decimal commas: read cell by cell
        spellings = dict.fromkeys(chain.from_iterable(block))
        decimal = self.decimal or proven_decimal(spellings)
        if decimal is None and (doubtful := doubtful_number(spellings, self.delimiter)):
            raise InputError(
                f'{self._place(doubtful, top)}: "{doubtful}" may hold decimals or thousands. '
                'Set decimal = "," or decimal = "." under [connectomes].'
            )
        value_of = {
            cell: np.nan if is_missing(cell) else parse_number(cell, decimal or ".") for cell in spellings
        }
        if bad := [cell for cell, value in value_of.items() if value is None]:
            raise InputError(f'{self._place(bad[0], top)}: "{bad[0][:40]}" is not a number.')
        return np.array([[value_of[cell] for cell in row] for row in block], dtype=float)

    def _place(self, cell: str, top: int) -> str:
        line = next(line for line, row in zip(self.lines[top:], self.rows[top:], strict=True) if cell in row)
        return f"{self.path}, line {line}"


def from_sheets(path: Path, sheets: list[CellSheet], key: str | None, options: ReadOptions) -> Raw:
    sheet = _without_title(_choose_sheet(path, sheets, key))
    if sheet.rows[0][:2] == ["data", "data"] and len(sheet.rows) > 2:
        # DSI Studio's connectogram has a row and a column of sums before the names.
        sheet = CellSheet([row[1:] or [""] for row in sheet.rows[1:]], sheet.lines[1:], sheet.delimiter)
    grid = _Grid(path, _rectangle(path, sheet), sheet.lines, sheet.delimiter, options.decimal)
    height, width = len(grid.rows), len(grid.rows[0])
    if nodes := _node_columns(grid.rows[0]):
        return _edge_table(grid, nodes, key)
    if width in (2, 3) and height > width + 1:
        return _edge_list(grid)
    if min(height, width) == 1 and side_of(height * width):
        places = edge_places(height * width, options.edge_order, str(path))
        return Matrix(str(path), grid.numbers(0, slice(None)).ravel()[places])
    require_within(MAX_REGIONS + 1, min(height, width), "rows", path)
    return _matrix(grid)


def plain_matrix(path: Path, options: ReadOptions) -> np.ndarray | None:
    """Most files are a bare square of numbers, which NumPy's parser reads five times faster."""
    content = read_bytes(path, MAX_TEXT_BYTES)
    gaps = set(content.translate(None, b"0123456789.eE+-\r\n"))
    lines = content.splitlines()
    if options.decimal == "," or not (gaps == set(b",") or gaps <= set(b" \t")) or not content.strip():
        return None
    if not 3 < len(lines) <= MAX_REGIONS or len(content) > 30 * len(lines) ** 2 or b"\t\t" in content:
        return None
    try:
        values = np.loadtxt(lines, delimiter="," if gaps == set(b",") else None, ndmin=2)
    except ValueError:
        return None
    may_have_labels = (
        len(np.unique(values[0, 1:])) == len(values) - 1 and (values[0] == values[0].round()).all()
    )
    return values if values.shape == (len(lines),) * 2 and not may_have_labels else None


def edge_vectors(path: Path, sheets: list[CellSheet], key: str | None, options: ReadOptions) -> Container:
    """A table with a row of edges for each person, with or without a header and a first column of ids."""
    sheet = _choose_sheet(path, sheets, key)
    grid = _Grid(path, _rectangle(path, sheet), sheet.lines, sheet.delimiter, options.decimal)
    width = len(grid.rows[0])
    left = int(side_of(width) is None)
    if side_of(width - left) is None or len(grid.rows) < 2:
        raise InputError(
            f"{path} is not a stack: neither a .mat, .npy or .npz file, nor a table with a row of "
            'edges for each person. For a file a participant, use files = "…".'
        )
    first = grid.rows[0][left:]
    top = int(any(map(_is_word, first)) or is_counting(first))
    ids = {"ids": np.array([row[0] for row in grid.rows[top:]])} if left else {}
    return Container.of(path, "a table of edges", {"": grid.numbers(top, slice(left, None)), **ids})


def _choose_sheet(path: Path, sheets: list[CellSheet], key: str | None) -> CellSheet:
    if key is None:
        named = [
            sheet for sheet in sheets if sum(map(is_number, chain(*sheet.rows[:9]))) > 3 or len(sheets) == 1
        ]
    else:
        named = [sheet for sheet in sheets if len(sheets) == 1 or fold(sheet.name) == fold(key)]
    if len(named) != 1:
        raise InputError(
            f'{path} has the sheets {some(sheet.name for sheet in sheets)}. Name one with key = "…" under '
            "[connectomes]."
        )
    return named[0]


def _is_word(cell: str) -> bool:
    return not is_missing(cell) and not is_number(cell)


def _without_title(sheet: CellSheet) -> CellSheet:
    """Skip leading rows of a few words."""
    width = max(map(len, sheet.rows))
    top = 0
    for row in sheet.rows[: min(MOST_TITLE_ROWS, len(sheet.rows) - 1)]:
        if sum(map(bool, row)) > max(1, width / 2) or not any(map(_is_word, row)) or width < 3:
            break
        top += 1
    return CellSheet(sheet.rows[top:], sheet.lines[top:], sheet.delimiter)


def _rectangle(path: Path, sheet: CellSheet) -> list[list[str]]:
    """Rows of equal length, without the empty columns that follow the data."""
    rows = sheet.rows
    if not sheet.delimiter:  # a worksheet's table may start in any column
        margin = min(next(i for i, cell in enumerate(row) if cell) for row in rows)
        rows = [row[margin:] for row in rows]
    if not all(row[-1] for row in rows):
        used = max(max((i + 1 for i, cell in enumerate(row) if cell), default=0) for row in rows)
        rows = [row[:used] for row in rows]
    lengths = [len(row) for row in rows]
    width = max(lengths)
    if len(rows) > 1 and lengths[0] == width - 1 and set(lengths[1:]) == {width}:
        return [["", *rows[0]], *rows[1:]]  # R's write.table leaves the corner out
    # A workbook has no cell where nothing was typed, and a lower triangle may stop at the diagonal.
    if not sheet.delimiter or lengths == list(range(1, len(rows) + 1)):
        return [row + [""] * (width - len(row)) for row in rows]
    usual = lengths[len(lengths) // 2]
    for line, length in zip(sheet.lines, lengths, strict=True):
        if length != usual:
            between = "spaces" if sheet.delimiter == SPACES else repr(sheet.delimiter)
            raise InputError(
                f"{path}, line {line}: {count(length, 'value')} between {between}, where other lines have "
                f"{usual}. The file may be cut off, or may not be a matrix."
            )
    return rows


def _matrix(grid: _Grid) -> Matrix:
    first_row, first_column = grid.rows[0], [row[0] for row in grid.rows]
    height, width = len(first_column), len(first_row)
    if min(height, width) < 2 or abs(height - width) > 1:
        raise _not_square(grid)
    if height == width:
        top = left = int(_has_labels(first_row, first_column))
    else:
        top, left = (1, 0) if height > width else (0, 1)
        # Without this, a matrix that has lost its last row would lose its first column too.
        labels, others = (first_row, first_column) if top else (first_column, first_row)
        if not _are_labels(labels) or sum(map(_is_word, others)) > len(others) / 2:
            raise _not_square(grid)
    values = grid.numbers(top, slice(left, None))
    labelled = [
        labels for labels, present in ((first_row[left:], top), (first_column[top:], left)) if present
    ]
    named = [labels for labels in labelled if not is_counting(labels)]
    if len(named) == 2:
        values = values[:, _column_order(grid.path, *named)]
    return Matrix(str(grid.path), values, tuple(named[-1]) if named else None)


def _are_labels(cells: list[str]) -> bool:
    """Mostly words, or whole numbers that all differ."""
    numbers = {label_number(cell) for cell in cells}
    return sum(map(_is_word, cells)) > len(cells) / 2 or (None not in numbers and len(numbers) == len(cells))


def _has_labels(first_row: list[str], first_column: list[str]) -> bool:
    """Whether a square grid spends its first row and column on labels."""
    if not (_are_labels(first_row[1:]) and _are_labels(first_column[1:])):
        return False
    corner = first_row[0]
    if any(map(_is_word, first_row)):
        return True
    # A matrix with a blank diagonal has a blank corner too, and its first row may be distinct counts.
    counting = is_counting(first_row[1:]) and is_counting(first_column[1:])
    return (counting and (len(first_row) > 5 or not corner)) or (not corner and len(first_row) > 5)


def _column_order(path: Path, columns: list[str], rows: list[str]) -> list[int]:
    """R turns the "-" of column names into ".", so names are compared without their punctuation."""

    def plain(name: str) -> str:
        number = label_number(name)
        return fold(name) if number is None else str(number)

    across, down = [plain(name) for name in columns], [plain(name) for name in rows]
    if all(a.startswith(d) for a, d in zip(across, down, strict=True)) and (
        across == down or len(set(down)) < len(down)
    ):
        return list(range(len(rows)))  # pandas and R number repeated column names
    if sorted(across) != sorted(down) or len(set(down)) < len(down):
        strangers = [name for name, key in zip(columns, across, strict=True) if key not in down] or columns
        raise InputError(f"{path}: the rows and the columns name different regions ({some(strangers, 3)}).")
    return [across.index(name) for name in down]


def _not_square(grid: _Grid) -> InputError:
    return InputError(
        f"{grid.path} has the shape {len(grid.rows)}×{len(grid.rows[0])}, which is neither a square matrix "
        "nor an edge list. The file may be cut off. If it holds time series, correlate them first."
    )


def _node_columns(header: list[str]) -> tuple[int, int] | None:
    names = [fold(name) for name in header]
    pairs = [(names.index(a), names.index(b)) for a, b in NODE_COLUMNS if a in names and b in names]
    # Further to the right, "i" and "j" are more likely two regions of a matrix.
    return next((pair for pair in pairs if min(pair) < 2 or len(names[pair[0]]) > 1), None)


def edge_measures(header: list[str]) -> list[str]:
    nodes = _node_columns(header)
    return [name for column, name in enumerate(header) if nodes and name and column not in nodes]


def _edge_table(grid: _Grid, nodes: tuple[int, int], key: str | None) -> EdgeList:
    """Two columns of nodes, and a column for each measure."""
    measure = choose_measure(grid.path, list(dict.fromkeys(edge_measures(grid.rows[0]))), key)
    return _edges(grid, 1, nodes, None if measure is None else grid.rows[0].index(measure))


def _edge_list(grid: _Grid) -> EdgeList:
    """Lines of "i j weight", or of "i j" for a binary graph."""
    first, second = grid.rows[:2]
    headed = any(_is_word(above) and not _is_word(below) for above, below in zip(first, second, strict=True))
    return _edges(grid, int(headed), (0, 1), 2 if len(first) == 3 else None)


def _edges(grid: _Grid, top: int, nodes: tuple[int, int], measure: int | None) -> EdgeList:
    rows = grid.rows[top:]
    if not rows:
        raise InputError(f"{grid.path} has a header but no edges.")
    weights = np.ones(len(rows)) if measure is None else grid.numbers(top, slice(measure, measure + 1))[:, 0]
    return EdgeList(str(grid.path), [row[nodes[0]] for row in rows], [row[nodes[1]] for row in rows], weights)
