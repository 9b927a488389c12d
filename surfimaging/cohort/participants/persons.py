"""Which scans are of one person, and which must share a fold."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path

import numpy as np

from surfimaging.cohort.participants.column_names import (
    ID_COLUMNS,
    RARER_ID_COLUMNS,
    SEX_NAME,
    SITE_NAME,
    columns_named,
)
from surfimaging.cohort.participants.ids import same_person
from surfimaging.cohort.participants.patterns import fixed_start
from surfimaging.cohort.participants.records import ParticipantRecord
from surfimaging.cohort.participants.sources import Source
from surfimaging.cohort.participants.values import category
from surfimaging.cohort.participants.visit_marks import without_visits
from surfimaging.formats.numbers import is_missing
from surfimaging.formats.text import fold
from surfimaging.ledger import Ledger
from surfimaging.manifest.keys import Manifest
from surfimaging.wording import count, some

PERSON_COLUMNS = {fold(name) for name in ID_COLUMNS + RARER_ID_COLUMNS} - {"id", "imagename"}
UP_TO_SUBJECT = re.compile(r"(.*?(?<![^\W_])sub-[^\W_]+)")
# Sets of scans are not persons if more than this share of them mix sexes or sites.
MOST_MIXED = 0.2


def linked(*labellings: Sequence[Hashable]) -> np.ndarray:
    """Codes, in the order of appearance, for the sets that any labelling links, however indirectly."""
    leader = list(range(len(labellings[0])))

    def root(index: int) -> int:
        while leader[index] != index:
            leader[index] = leader[leader[index]]
            index = leader[index]
        return index

    for labels in labellings:
        first: dict[Hashable, int] = {}
        for index, label in enumerate(labels):
            earlier, later = sorted((root(first.setdefault(label, index)), root(index)))
            leader[later] = earlier
    return np.unique([root(index) for index in range(len(leader))], return_inverse=True)[1].astype(np.int64)


def find_people(
    manifest: Manifest, main: Source | None, records: list[ParticipantRecord], ledger: Ledger
) -> np.ndarray:
    """A code for each scan's person."""
    people = linked([same_person(record.person) for record in records])
    if column := manifest.participants.person:
        return linked(people.tolist(), [same_person(r.text(column)) or r for r in records])
    for evidence, labels in _signs_of_one_person(manifest, main, records, ledger):
        merged = linked(people.tolist(), labels)
        if merged.max() < people.max():
            code = next(code for code, own in zip(merged, people, strict=True) if code != own)
            example = dict.fromkeys(r.id for r, own in zip(records, merged, strict=True) if own == code)
            ledger.note(
                "repeated-people",
                f"Going by {evidence}, {count(len(records), 'scan')} are of "
                f"{count(merged.max() + 1, 'person', 'people')}, such as {some(example, 4)}. A person's "
                'scans share a fold. If that is wrong, set person = "…" under [participants] to the column '
                "that names the person, which may be the id column.",
            )
        people = merged
    return people


def _signs_of_one_person(
    manifest: Manifest, main: Source | None, records: list[ParticipantRecord], ledger: Ledger
) -> Iterator[tuple[str, Sequence[Hashable]]]:
    def texts(name: str) -> list[str]:
        assert main is not None
        cells = main.table.cells(main.table.columns.index(name))
        return ["" if is_missing(cells[record.row]) else cells[record.row] for record in records]

    def differ(labels: Sequence[Hashable]) -> bool:
        traits = columns_named(main.table, SEX_NAME, SITE_NAME) if main else []
        return any(_mixed(labels, texts(name)) for name in traits)

    def are_relatives(labels: Sequence[Hashable]) -> bool:
        if (different := differ(labels)) and not settings.groups:
            commonest = Counter(labels).most_common(1)[0][0]
            example = (r.id for r, label in zip(records, labels, strict=True) if label == commonest)
            ledger.warn(
                "ids-in-sets",
                f"The ids come in sets such as {some(example, 4)}, which differ in sex or site and so "
                "count as different people. If they are relatives, keep them in one fold with groups under "
                "[participants]; if they are visits, set person.",
            )
        return different

    settings = manifest.participants
    yield "the visits in the ids", without_visits([record.person for record in records], are_relatives)
    for name in main.table.columns if main else ():
        if fold(name) in PERSON_COLUMNS and fold(name) != fold(settings.target or ""):
            labels = [same_person(text) or record for text, record in zip(texts(name), records, strict=True)]
            # A column "patient" may hold yes and no, and sites may each count their subjects from 1.
            many = len({label for label in labels if isinstance(label, str)}) ** 2 >= max(9, len(labels))
            if many and (fold(name) == fold(settings.groups or "") or not differ(labels)):
                yield f'the column "{name}"', labels
    if any("*" in pattern for pattern in manifest.patterns):
        yield "the scans' paths", _subjects_in_paths(manifest, records)


def _mixed(labels: Sequence[Hashable], values: list[str]) -> bool:
    sets = defaultdict(list)
    for label, value in zip(labels, values, strict=True):
        if value:
            sets[label].append(category(value))
    several = [set(own) for own in sets.values() if len(own) > 1]
    return sum(len(own) > 1 for own in several) > MOST_MIXED * len(several)


def _subjects_in_paths(manifest: Manifest, records: list[ParticipantRecord]) -> list[Hashable]:
    """Where ids name scans, a BIDS label in what `*` stands for may still name the person."""
    fixed = fixed_start(manifest, manifest.patterns[0])[0]
    paths = [Path(str(record.scans[0])).relative_to(fixed).as_posix() for record in records]
    found = [UP_TO_SUBJECT.match(path) for path in paths]
    keys = without_visits([match[1] if match else "" for match in found], lambda _: True)
    return [key or record for key, record in zip(keys, records, strict=True)]


def find_groups(
    people: np.ndarray, records: list[ParticipantRecord], column: str | None
) -> tuple[np.ndarray | None, str | None]:
    """Codes for the scans that must share a fold, and what links them."""
    if not column or not records[0].cells.get(column):
        return (people, "participant") if people.max() + 1 < len(people) else (None, None)
    labels = [category(record.text(column)) for record in records]
    groups = linked(people.tolist(), labels)
    return groups, column if groups.max() + 1 == len(set(labels)) else f"{column} and participant"
