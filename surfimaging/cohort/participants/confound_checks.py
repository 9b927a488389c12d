"""Warnings about confounds and sites that are probably not what they were meant to be."""

import re
from collections import Counter
from collections.abc import Mapping
from difflib import SequenceMatcher

import numpy as np

from surfimaging.formats.text import fold
from surfimaging.ledger import Ledger
from surfimaging.wording import count, some

NOMINAL_NAME = re.compile(
    r"site|scanner|cent(er|re)|race|ethnic|batch|cohort|group|diagnos|handed", re.IGNORECASE
)
SYNONYMS = (
    {"m", "male", "man"}, {"f", "w", "female", "woman"}, {"y", "yes", "true"}, {"n", "no", "false"},
    {"l", "left"}, {"r", "right"},
)  # fmt: skip
FEWEST_PEOPLE_JUDGED = 12  # with fewer, every category is rare
MOST_CATEGORIES_COMPARED = 200
# A baseline score explains up to about 80% of a later one.
ALMOST_ALL_VARIANCE = 0.9


def check_confound(
    name: str, values: np.ndarray, y: np.ndarray, people: np.ndarray, ledger: Ledger, *, is_site: bool = False
) -> None:
    """`values` are floats, or text for categories. `y` is NaN if the target could not be read."""
    subject = f"The {'site column' if is_site else 'confound'} {name}"
    levels, is_text = np.unique(values), values.dtype != float
    if len(levels) == 1:
        ledger.warn("constant-confound", f"{subject} is the same for everyone, so it adjusts nothing.")
        return
    if is_text and len(levels) > max(10, len(values) / (2 if is_site else 4)):
        ledger.warn(
            "many-categories",
            f"{subject} is text with {len(levels)} different values ({some(levels, 3)}), each fitted as a "
            "category of its own. If it is a date or a number, write it as a plain number.",
        )
        return
    if not is_text and 2 < len(levels) <= 100 and NOMINAL_NAME.search(name):
        ledger.warn(
            "coded-confound",
            f'{subject} is fitted as a quantity. If its numbers are labels, set categorical = ["{name}"] '
            "under [participants].",
        )
    if people.max() + 1 < FEWEST_PEOPLE_JUDGED:
        return
    sizes = Counter(value for value, _ in set(zip(values.tolist(), people.tolist(), strict=True)))
    if is_text:
        mistyped = _warn_of_spellings(subject, sizes, ledger)
        _warn_of_rare(subject, {level: n for level, n in sizes.items() if level not in mistyped}, ledger)
    else:
        _warn_of_strays(subject, values, sizes, ledger)
    if np.isfinite(y).all() and np.ptp(y) > 0 and (how := _gives_away(values, y)):
        ledger.warn(
            "confound-is-target",
            f"{subject} is almost the target: {how}. Adjusting for it removes most of what the scans could "
            "predict. Remove it if it is derived from the target, or the target from it.",
        )


def _is_rare(size: int, total: int) -> bool:
    return size == 1 or (size == 2 and total >= 50)


def _warn_of_spellings(subject: str, sizes: Mapping[str, int], ledger: Ledger) -> set[str]:
    """Returns the categories that look like another spelling of a commoner one."""
    common = sorted(sizes, key=lambda level: (-sizes[level], level))[:MOST_CATEGORIES_COMPARED]
    meant = {}
    for place, level in enumerate(common):
        for other in common[:place]:
            slip = sizes[level] <= max(2, sizes[other] / 20) and sizes[other] > 2 * sizes[level]
            if _same_word(level, other) or (slip and _nearly_same(fold(level), fold(other))):
                meant[level] = other
                break
    if meant:
        pairs = (
            f'"{own}" ({sizes[own]:,}) beside "{other}" ({sizes[other]:,})' for own, other in meant.items()
        )
        ledger.warn(
            "mistyped-category",
            f"{subject} has {some(pairs, 5)}, fitted as different categories. If they are one, spell it "
            "alike.",
        )
    return set(meant)


