"""From a list of paths and a set of ids to the patterns that the scans' paths follow."""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import lru_cache

from surfimaging.cohort.participants.ids import loose
from surfimaging.drafting.folder import family

ATOM = re.compile(r"\{\w+\}|\d+|[^\W\d_]+|.")
MOST_ATOMS_IN_ID = 7


@dataclass(frozen=True)
class ScanPattern:
    text: str
    files: dict[str, list[str]]  # by id
    wildcards: int

    @property
    def one_each(self) -> bool:
        return all(len(names) == 1 for names in self.files.values())


@lru_cache(maxsize=2**16)
def _pieces(segment: str) -> dict[str, str]:
    """The stretches of a file or folder name that could be an id, each with its loose spelling."""
    atoms = ATOM.findall(segment)
    stretches = (
        "".join(atoms[start : start + length])
        for start in range(len(atoms))
        for length in range(1, MOST_ATOMS_IN_ID + 1)
    )
    return {text: loose(text) for text in stretches if text[0].isalnum() and text[-1].isalnum()}


def index_paths(names: list[str]) -> dict[str, list[tuple[str, str]]]:
    """For each possible id, the paths that hold it and their spelling of it."""
    index = defaultdict(list)
    for name in names:
        pieces = {text: key for segment in name.split("/") for text, key in _pieces(segment).items()}
        for text, key in pieces.items():
            if not text.lower().startswith(("sub-", "ses-")):  # the prefix stays in the pattern
                index[key].append((name, text))
    return index


def guessed_ids(names: list[str]) -> set[str]:
    """Without a table: BIDS labels, or else the numbers in the paths."""
    labels = {label for name in names for label in re.findall(r"sub-([A-Za-z0-9]+)", name)}
    return {loose(text) for text in labels or {run for name in names for run in re.findall(r"\d+", name)}}


def find_patterns(
    index: dict[str, list[tuple[str, str]]], ids: Collection[str], session: str | None
) -> list[ScanPattern]:
    """Patterns that cover several ids, the widest and plainest first. `session` names the `ses-` column."""
    templates = [
        (_template(name, text, session), key, name)
        for key in sorted(ids)
        for name, text in index.get(key, ())
    ]
    patterns: dict[str, ScanPattern] = {}
    signatures: tuple[Callable[[str], object], ...] = (str, family, _outline)
    for signature in signatures:
        groups = defaultdict(list)
        for entry in templates:
            groups[signature(entry[0])].append(entry)
        for group in groups.values():
            files = defaultdict(list)
            for _, key, name in group:
                files[key].append(name)
            text = _generalised({template for template, _, _ in group})
            found = ScanPattern(text, dict(files), text.count("*"))
            if (
                len(files) > 1
                and "{id}" in text
                and (found.one_each or "*" not in text or signature is family)
            ):
                patterns.setdefault(text, found)
    widest = max((len(found.files) for found in patterns.values()), default=0)
    return sorted(
        patterns.values(),
        key=lambda p: (
            len(p.files) < 0.9 * widest,
            p.wildcards > 0 and not p.one_each,
            p.wildcards,
            -len(p.files),
            p.text,
        ),
    )


def _template(name: str, text: str, session: str | None) -> str:
    before = r"(?<!\d)" if text[0].isdigit() else r"(?<![^\W\d_])"
    after = r"(?!\d)" if text[-1].isdigit() else r"(?![^\W\d_])"
    if session:
        name = re.sub(r"(?<=ses-)[A-Za-z0-9]+", lambda _: f"{{{session}}}", name)
    prefix = "(?<=sub-)" if f"sub-{text}" in name else "(?<!ses-)"
    return re.sub(rf"{prefix}{before}{re.escape(text)}{after}", "{id}", name)


def _outline(template: str) -> tuple[object, ...]:
    """Where the id stands and what kind of file it is."""
    segments = template.split("/")
    return (*("{id}" in segment for segment in segments), re.sub(r".*?((\.[a-z]+)*)$", r"\1", segments[-1]))


def _generalised(templates: set[str]) -> str:
    """One pattern for templates of equal depth, with * where they differ."""
    columns = zip(*(template.split("/") for template in sorted(templates)), strict=True)
    return "/".join(_generalised_segment(set(column)) for column in columns)


def _generalised_segment(segments: set[str]) -> str:
    if len(segments) == 1:
        return segments.pop()
    if all("{id}" in segment for segment in segments):
        before, after = zip(*(segment.split("{id}", 1) for segment in segments), strict=True)
        return f"{_generalised_segment(set(before))}{{id}}{_generalised_segment(set(after))}"
    atoms = [ATOM.findall(segment) for segment in segments]
    start = _common_start(atoms)
    end = _common_start([own[len(start) :][::-1] for own in atoms])
    return "".join(itertools.chain(start, "*", reversed(end)))


def _common_start(lists: list[list[str]]) -> list[str]:
    return [
        column[0] for column in itertools.takewhile(lambda c: len(set(c)) == 1, zip(*lists, strict=False))
    ]
