"""SPSS's .sav and .zsav files. Values that the file declares missing are missing."""

import io
from pathlib import Path

from surfimaging.errors import InputError
from surfimaging.formats.files import read_bytes
from surfimaging.formats.interface import Format, ReadOptions, starts_with
from surfimaging.formats.limits import MAX_CELLS, MAX_TEXT_BYTES, require_within
from surfimaging.formats.table_files.labelled import labelled_sheet
from surfimaging.formats.table_files.sheet import CellSheet


def read(path: Path, options: ReadOptions) -> list[CellSheet]:
    try:
        from pyreadstat import read_sav
    except ImportError:
        raise InputError(
            f"{path} is an SPSS file, which needs pyreadstat. Run `pip install pyreadstat`, "
            "or save it as CSV."
        ) from None
    content = read_bytes(path, MAX_TEXT_BYTES)
    settings = {"encoding": options.encoding, "output_format": "dict"}
    _, about = read_sav(io.BytesIO(content), metadataonly=True, **settings)
    require_within(MAX_CELLS, (about.number_rows or 0) * about.number_columns, "cells", path)
    # A file need not state its number of rows.
    most_rows = 0 if about.number_rows else MAX_CELLS // about.number_columns + 1
    columns, about = read_sav(io.BytesIO(content), row_limit=most_rows, **settings)
    require_within(MAX_CELLS, sum(map(len, columns.values())), "cells", path)
    return [labelled_sheet(columns, about.variable_value_labels, options)]


FORMAT = Format("an SPSS file", starts_with(b"$FL2@(#)", b"$FL3@(#)"), sheets=read)
