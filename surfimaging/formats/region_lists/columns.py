"""Which columns of a table of regions hold the names, label numbers, sides and coordinates."""

import re

from surfimaging.errors import InputError
from surfimaging.formats.numbers import is_number
from surfimaging.formats.raw_matrix import label_number
from surfimaging.formats.tables import Table
from surfimaging.formats.text import fold
from surfimaging.wording import some

NAME_COLUMNS = (
    "name", "region", "region_name", "roi_name", "label_name", "label", "labels", "roi", "node", "parcel",
    "parcel_name", "node_name", "names", "regions", "structure", "struct_name", "area",
)  # fmt: skip
INDEX_COLUMNS = (
    "index", "id", "roi_label", "label_id", "number", "label", "roi", "node", "region_id", "roi_id",
    "parcel_id", "idx",
)  # fmt: skip
LONG_NAME_COLUMNS = ("long_name", "full_name", "region_long_name")
SIDE_COLUMNS = ("hemisphere", "hemi", "side", "lr", "laterality")
AXIS_COLUMNS = (
    *(
        tuple(spelling.format(axis) for axis in "xyz")
        for spelling in ("{}", "{}_mni", "mni_{}", "coor_{}", "coord_{}", "{}_coord", "centroid_{}", "{}_mm")
    ),
    ("R", "A", "S"),
)
MOSTLY = 0.9
COLOUR = re.compile(r"#?[0-9a-fA-F]{6,8}")


def _found(table: Table, names: tuple[str, ...]) -> list[int]:
    return [column for name in names if (column := table.find(name)) is not None]


def side_column(table: Table) -> int | None:
    return next(iter(_found(table, SIDE_COLUMNS)), None)


def long_name_column(table: Table) -> int | None:
    return next(iter(_found(table, LONG_NAME_COLUMNS)), None)


def axis_columns(table: Table) -> list[int] | None:
    return next((found for names in AXIS_COLUMNS if len(found := _found(table, names)) == 3), None)


def name_column(table: Table) -> int:
    """The column called "name", or else the likeliest one that tells the regions apart."""
    side = side_column(table)
    texts = [
        column
        for column in range(len(table.columns))
        if column != side
        and not all(not cell or is_number(cell) or COLOUR.fullmatch(cell) for cell in table.cells(column))
    ]
    headed = _found(table, NAME_COLUMNS)
    known = [column for column in headed if column in texts]
    if known and fold(table.columns[known[0]]) == "name":
        return known[0]
    alike = [column for column in texts if re.search("name|label", fold(table.columns[column]))]

    def tell_apart(*columns: int | None) -> bool:
        rows = {tuple(row[column] for column in columns if column is not None) for row in table.rows}
        return len(rows) >= MOSTLY * len(table.rows)

    ranked = [
        *(column for column in known + alike if tell_apart(column)),
        *(column for column in known + alike if tell_apart(column, side)),
        *(column for column in texts if tell_apart(column)),
        *known,
        *headed,
    ]
    if not ranked:
        raise InputError(
            f'{table.path} needs a column called "name". Its columns are {some(table.columns, 20)}.'
        )
    return ranked[0]


def label_numbers(table: Table, *, may_repeat: bool) -> list[int] | None:
    """Lookup tables repeat a number for another spelling. Elsewhere, numbers that repeat are a category."""
    for column in _found(table, INDEX_COLUMNS):
        numbers = [number for cell in table.cells(column) if (number := label_number(cell)) is not None]
        if len(numbers) == len(table.rows) and (may_repeat or len(set(numbers)) > 0.6 * len(numbers)):
            return numbers
    return None
