"""Pairing table rows with scans: files by the ids in their paths, a stack by its ids or its order."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from surfimaging.cohort.participants.ids import IdMatcher, bare, loose, same_person
from surfimaging.cohort.participants.patterns import find_files
from surfimaging.cohort.participants.records import ParticipantRecord
from surfimaging.ledger import Ledger
from surfimaging.manifest.keys import Manifest
from surfimaging.wording import count, some

MOST_AMBIGUOUS_NAMED = 20
# A scan's id, the values of the pattern's other fields, and its path or its place in a stack.
NamedScan = tuple[str, tuple[str, ...], Any]


def records_from_files(manifest: Manifest) -> list[ParticipantRecord]:
    """One record for each scan, when there is no table."""
    keys = dict.fromkeys(scan[:2] for scan in _named_files(manifest, manifest.patterns[0], set()))
    return [ParticipantRecord(person, row, session) for row, (person, session) in enumerate(keys)]


def attach_files(manifest: Manifest, records: list[ParticipantRecord], ledger: Ledger) -> list[NamedScan]:
    """Give each record its files if it has one for every view. Returns the scans that have no row."""
    known = {bare(record.person) for record in records}
    views, unclaimed = {}, []
    for pattern in dict.fromkeys(manifest.patterns):
        scans = _named_files(manifest, pattern, known)
        views[pattern], left = _match(records, scans, "files", ledger)
        unclaimed += left
        if len(left) == len(scans):
            _refuse_no_match(manifest, records, scans, f'a file of "{pattern}"', "the pattern or ", ledger)
    for record, *paths in zip(records, *(views[pattern] for pattern in manifest.patterns), strict=True):
        record.scans = tuple(paths) if all(paths) else ()
    return unclaimed


def attach_stack(
    manifest: Manifest, records: list[ParticipantRecord], own_ids: Sequence[str] | None, ledger: Ledger
) -> list[NamedScan]:
    """Give each record its place in the stack. Returns the scans that have no row."""
    if own_ids is None:
        for record in records:
            record.scans = (record.row,)
        return []
    scans: list[NamedScan] = [(who, (), place) for place, who in enumerate(own_ids)]
    places, unclaimed = _match(records, scans, "matrices", ledger)
    for record, place in zip(records, places, strict=True):
        record.scans = () if place is None else (place,)
    if len(unclaimed) == len(scans):
        _refuse_no_match(manifest, records, scans, "a matrix of the stack", "", ledger)
    return unclaimed


def _named_files(manifest: Manifest, pattern: str, known: set[str]) -> list[NamedScan]:
    fields = manifest.scan_fields
    return [
        (file.fields["id"], tuple(file.fields[name] for name in fields), file.path)
        for file in find_files(manifest, pattern, known)
    ]


def _match(
    records: list[ParticipantRecord], scans: list[NamedScan], plural: str, ledger: Ledger
) -> tuple[list[Any], list[NamedScan]]:
    """Each record's scan, and the scans that no record could mean."""
    matcher = IdMatcher((record.person for record in records), (who for who, _, _ in scans))
    by_key = defaultdict(list)
    for who, session, place in scans:
        by_key[who, *map(loose, session)].append(place)
    matched, claimed, respelled, ambiguous = [], set(), {}, []
    for record in records:
        spellings = matcher.candidates(record.person)
        places = [place for who in spellings for place in by_key[who, *map(loose, record.session)]]
        if len(places) > 1 and not record.struck:
            ambiguous.append(_ambiguity(record, places, plural, len(spellings) > 1))
        elif places and same_person(spellings[0]) != same_person(record.person):
            respelled[record.person] = spellings[0]
        matched.append(places[0] if places else None)
        claimed.update(places)
    for message in ambiguous[:MOST_AMBIGUOUS_NAMED]:
        ledger.refuse("ambiguous-id", message)
    if len(ambiguous) > MOST_AMBIGUOUS_NAMED:
        ledger.refuse("ambiguous-id", f"In all, {len(ambiguous):,} ids fit several {plural}.")
    if respelled:
        examples = some((f"{own} to {other}" for own, other in respelled.items()), 3)
        zeros = all(loose(own) == loose(other) for own, other in respelled.items())
        apart = "leading zeros" if zeros else "separators, prefixes or suffixes"
        ledger.note("id-spelling", f"{count(len(respelled), 'id')} matched apart from {apart}: {examples}.")
    return matched, [scan for scan in scans if scan[2] not in claimed]


def _ambiguity(record: ParticipantRecord, places: list[Any], plural: str, spelled_apart: bool) -> str:
    if plural == "matrices":
        places, fix = [place + 1 for place in places], "Give each an id of its own, such as P01_visit2"
    else:
        fix = "Spell the id in the table as in the file's name" if spelled_apart else "Narrow the pattern"
    return f'The id "{record.id}" fits several {plural}: {some(places)}. {fix}.'


def _refuse_no_match(
    manifest: Manifest,
    records: list[ParticipantRecord],
    scans: list[NamedScan],
    what: str,
    also_correct: str,
    ledger: Ledger,
) -> None:
    if manifest.scan_fields and {bare(r.person) for r in records} & {bare(who) for who, _, _ in scans}:
        in_table = dict.fromkeys("_".join(record.session) for record in records)
        in_files = dict.fromkeys("_".join(session) for _, session, _ in scans)
        message = (
            f"no row's {some(manifest.scan_fields)} ({some(in_table)}) matches {what}, which have "
            f"{some(in_files)}. Say which goes with which under [participants], as in visits = "
            f'{{ "{next(iter(in_files))}" = "…" }}.'
        )
    else:
        message = (
            f"no id of the table ({some((record.person for record in records), 3)}) matches {what}, whose "
            f"ids are {some((who for who, _, _ in scans), 3)}. Correct {also_correct}the id column."
        )
    ledger.refuse("no-match", f"{manifest.path}: {message}")
