"""The target and the confounds, from cells of text to checked values."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from surfimaging.cohort.participants.sources import Cell
from surfimaging.errors import InputError
from surfimaging.formats.numbers import is_number, parse_number
from surfimaging.formats.text import fold
from surfimaging.ledger import Ledger
from surfimaging.manifest.keys import Participants
from surfimaging.wording import count, some

# BIDS hides high ages as "89+".
TOP_CODED = re.compile(r"(\d+)\s*\+|[>≥]=?\s*(89|90)")
USUAL_CODES = (-9999, -999, -99, -9, -4, -1, 99, 101, 888, 999, 9999)


def read_numbers(name: str, cells: Sequence[Cell], ledger: Ledger) -> np.ndarray:
    decimal = cells[0].source.table.decimal(cells[0].column)
    capped = [TOP_CODED.fullmatch(cell.text) for cell in cells]
    numbers = [
        float(cap[1] or cap[2]) if cap else parse_number(cell.text, decimal)
        for cell, cap in zip(cells, capped, strict=True)
    ]
    values = np.array(numbers, dtype=float)
    if bad := [cell for cell, value in zip(cells, values, strict=True) if not abs(value) < 1e30]:
        texts = list(dict.fromkeys(cell.text for cell in bad))
        signs = f' with "{decimal}" as the decimal sign' if re.search(r"\d[.,]\d", bad[0].text) else ""
        raise InputError(
            f'{bad[0].place}: "{bad[0].text}" in column "{name}" is not a finite number{signs} '
            f"({count(len(bad), 'such cell')}: {some(texts, 5)}). Correct it, or if it stands for a missing "
            f'value, set missing = ["{bad[0].text}"] under [participants].'
        )
    if caps := [cap for cap in capped if cap]:
        ledger.note(
            "top-coded",
            f'"{caps[0][0]}" in {name} was read as {caps[0][1] or caps[0][2]} ({count(len(caps), "row")}).',
        )
    _warn_of_codes(name, values, ledger)
    return values


def _warn_of_codes(name: str, values: np.ndarray, ledger: Ledger) -> None:
    """A usual code for "missing" that lies apart from the other values is probably one."""
    coded = np.isin(values, USUAL_CODES)
    rest = values[~coded]
    if len(rest) < 5:
        return
    span = np.ptp(rest)
    apart = ((values < 0) & (rest.min() >= 0)) | (values < rest.min() - span) | (values > rest.max() + span)
    if codes := [f"{code:g}" for code in np.unique(values[coded & apart])]:
        ledger.warn(
            "missing-code",
            f"{name} holds {some(codes)}, while its other values run from {rest.min():g} to {rest.max():g}. "
            f"If that marks a missing value, set missing = [{', '.join(codes)}] under [participants].",
        )


def read_score(settings: Participants, cells: Sequence[Cell], ledger: Ledger) -> np.ndarray:
    name = str(settings.target)
    y = read_numbers(name, cells, ledger)
    if settings.range:
        low, high = settings.range
        if outside := [cell for cell, value in zip(cells, y, strict=True) if not low <= value <= high]:
            raise InputError(
                f"{outside[0].place}: {name} is {outside[0].text}, outside the range {low:g} to {high:g} "
                f"({count(len(outside), 'such row')}: lines {some(cell.line for cell in outside)}). "
                "Correct the values, or list codes for missing values with missing = […] under "
                "[participants]."
            )
    levels = np.unique(y)
    if len(levels) == 1 and len(y) > 1:
        raise InputError(
            f"{cells[0].source.table.path}: the target {name} is constant ({y[0]:g} for everyone), so "
            "there is nothing to predict. Choose another column."
        )
    if len(levels) == 2 and len(y) > 2:
        ledger.note(
            "binary-target",
            f"{name} has only two values, and is fitted as a number. To treat them as classes, with "
            f"probabilities and an AUC, set positive = {levels[1]:g} under [participants].",
        )
    lower, upper = np.percentile(y, [10, 90])
    far = (y < lower - 5 * (upper - lower)) | (y > upper + 5 * (upper - lower))
    if len(levels) > 2 and upper > lower and far.any():
        ledger.warn(
            "outlying-target",
            f"{name} holds {some(f'{value:g}' for value in np.unique(y[far]))}, far from most values "
            f"({lower:g} to {upper:g}). A few such scores can decide R²; check them for typing errors.",
        )
    return y


def is_categorical(name: str, cells: Sequence[Cell], settings: Participants) -> bool:
    """As the manifest says, or if most cells are no numbers."""
    return fold(name) in map(fold, settings.categorical) or is_text(cells)


def is_text(cells: Sequence[Cell]) -> bool:
    tally = Counter(cell.text for cell in cells)
    return (
        sum(n for text, n in tally.items() if is_number(text) or TOP_CODED.fullmatch(text)) < len(cells) / 2
    )


@lru_cache(maxsize=2**10)
def category(text: str) -> str:
    """What a category is whatever its case, and whether a spreadsheet wrote 1 or 1.0."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", " ".join(text.casefold().split()))


def read_categories(cells: Sequence[Cell], levels: Sequence[str] = ()) -> list[str]:
    """Each cell in one spelling for its category: that of `levels`, else the commonest."""
    spellings = {category(level): level for level in levels}
    tally = Counter(cell.text for cell in cells).most_common()
    chosen = {text: spellings.setdefault(category(text), text) for text, _ in tally}
    return [chosen[cell.text] for cell in cells]
