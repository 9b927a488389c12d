"""From a list of paths and a set of ids to the patterns that the scans' paths follow."""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import lru_cache

from surfimaging.cohort.participants.ids import bare, loose
from surfimaging.drafting.folder import family

ATOM = re.compile(r"\{\w+\}|\d+|[^\W\d_]+|.")
MOST_ATOMS_IN_ID = 10
# s: smoothed, m: modulated, w: warped, r: resliced, c1 or p1: a tissue class, and so on.
SPM_PREFIX = re.compile(r"(s\d\d?(?=[a-z]))?[abmrsuw]*([cp][0-6])?")
MOST_PREFIX_LETTERS = 7
VISIT_WORD = re.compile(r"^(session|ses|visit|timepoint|time|wave|tp|v)[-_]?", re.IGNORECASE)


@dataclass(frozen=True)
class ScanPattern:
    text: str
    files: dict[str, list[str]]  # by id
    wildcards: int

    @property
    def one_each(self) -> bool:
        return all(len(names) == 1 for names in self.files.values())


@dataclass(frozen=True)
class Occurrence:
    """An id in a path."""

    name: str
    text: str  # as the path spells it
    prefix: str = ""  # SPM's, which runs into the id at the start of the file's name


@dataclass(frozen=True)
class VisitColumn:
    name: str
    values: frozenset[str]  # loose


@lru_cache(maxsize=2**16)
def _pieces(segment: str, at_start: bool = False) -> dict[str, str]:
    """The stretches of a file or folder name that could be an id, each with its bare spelling."""
    atoms = list(re.finditer(r"\d+|[^\W\d_]+", segment))
    pieces = {}
    for first, start in enumerate(atoms[:1] if at_start else atoms):
        # A BIDS prefix stays in the pattern.
        if segment[start.start() : start.start() + 4].lower() in ("sub-", "ses-"):
            continue
        key = ""
        for end in atoms[first : first + MOST_ATOMS_IN_ID]:
            key += end[0].casefold()
            text = segment[start.start() : end.end()]
            pieces[text] = bare(text) if key.startswith(("0", "sub")) or not key.isascii() else key
    return pieces


def _occurrences(name: str) -> Iterator[tuple[str, Occurrence]]:
    for segment in name.split("/"):
        for text, key in _pieces(segment).items():
            yield key, Occurrence(name, text)
    file_name = name.rpartition("/")[2]
    for cut in range(1, MOST_PREFIX_LETTERS + 1):
        if SPM_PREFIX.fullmatch(prefix := file_name[:cut]) and file_name[cut : cut + 1].isalnum():
            for text, key in _pieces(file_name[cut:], at_start=True).items():
                yield key, Occurrence(name, text, prefix)


def index_paths(names: list[str], ids: Collection[str]) -> dict[str, list[Occurrence]]:
    """For each of these bare ids, where it stands in the paths."""
    index: dict[str, dict[tuple[str, str], Occurrence]] = defaultdict(dict)
    for name in names:
        for key, found in _occurrences(name):
            if key in ids:
                index[key][name, found.text] = found
    return {key: list(found.values()) for key, found in index.items()}


def guessed_ids(names: list[str]) -> set[str]:
    """Without a table: BIDS labels, or else the numbers in the paths."""
    labels = {label for name in names for label in re.findall(r"sub-([A-Za-z0-9]+)", name)}
    return labels or {run for name in names for run in re.findall(r"\d+", name)}


def find_patterns(
    index: dict[str, list[Occurrence]], ids: Collection[str], visits: VisitColumn | None
) -> list[ScanPattern]:
    """Patterns that cover several of these ids, the widest and plainest first."""
    templates = []
    for key, own in sorted({bare(text): loose(text) for text in ids}.items()):
        places = index.get(key, [])
        spelled_alike = {each.name for each in places if loose(each.text) == own}
        places = [each for each in places if each.name not in spelled_alike or loose(each.text) == own]
        templates += [(_template(each, visits), key, each.name) for each in places]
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


def _template(found: Occurrence, visits: VisitColumn | None) -> str:
    """The path with {id} for the id, and a {column} for the visit."""
    folder, slash, file_name = found.name.rpartition("/")
    parts = [folder + slash, file_name.removeprefix(found.prefix)]
    labelled = f"sub-{found.text}" in found.name
    template = found.prefix.join(_with_field(part, found.text, labelled) for part in parts)
    if visits is None:
        return template

    def with_visit(match: re.Match[str]) -> str:
        for start in (0, len(match[0]) - len(VISIT_WORD.sub("", match[0]))):
            value = match[0][start:]
            # A number alone is a visit only after a word that says so.
            if loose(value) in visits.values and (start or not value.isdigit()) and "ses-" not in value:
                return f"{match[0][:start]}{{{visits.name}}}"
        return match[0]

    phrases = sorted((re.escape(value) for value in visits.values if not value.isalnum()), key=len)[::-1]
    words = "|".join([r"\{id\}", *phrases, r"(?:(?:ses|session|visit)[-_])?[^\W_]+"])
    return re.sub(words, with_visit, template, flags=re.IGNORECASE)


def _with_field(path: str, text: str, labelled: bool) -> str:
    """Put {id} wherever the text stands whole; in BIDS only after "sub-", and never after "ses-"."""
    pieces = path.split(text)
    template = pieces[0]
    for after in pieces[1:]:
        runs_on = _run_together(template[-1:], text[0]) or _run_together(text[-1], after[:1])
        placed = template.endswith("sub-") if labelled else not template.endswith("ses-")
        template += ("{id}" if placed and not runs_on else text) + after
    return template


def _run_together(left: str, right: str) -> bool:
    return (left.isdigit() and right.isdigit()) or (left.isalpha() and right.isalpha())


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