def _same_word(level: str, other: str) -> bool:
    words = [re.findall(r"\d+|[^\W\d_]+|[+<>=]|-$", text.casefold()) for text in (level, other)]
    return words[0] == words[1] or any({fold(level), fold(other)} <= synonyms for synonyms in SYNONYMS)


def _nearly_same(level: str, other: str) -> bool:
    """One slip of the finger apart. Site1 and Site2, SiteA and SiteB, or male and female are not."""
    numbered = re.findall(r"\d+", level) != re.findall(r"\d+", other)
    known = all(any(text in synonyms for synonyms in SYNONYMS) for text in (level, other))
    if numbered or known or level[:-1] == other[:-1]:
        return False
    return sorted(level) == sorted(other) or SequenceMatcher(None, level, other).ratio() >= 0.75


def _warn_of_rare(subject: str, sizes: Mapping[str, int], ledger: Ledger) -> None:
    total = sum(sizes.values())
    rare = sorted(level for level, size in sizes.items() if _is_rare(size, total))
    if named := [f'"{level}" ({count(sizes[level], "person", "people")})' for level in rare]:
        ledger.warn(
            "rare-category",
            f"{subject} has too few people in {some(named, 5)} for an effect to be estimated. Correct the "
            "value, merge it with another, or list those people under exclude.",
        )


def _warn_of_strays(subject: str, values: np.ndarray, sizes: Counter[float], ledger: Ledger) -> None:
    """Numbers can be categories too, as 0 and 1 for sex; and a quantity can lose its decimal point."""
    commonest = sizes.most_common(3)
    in_two = sum(size for _, size in commonest[:2])
    if len(sizes) <= 4 and in_two >= 0.9 * sizes.total() and (len(sizes) == 2 or commonest[2][1] <= 2):
        _warn_of_rare(subject, {f"{level:g}": size for level, size in sizes.items()}, ledger)
        return
    low, middle, high = np.percentile(values, [10, 50, 90], method="nearest")
    # Volumes, doses and head motion have long tails by nature.
    even = max(high - middle, middle - low) < 2 * min(high - middle, middle - low)
    far = (values > high + 10 * (high - low)) | (values < low - 10 * (high - low))
    if even and far.any():
        ledger.warn(
            "outlying-confound",
            f"{subject} holds {some(f'{value:g}' for value in np.unique(values[far]))}, far from most values "
            f"({low:g} to {high:g}). Check for a typing error or a code for a missing value.",
        )


def _gives_away(values: np.ndarray, y: np.ndarray) -> str | None:
    """How the confound alone all but gives the target, if it does."""
    if values.dtype != float:
        codes = np.unique(values, return_inverse=True)[1]
        left = y - (np.bincount(codes, y) / np.bincount(codes))[codes]
        # Counted by degrees of freedom, since many small categories explain anything.
        explained = 1 - (left @ left) / max(1, len(y) - codes.max() - 1) / y.var(ddof=1)
        values, told = codes.astype(float), codes.max() == 1
    else:
        explained, told = max(_shared(values, y), _shared(_ranks(values), _ranks(y))), True
    if explained >= ALMOST_ALL_VARIANCE:
        return f"it explains {explained:.0%} of its variance"
    if told and (_splits(y, values) or _splits(values, y)):
        return "one is a threshold on the other"
    return None


def _shared(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.corrcoef(a, b)[0, 1] ** 2)


def _ranks(values: np.ndarray) -> np.ndarray:
    _, codes, sizes = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(sizes) - sizes / 2)[codes]


def _splits(two_valued: np.ndarray, numbers: np.ndarray) -> bool:
    """Whether the two values part the numbers without overlap, in sets too large for that to be chance."""
    sides = [numbers[two_valued == level] for level in np.unique(two_valued)[:3]]
    if len(sides) != 2 or min(map(len, sides)) < 5 or len(numbers) < 20:
        return False
    return bool(sides[0].max() < sides[1].min() or sides[1].max() < sides[0].min())
