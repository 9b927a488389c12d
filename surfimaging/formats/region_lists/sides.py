"""The hemisphere of a region, from a table's cell or from its name."""

import re
from collections.abc import Sequence

from surfimaging.formats.text import fold

SIDES = {"l": "L", "lh": "L", "left": "L", "r": "R", "rh": "R", "right": "R"}
MIDLINE = {"m", "b", "mid", "midline", "both", "bilateral", "lr"}
MIRROR = str.maketrans("lrLR", "rlRL")


def side_in(cell: str) -> str | None:
    """L or R, empty for the midline, or None if the cell does not say."""
    word = fold(cell).removesuffix("hemisphere").removeprefix("cortex")
    return "" if word in MIDLINE else SIDES.get(word)


def is_side(cell: str) -> bool:
    return not cell or side_in(cell) is not None


def sides_of(names: Sequence[str]) -> tuple[str, ...]:
    sides = [_word_side(name) for name in names]
    # A letter that is run into the name, as in "Lamyg", is a side only if such names come in pairs.
    rest = {name for name, side in zip(names, sides, strict=True) if name and not side}
    for end in (0, -1):
        paired = {name for name in rest if name[end] in "lrLR" and _mirrored(name, end) in rest}
        if len(paired) >= max(4, 0.8 * len(rest)):
            return tuple(
                name[end].upper() if name in paired else side for name, side in zip(names, sides, strict=True)
            )
    return tuple(sides)


def _word_side(name: str) -> str:
    words = re.split(r"[\W_]+", re.sub(r"(?<=Left)(?=[A-Z])|(?<=Right)(?=[A-Z])", " ", name).casefold())
    sides = {SIDES[word] for word in words if word in SIDES}
    return sides.pop() if len(sides) == 1 else ""


def _mirrored(name: str, end: int) -> str:
    letter = name[end].translate(MIRROR)
    return letter + name[1:] if end == 0 else name[:-1] + letter
