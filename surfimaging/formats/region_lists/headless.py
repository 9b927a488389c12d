"""Lists of regions without a header, in which the kind of each column says what it is."""

import re
from dataclasses import dataclass
from itertools import takewhile

from surfimaging.formats.numbers import is_number, parse_number
from surfimaging.formats.raw_matrix import label_number
from surfimaging.formats.region_lists.sides import is_side
from surfimaging.formats.table_files.sheet import SPACES, CellSheet

Column = list[str]
NO_NAME = "-"  # BrainNet Viewer's
ENDS_IN_NUMBERS = re.compile(r"(?<!\s)(\s+-?\d[\d.]*){3}$")


@dataclass(frozen=True)
class Listing:
    columns: dict[str, Column]  # under the headings that a table would give them
    lines: list[int]


def read_listing(sheet: CellSheet) -> Listing:
    rows, lines, spaced = _regular_rows(sheet)
    n_before = min(len(list(takewhile(is_number, row))) for row in rows)
    n_after = min(len(list(takewhile(is_number, reversed(row[n_before:])))) for row in rows)
    before = [[row[place] for row in rows] for place in range(n_before)]
    after = [[row[place] for row in rows] for place in range(-n_after, 0)]
    words = [row[n_before : len(row) - n_after] for row in rows]
    columns = {}
    if before and len(before) != 3 and _are_indices(before[0]):
        columns["index"] = before.pop(0)
    if len(after) % 3 == 1 and not _are_colours(after) and _repeat(words) and (spaced or columns):
        # The number belongs to the name, as in "Area 4".
        words = [[*name, number] for name, number in zip(words, after.pop(0), strict=True)]
    elif not columns and len(after) % 3 == 1 and _are_indices(after[0]) and not _are_colours(after):
        columns["index"] = after.pop(0)
    for block in (before, after):
        if len(block) >= 3 and not _are_colours(block[:3]):
            columns.update(zip("xyz", block, strict=False))
    if not spaced and len(words[0]) > 1:
        columns.update(_text_columns([list(column) for column in zip(*words, strict=True)], len(after) > 2))
    elif len(after) > 2 and _are_colours(after) and _are_abbreviated(words):
        columns["name"] = [name[-1] for name in words]
    else:
        columns["name"] = [" ".join(name) for name in words]
    if "x" in columns:
        columns["name"] = [
            name if name not in ("", NO_NAME) else f"Region {row}"
            for row, name in enumerate(columns["name"], start=1)
        ]
    return Listing(columns, lines)


def _regular_rows(sheet: CellSheet) -> tuple[list[list[str]], list[int], bool]:
    """A row for each region, its line, and whether a name may be spread over several cells."""
    top = _n_title_rows(sheet.rows)
    rows, lines = sheet.rows[top:], sheet.lines[top:]
    if len(rows) == 1 and not any(map(is_number, rows[0])):
        names = [name for cell in rows[0] if (name := cell.strip("[]'\" "))]
        return [[name] for name in names] or rows, lines * (len(names) or 1), False
    if _take_two_lines(rows):
        pairs = zip(rows[::2], rows[1::2], strict=True)
        return [[" ".join(numbers).split()[0], " ".join(name)] for name, numbers in pairs], lines[::2], False
    filled = [place for place in range(len(rows[0])) if any(row[place : place + 1] != [""] for row in rows)]
    regular = len(set(map(len, rows))) == 1 and not any(ENDS_IN_NUMBERS.search(row[-1]) for row in rows)
    if regular and sheet.delimiter != SPACES:
        return [[row[place] for place in filled] for row in rows], lines, False
    # In a list, the commas of "Temporal Gyrus, anterior division" are part of the name.
    listed = sheet.delimiter == "," and not any(is_number(cell) for row in rows for cell in row)
    return [(", " if listed else " ").join(filter(None, row)).split() for row in rows], lines, True


def _n_title_rows(rows: list[list[str]]) -> int:
    """A few lines of words, above lines that all begin with a number or hold several."""
    numbered = [is_number(row[0]) or sum(map(is_number, row)) > 2 for row in rows]
    top = numbered.index(True) if any(numbered) else 0
    return top if top < len(rows) / 2 and all(numbered[top:]) else 0


def _take_two_lines(rows: list[list[str]]) -> bool:
    """Connectome Workbench writes a name, and under it the label's number and colour."""
    numbers = [" ".join(row).split() for row in rows[1::2]]
    named = not any(is_number(row[-1]) and len(row) > 4 for row in rows[::2])
    return len(rows) % 2 == 0 and named and all(len(row) == 5 and all(map(is_number, row)) for row in numbers)


def _are_indices(column: Column) -> bool:
    return all(label_number(cell) is not None for cell in column)


def _are_colours(block: list[Column]) -> bool:
    values = [parse_number(cell) for column in block for cell in column]
    if len(block) < 3 or any(value is None or value < 0 for value in values):
        return False
    return all(value <= 1 or (value <= 255 and value.is_integer()) for value in filter(None, values))


def _repeat(words: list[list[str]]) -> bool:
    return len(set(map(tuple, words))) < len(words)


def _are_abbreviated(words: list[list[str]]) -> bool:
    """MRtrix3 puts an abbreviation before each name. The last word of "Left pole" would not tell it apart."""
    if any(len(name) != 2 for name in words):
        return False
    lengths = [sum(len(name[place]) for name in words) for place in (0, 1)]
    sided = all(is_side(name[0]) for name in words)
    return (
        not sided
        and lengths[0] < lengths[1]
        and len({name[1] for name in words}) >= len({name[0] for name in words})
    )


def _text_columns(texts: list[Column], coloured: bool) -> dict[str, Column]:
    """The column that tells the regions apart is their name. If none does, all the words are."""
    words = [column for column in texts if not all(map(is_number, column))]
    sides = [column for column in words if all(map(is_side, column))]
    distinct = [column for column in words if len(set(column)) == len(column) and column not in sides]
    if not distinct:
        return {"name": [" ".join(filter(None, row)) for row in zip(*words, strict=True)]}
    return {"name": distinct[-1 if coloured else 0], **({"side": sides[0]} if sides else {})}
