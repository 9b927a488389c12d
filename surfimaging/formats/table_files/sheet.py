"""Rows of trimmed text cells: what every format of tables is read as."""

import datetime
import re
from collections.abc import Iterable
from dataclasses import dataclass

from surfimaging.errors import Finding
from surfimaging.formats.text import tidy

SPACES = " "
TYPED = ""


@dataclass(frozen=True)
class CellSheet:
    """The rows that are not empty, each with its line number."""

    rows: list[list[str]]
    lines: list[int]
    delimiter: str  # SPACES for runs of white space, TYPED where the file has cells of its own
    name: str = ""
    findings: tuple[Finding, ...] = ()

    @classmethod
    def of(
        cls,
        numbered: Iterable[tuple[int, list[str]]],
        delimiter: str,
        name: str = "",
        findings: tuple[Finding, ...] = (),
    ) -> "CellSheet":
        kept = [(line, row) for line, row in numbered if any(row)]
        return cls([row for _, row in kept], [line for line, _ in kept], delimiter, name, findings)


def cell_text(value: object) -> str:
    if isinstance(value, float):
        # "1.2340" cannot be taken for grouped thousands, as "1.234" could.
        text = str(int(value)) if value.is_integer() else repr(value)
        return f"{text}0" if re.fullmatch(r"-?\d+\.\d{3}", text) else text
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return "" if value is None else tidy(str(value)).strip()
