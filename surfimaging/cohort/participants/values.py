"""The target and the confounds, from cells of text to checked values."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from surfimaging.cohort.participants.records import Cell
from surfimaging.errors import InputError
from surfimaging.formats.numbers import is_number, parse_number
from surfimaging.formats.text import fold
from surfimaging.ledger import Ledger
from surfimaging.manifest.keys import Participants
from surfimaging.wording import count, some

# BIDS hides high ages as "89+".
TOP_CODED = re.compile(r"(\d+)\s*\+|[>≥]=?\s*(89|90)")
USUAL_CODES = (-9999, -999, -99, -9, -4, -1, 99, 101, 888, 999, 9999)
NOMINAL_NAME = re.compile(
    r"site|scanner|cent(er|re)|race|ethnic|batch|cohort|group|diagnos|handed", re.IGNORECASE
)


def read_numbers(name: str, cells: Sequence[Cell], ledger: Ledger) -> np.ndarray:
    decimal = cells[0].table.decimal(cells[0].column)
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


def read_target(settings: Participants, cells: Sequence[Cell], ledger: Ledger) -> np.ndarray:
    name = str(settings.target)
    y = read_numbers(name, cells, ledger)
    if settings.range:
        low, high = settings.range
        if outside := [cell for cell, value in zip(cells, y, strict=True) if not low <= value <= high]:
            raise InputError(
                f"{outside[0].place}: {name} is {outside[0].text}, outside the range {low:g} to {high:g} "
                f"({count(len(outside), 'such row')}: lines {some(c.table.lines[c.row] for c in outside)}). "
                "Correct the values, or list codes for missing values with missing = […] under "
                "[participants]."
            )
    levels = np.unique(y)
    if len(levels) == 1 and len(y) > 1:
        raise InputError(
            f"{cells[0].table.path}: the target {name} is constant ({y[0]:g} for everyone), so there is "
            "nothing to predict. Choose another column."
        )
    if len(levels) == 2 and len(y) > 2:
        ledger.warn("binary-target", f"{name} has only two values. It is fitted as a number, not as a class.")
    lower, upper = np.percentile(y, [10, 90])
    far = (y < lower - 5 * (upper - lower)) | (y > upper + 5 * (upper - lower))
    if upper > lower and far.any():
        ledger.warn(
            "outlying-target",
            f"{name} holds {some(f'{value:g}' for value in np.unique(y[far]))}, far from most values "
            f"({lower:g} to {upper:g}). A few such scores can decide R²; check them for typing errors.",
        )
    return y


def read_classes(settings: Participants, cells: Sequence[Cell]) -> tuple[np.ndarray, tuple[str, str]]:
    labels = read_categories(cells)
    levels = sorted(set(labels), key=lambda level: category(level) == category(str(settings.positive)))
    if len(levels) != 2 or category(levels[1]) != category(str(settings.positive)):
        raise InputError(
            f"{cells[0].table.path}: {settings.target} holds {some(levels)}. With positive = "
            f'"{settings.positive}" it must hold that class and one other.'
        )
    return np.array([label == levels[1] for label in labels], dtype=float), (levels[0], levels[1])


def is_categorical(name: str, cells: Sequence[Cell], settings: Participants) -> bool:
    """As the manifest says, or if most cells are no numbers."""
    if fold(name) in map(fold, settings.categorical):
        return True
    return (
        sum(is_number(cell.text) or bool(TOP_CODED.fullmatch(cell.text)) for cell in cells) < len(cells) / 2
    )


def category(text: str) -> str:
    """What a category is whatever its case, and whether a spreadsheet wrote 1 or 1.0."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", " ".join(text.casefold().split()))


def read_categories(cells: Sequence[Cell], levels: Sequence[str] = ()) -> list[str]:
    """Each cell in one spelling for its category: that of `levels`, else the commonest."""
    spellings = {category(level): level for level in levels}
    for text, _ in Counter(cell.text for cell in cells).most_common():
        spellings.setdefault(category(text), text)
    return [spellings[category(cell.text)] for cell in cells]


def check_confound(name: str, values: np.ndarray | list[str], ledger: Ledger) -> None:
    levels = np.unique(values)
    if len(levels) == 1:
        ledger.warn(
            "constant-confound", f"The confound {name} is the same for everyone, so it adjusts nothing."
        )
    elif isinstance(values, list) and len(levels) > max(10, len(values) / 4):
        ledger.warn(
            "many-categories",
            f"The confound {name} is text with {len(levels)} different values ({some(levels, 3)}), each "
            "fitted as a category of its own. If it is a date or a number, write it as a plain number.",
        )
    elif not isinstance(values, list) and 2 < len(levels) <= 100 and NOMINAL_NAME.search(name):
        ledger.warn(
            "coded-confound",
            f"The confound {name} is fitted as a quantity. If its numbers are labels, set "
            f'categorical = ["{name}"] under [participants].',
        )
