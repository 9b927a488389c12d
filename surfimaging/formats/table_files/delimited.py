"""Text with commas, tabs, semicolons, bars or spaces between its cells."""

import csv
import re
from collections.abc import Iterable
from pathlib import Path

from surfimaging.errors import Finding, InputError
from surfimaging.formats.files import read_bytes
from surfimaging.formats.interface import Format, ReadOptions
from surfimaging.formats.limits import MAX_CELLS, MAX_TEXT_BYTES, require_within
from surfimaging.formats.table_files.sheet import SPACES, CellSheet
from surfimaging.formats.text import decode

COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")  # but not a spreadsheet's #N/A or #DIV/0!
QUOTED = re.compile(r'"[^"]*"')
SPACED_DECIMAL_COMMAS = re.compile(r"(\S+ +)?(-?\d+(,\d+)?([eE][+-]?\d+)? +){2,}-?\d+(,\d+)?([eE][+-]?\d+)?")


def read(path: Path, options: ReadOptions) -> list[CellSheet]:
    decoded = decode(read_bytes(path, MAX_TEXT_BYTES), path, options.encoding)
    lines = decoded.text.split("\n")
    if options.comments:
        lines = ["" if COMMENT.match(line) else line for line in lines]
    numbered, delimiter = _split(lines, path)
    findings = (_guessed_encoding(path, numbered, options),) if decoded.guessed else ()
    return [CellSheet.of(numbered, delimiter, findings=findings)]


def _guessed_encoding(path: Path, numbered: list[tuple[int, list[str]]], options: ReadOptions) -> Finding:
    example = next((cell for _, row in numbered for cell in row if not cell.isascii()), "")
    return Finding(
        "warning",
        "encoding",
        f'{path.name} is not Unicode and was read as Windows-1252, which gives "{example[:60]}". If '
        f'that is wrong, name its code page under [{options.section}], as in encoding = "cp1250".',
    )


def _split(lines: list[str], path: Path) -> tuple[list[tuple[int, list[str]]], str]:
    """Each row with its line number, and the delimiter."""
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0]):  # Excel's own marker
        delimiter, lines[0] = declared[1], ""
    else:
        delimiter = _find_delimiter(lines)
    if delimiter == SPACES:
        lines = [" ".join(line.split()) for line in lines]
    require_within(MAX_CELLS, sum(line.count(delimiter) + 1 for line in lines), "cells", path)
    # A space after a closing quote is untidy, but a quote that never closes swallows rows.
    if any('"' in line for line in lines):
        lines = [re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', line) for line in lines]
    reader = csv.reader(
        (f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    trim = _unwrap if any('="' in line for line in lines) else str.strip
    try:
        numbered = [(reader.line_num, list(map(trim, row))) for row in reader]
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: a quotation mark is out of place ({error})."
        ) from error
    return numbered, delimiter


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


FORMAT = Format("plain text", lambda start: True, sheets=read)
