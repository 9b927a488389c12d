"""The tables of statistics programs, in which numbers may stand for labels."""

from collections.abc import Mapping, Sequence

from surfimaging.formats.interface import ReadOptions
from surfimaging.formats.table_files.sheet import TYPED, CellSheet, cell_text
from surfimaging.formats.text import fold


def labelled_sheet(
    columns: Mapping[str, Sequence[object]], labels: Mapping[str, Mapping[object, str]], options: ReadOptions
) -> CellSheet:
    """A column whose values all have labels is a category. A scale with labelled ends stays numbers."""
    coded = {fold(name) for name in options.coded}
    texts = []
    for name, values in columns.items():
        known = {} if fold(name) in coded else labels.get(name, {})
        present = {value for value in values if value is not None and value == value and value != ""}
        named = known if present <= set(known) else {}
        spelled = {value: cell_text(named.get(value, value)) for value in present}
        texts.append([name, *(spelled.get(value, "") for value in values)])
    # The header is line 0, so that messages count cases as the program's data view does.
    return CellSheet.of(enumerate(map(list, zip(*texts, strict=True))), TYPED)
