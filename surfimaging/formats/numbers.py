"""Numbers as spreadsheets and statistics programs spell them."""

import re
from collections.abc import Iterable
from typing import Literal

from surfimaging.formats.text import narrow

Decimal = Literal[".", ","]

MISSING = frozenset(
    {"", "n/a", "na", "n.a.", "nan", "-nan", "<na>", "null", "#n/a", "#null!", ".", "-", "–", "—"}
)
PLAIN = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|inf(inity)?)", re.IGNORECASE | re.ASCII)
# What a number looks like when the other sign groups its thousands.
GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, \u00a0\u202f'’]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. \u00a0\u202f'’]\d{3})+(,\d*)?"),
}


def is_missing(cell: str) -> bool:
    return cell.casefold() in MISSING


def parse_number(cell: str, decimal: Decimal = ".") -> float | None:
    """The cell's value, or None if it is no number under this decimal sign."""
    cell = narrow(cell).replace("−", "-")
    if GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^\d+\-{decimal}]", "", cell)
    elif decimal == "," and "." in cell:
        return None
    cell = cell.replace(",", ".") if decimal == "," else cell
    return float(cell) if PLAIN.fullmatch(cell) else None


def is_number(cell: str) -> bool:
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def proven_decimal(cells: Iterable[str]) -> Decimal | None:
    """The decimal sign, if some cell can be read in one way only: "0,5" or "12.25", but not "1,234"."""
    for cell in cells:
        if "," in cell or "." in cell:
            point, comma = parse_number(cell, "."), parse_number(cell, ",")
            if (point is None) != (comma is None):
                return "." if comma is None else ","
    return None


def doubtful_number(cells: Iterable[str], delimiter: str) -> str | None:
    """A cell with two readings. "1.234" counts only between semicolons, which go with decimal commas."""
    for cell in cells:
        if ("," in cell or (delimiter == ";" and "." in cell)) and is_number(cell):
            return cell
    return None
