"""Stata's .dta files."""

import io
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from surfimaging.formats.files import read_bytes
from surfimaging.formats.interface import Format, ReadOptions
from surfimaging.formats.limits import MAX_CELLS, MAX_TEXT_BYTES, require_within
from surfimaging.formats.table_files.labelled import labelled_sheet
from surfimaging.formats.table_files.sheet import CellSheet

# Before Stata 13, a file starts with the format's number, the byte order and a 1.
SIGNATURE = re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01")


def read(path: Path, options: ReadOptions) -> list[CellSheet]:
    from pandas.io.stata import StataReader

    content = read_bytes(path, MAX_TEXT_BYTES)

    def frame(n_rows: int, **settings: Any) -> Any:
        with StataReader(io.BytesIO(content)) as reader, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # remarks on the encoding, and on reading in parts
            return reader.read(n_rows, **settings)

    most_rows = MAX_CELLS // frame(1, convert_categoricals=False).shape[1] + 1
    codes = frame(most_rows, convert_categoricals=False)
    require_within(MAX_CELLS, codes.size, "cells", path)
    columns, labels = {name: _values(codes[name]) for name in codes}, {}
    with suppress(ValueError):  # pandas refuses two values with one label
        named = frame(most_rows)
        for name in named.select_dtypes("category"):
            pairs = zip(columns[name], named[name], strict=True)
            labels[name] = {code: label for code, label in pairs if isinstance(label, str)}
    return [labelled_sheet(columns, labels, options)]


def _values(column: Any) -> list[object]:
    """Stata's default type has single precision, in which 0.1 must stay 0.1."""
    values = [float(str(value)) for value in column.to_numpy()] if column.dtype == "float32" else list(column)
    return [None if missing else value for value, missing in zip(values, column.isna(), strict=True)]


FORMAT = Format("a Stata file", lambda start: bool(SIGNATURE.match(start)), sheets=read)
