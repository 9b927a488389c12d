"""A delimited text file or a workbook as rows of trimmed text cells."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from surfimaging.errors import InputError
from surfimaging.formats.files import read_bytes, reading
from surfimaging.formats.limits import MAX_CELLS, MAX_TEXT_BYTES, require_within
from surfimaging.formats.text import decode, tidy

ZIP_MAGIC = b"PK\x03\x04"
OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"
SPACES = " "
WORKBOOK = ""
COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")  # but not a spreadsheet's #N/A or #DIV/0!
QUOTED = re.compile(r'"[^"]*"')
SPACED_DECIMAL_COMMAS = re.compile(r"(\S+ +)?(-?\d+(,\d+)?([eE][+-]?\d+)? +){2,}-?\d+(,\d+)?([eE][+-]?\d+)?")


@dataclass(frozen=True)
class CellSheet:
    """The rows that are not empty, each with its line number."""

    rows: list[list[str]]
    lines: list[int]
    delimiter: str  # SPACES for runs of white space, WORKBOOK for a worksheet
    name: str = ""
    guessed_encoding: bool = False


def read_sheets(path: Path, encoding: str | None = None, *, comments: bool = False) -> list[CellSheet]:
    """Every visible sheet of a workbook, or a text file's one. `comments` skips lines led by "#"."""
    content = read_bytes(path, MAX_TEXT_BYTES)
    if content.startswith(OLD_EXCEL_MAGIC):
        raise InputError(f"{path} is an old or password-protected Excel file. Save it as .xlsx or CSV.")
    if content.startswith(ZIP_MAGIC):
        with reading(path, "an .xlsx workbook"):
            sheets = _read_workbook(content, path)
    else:
        decoded = decode(content, path, encoding)
        with reading(path, "delimited text"):
            sheets = [_split_text(decoded.text, path, comments, decoded.guessed)]
    sheets = [sheet for sheet in sheets if sheet.rows]
    if not sheets:
        raise InputError(f"{path} holds no data.")
    return sheets


def _split_text(text: str, path: Path, comments: bool, guessed: bool) -> CellSheet:
    lines = text.split("\n")
    if comments:
        lines = ["" if COMMENT.match(line) else line for line in lines]
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0]):  # Excel's own marker
        delimiter, lines[0] = declared[1], ""
    else:
        delimiter = _find_delimiter(lines)
    if delimiter == SPACES:
        lines = [" ".join(line.split()) for line in lines]
    require_within(MAX_CELLS, sum(line.count(delimiter) + 1 for line in lines), "cells", path)
    # A space after a closing quote is untidy, but a quote that never closes swallows rows.
    if '"' in text:
        lines = [re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', line) for line in lines]
    reader = csv.reader(
        (f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    trim = _unwrap if '="' in text else str.strip
    try:
        numbered = [(reader.line_num, list(map(trim, row))) for row in reader]
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: a quotation mark is out of place ({error})."
        ) from error
    return _sheet(numbered, delimiter, guessed=guessed)


def _unwrap(cell: str) -> str:
    """Exports write ="001" to keep the zeros from Excel."""
    cell = cell.strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _find_delimiter(lines: list[str]) -> str:
    """The first delimiter that most lines have. Commas come late, since they also serve as decimal signs."""
    filled = [line for line in lines[:500] if line.strip()][:60]
    # Quoted text may hold any character, line ends among them.
    sample = QUOTED.sub("q", "\n".join(filled)).split("\n")

    def in_most(matches: Iterable[object]) -> bool:
        return sum(map(bool, matches)) >= len(sample) / 2

    for delimiter in "\t;,|":
        if in_most(delimiter in line for line in sample):
            spaced = delimiter == "," and in_most(
                SPACED_DECIMAL_COMMAS.fullmatch(line.strip()) for line in sample
            )
            return SPACES if spaced else delimiter
    return SPACES if in_most(len(line.split()) > 1 for line in sample) else "\t"


def _read_workbook(content: bytes, path: Path) -> list[CellSheet]:
    import openpyxl

    warnings.filterwarnings("ignore", module="openpyxl")  # remarks on styles that it skips
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        require_within(MAX_TEXT_BYTES, sum(item.file_size for item in archive.infolist()), "bytes", path)
    workbook = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    sheets, n_cells = [], 0
    for worksheet in workbook.worksheets:
        if worksheet.sheet_state != "visible":
            continue
        worksheet.reset_dimensions()  # some writers record a wrong size, which would drop rows
        numbered = []
        for line, row in enumerate(worksheet.iter_rows(values_only=True), start=1):
            n_cells += len(row) + 1
            require_within(MAX_CELLS, n_cells, "cells", path)
            numbered.append((line, [_cell_text(value) for value in row]))
        sheets.append(_sheet(numbered, WORKBOOK, name=worksheet.title))
    return sheets


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        # "1.2340" cannot be taken for grouped thousands, as "1.234" could.
        text = str(int(value)) if value.is_integer() else repr(value)
        return f"{text}0" if re.fullmatch(r"-?\d+\.\d{3}", text) else text
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return "" if value is None else tidy(str(value)).strip()


def _sheet(
    numbered: list[tuple[int, list[str]]], delimiter: str, name: str = "", guessed: bool = False
) -> CellSheet:
    kept = [(line, row) for line, row in numbered if any(row)]
    return CellSheet([row for _, row in kept], [line for line, _ in kept], delimiter, name, guessed)
