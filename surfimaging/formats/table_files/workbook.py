"""The visible sheets of an Excel workbook."""

import io
import warnings
import zipfile
from pathlib import Path

from surfimaging.errors import InputError
from surfimaging.formats.files import ZIP_MAGIC, read_bytes
from surfimaging.formats.interface import Format, ReadOptions, starts_with
from surfimaging.formats.limits import MAX_CELLS, MAX_TEXT_BYTES, require_within
from surfimaging.formats.table_files.sheet import TYPED, CellSheet, cell_text


def read(path: Path, options: ReadOptions) -> list[CellSheet]:
    import openpyxl

    warnings.filterwarnings("ignore", module="openpyxl")  # remarks on styles that it skips
    content = io.BytesIO(read_bytes(path, MAX_TEXT_BYTES))
    with zipfile.ZipFile(content) as archive:
        if not any(name.startswith("xl/") for name in archive.namelist()):
            raise InputError(
                f"{path} is a zip archive, which is not read. Unpack it, and name the files in it."
            )
        require_within(MAX_TEXT_BYTES, sum(item.file_size for item in archive.infolist()), "bytes", path)
    sheets, n_cells = [], 0
    for worksheet in openpyxl.load_workbook(content, read_only=True, data_only=True).worksheets:
        if worksheet.sheet_state != "visible":
            continue
        worksheet.reset_dimensions()  # some writers record a wrong size, which would drop rows
        numbered = []
        for line, row in enumerate(worksheet.iter_rows(values_only=True), start=1):
            n_cells += len(row) + 1
            require_within(MAX_CELLS, n_cells, "cells", path)
            if row:
                numbered.append((line, [cell_text(value) for value in row]))
        sheets.append(CellSheet.of(numbered, TYPED, worksheet.title))
    return sheets


FORMAT = Format("an .xlsx workbook", starts_with(ZIP_MAGIC), sheets=read)
