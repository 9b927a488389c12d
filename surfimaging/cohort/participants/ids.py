"""Ids are text, but tables and file names spell one id in several ways."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache

from surfimaging.errors import InputError
from surfimaging.formats.text import fold, narrow
from surfimaging.wording import some

SCAN_SUFFIX = re.compile(
    r"((\.\w+)?\.nii|\.(voi|hdr|img|mgz|mgh|gii|mat|npy|npz|csv|tsv|txt|netcc|grid|graphml))(\.gz)?$",
    re.IGNORECASE,
)
BIDS_PREFIX = re.compile(r"^(sub|ses)-")
WHOLE_NUMBER = re.compile(r"(\d+)[.,]0+")
SPLIT_NUMBER = re.compile(r"\d[\W_]+\d")


@lru_cache(maxsize=2**16)
def same_person(text: str) -> str:
    """Drop what never tells people apart: letter case, a BIDS prefix, a spreadsheet's ".0"."""
    text = BIDS_PREFIX.sub("", narrow(text).strip().casefold())
    return whole[1] if (whole := WHOLE_NUMBER.fullmatch(text)) else text


@lru_cache(maxsize=2**16)
def loose(text: str) -> str:
    """Also drop the leading zeros, as a spreadsheet does."""
    text = same_person(text)
    return text.lstrip("0") or "0" if text.isdecimal() else text


def bare(text: str) -> str:
    """Also drop the separators, as BIDS does, and the folder and suffix of an id that is a file's name."""
    if suffix := SCAN_SUFFIX.search(text):
        text = re.split(r"[/\\]", text[: suffix.start()])[-1]
    return loose(fold(re.sub(r"^sub([\W_]|(?=\d))", "", same_person(text))))


def _by(spelling: Callable[[str], str], texts: Iterable[str]) -> dict[str, list[str]]:
    found = defaultdict(list)
    for text in dict.fromkeys(texts):
        found[spelling(text)].append(text)
    return dict(found)


class IdMatcher:
    """Finds, for an id of one source, its spelling in another."""

    def __init__(self, own: Iterable[str], others: Iterable[str]) -> None:
        self._own, self._others = _by(loose, own), _by(loose, others)

    def candidates(self, text: str) -> list[str]:
        """No spelling, the one that matches, or several between which nothing decides."""
        alike = self._others.get(loose(text), [])
        if len(alike) <= 1:
            return alike or self._respelled(text)
        exact = [other for other in alike if other == text]
        close = exact or [other for other in alike if same_person(other) == same_person(text)]
        # "1" may once have been "001", unless "001" is someone else's. Nothing turns "1" into "001".
        taken = {same_person(own) for own in self._own.get(loose(text), [])}
        padded = [other for other in alike if same_person(other) not in taken]
        if not close or (same_person(text) == loose(text) and padded):
            return alike
        return close

    @cached_property
    def _unmatched(self) -> list[dict[str, list[str]]]:
        """The ids of each side that the other side lacks, by their bare spelling."""
        sides = ((self._own, self._others), (self._others, self._own))
        return [_by(bare, (text for key in a if key not in b for text in a[key])) for a, b in sides]

    @cached_property
    def _mostly_alike(self) -> bool:
        return len(self._own.keys() & self._others.keys()) > min(len(self._own), len(self._others)) / 2

    def _respelled(self, text: str) -> list[str]:
        own, others = (side.get(bare(text), []) for side in self._unmatched)
        found = [other for other in others if bare(text) and self._may_be_one(text, other)]
        if len(found) == 1:
            rivals = [each for each in own if self._may_be_one(each, found[0])]
            if len(set(map(loose, rivals))) > 1:
                raise InputError(
                    f'The ids {some(rivals)} all fit "{found[0]}". Spell the ids alike in all tables and '
                    "file names."
                )
        return found

    def _may_be_one(self, text: str, other: str) -> bool:
        """1_11 is never 11_1. It is 111 only where the two sides spell most ids differently."""
        if re.findall(r"\d+", text) == re.findall(r"\d+", other):
            return True
        n_split = sum(bool(SPLIT_NUMBER.search(each)) for each in (text, other))
        is_path = bool(SCAN_SUFFIX.search(text))
        return is_path or n_split == 0 or (n_split == 1 and not self._mostly_alike)
