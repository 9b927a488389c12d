"""Pairing table rows with scans, and choosing among a person's visits."""

from collections import defaultdict
from collections.abc import Callable, Hashable
from pathlib import Path

from surfimaging.cohort.participants.ids import IdMatcher, loose, same_person
from surfimaging.cohort.participants.patterns import FoundFile, extra_fields, find_files
from surfimaging.cohort.participants.records import ParticipantRecord, Source, visit_rank
from surfimaging.formats.text import fold
from surfimaging.ledger import Ledger
from surfimaging.manifest.keys import Manifest
from surfimaging.wording import count, some


def group_by(
    records: list[ParticipantRecord], key: Callable[[ParticipantRecord], Hashable]
) -> list[list[ParticipantRecord]]:
    groups = defaultdict(list)
    for record in records:
        groups[key(record)].append(record)
    return list(groups.values())


def records_from_files(manifest: Manifest) -> list[ParticipantRecord]:
    """One record for each scan, when there is no table."""
    fields = extra_fields(manifest.patterns[0])
    keys = dict.fromkeys(
        (file.fields["id"], tuple(file.fields[name] for name in fields))
        for file in find_files(manifest, manifest.patterns[0], ())
    )
    return [ParticipantRecord(person, row, session) for row, (person, session) in enumerate(keys)]


def attach_files(manifest: Manifest, records: list[ParticipantRecord], ledger: Ledger) -> None:
    """Give each record its files if it has one for every view, and list the scans that have no row."""
    fields = extra_fields(manifest.patterns[0])
    people = [record.person for record in records]
    known = {loose(person) for person in people}
    views: dict[str, list[Path | None]] = {}
    unclaimed: dict[str, FoundFile] = {}
    for pattern in dict.fromkeys(manifest.patterns):
        files = find_files(manifest, pattern, known)
        views[pattern], claimed = _match_view(records, files, fields, ledger)
        for file in files:
            if file.path not in claimed:
                unclaimed.setdefault("_".join(file.fields[name] for name in ("id", *fields)), file)
        if not claimed:
            ledger.refuse(
                "no-match",
                f'{manifest.path}: no id of the table ({some(people, 3)}) matches a file of "{pattern}", '
                f"whose ids are {some((file.fields['id'] for file in files), 3)}. Correct the pattern or "
                "the id column.",
            )
    for index, record in enumerate(records):
        paths = [views[pattern][index] for pattern in manifest.patterns]
        record.files = tuple(filter(None, paths)) if all(paths) else ()
    for who in unclaimed:
        ledger.exclude(who, "has a scan but no row in the table")


def _match_view(
    records: list[ParticipantRecord], files: list[FoundFile], fields: list[str], ledger: Ledger
) -> tuple[list[Path | None], set[Path]]:
    """Each record's file, and all the files that some record could mean."""
    matcher = IdMatcher((record.person for record in records), (file.fields["id"] for file in files))
    by_key = defaultdict(list)
    for file in files:
        by_key[file.fields["id"], tuple(loose(file.fields[name]) for name in fields)].append(file.path)
    matched: list[Path | None] = []
    claimed: set[Path] = set()
    respelled = {}
    for record in records:
        spellings = matcher.candidates(record.person)
        paths = [path for who in spellings for path in by_key[who, tuple(map(loose, record.session))]]
        if len(paths) > 1 and not record.struck:
            fix = (
                "Spell the id in the table as in the file's name"
                if len(spellings) > 1
                else "Narrow the pattern"
            )
            ledger.refuse("ambiguous-id", f'The id "{record.id}" fits several files: {some(paths)}. {fix}.')
        elif paths and same_person(spellings[0]) != same_person(record.person):
            respelled[record.person] = spellings[0]
        matched.append(paths[0] if paths else None)
        claimed.update(paths)
    if respelled:
        examples = some((f"{own} to {other}" for own, other in respelled.items()), 3)
        ledger.note(
            "id-spelling", f"{count(len(respelled), 'id')} matched apart from leading zeros: {examples}."
        )
    return matched, claimed


def choose_visits(
    manifest: Manifest, records: list[ParticipantRecord], ledger: Ledger
) -> list[ParticipantRecord]:
    """Apply `where`: for each person, the first listed value that has a scan and a target."""
    where, target = manifest.participants.where, manifest.participants.target
    if not where:
        return records
    fields = extra_fields(manifest.patterns[0]) if manifest.patterns else []
    free = [i for i, name in enumerate(fields) if fold(name) not in map(fold, where)]

    def rank(record: ParticipantRecord) -> tuple[int, ...] | None:
        places = [visit_rank(record.cells[name], listed) for name, listed in where.items()]
        if None in places:
            return None
        lacks_scan = bool(manifest.patterns) and not record.files
        return lacks_scan, record.cells.get(target or "") is None, *(place or 0 for place in places)

    chosen = []
    wanted = " and ".join(f"{name} = {' or '.join(listed)}" for name, listed in where.items())
    for rows in group_by(records, lambda r: (same_person(r.person), *(loose(r.session[i]) for i in free))):
        ranked = [(place, record) for record in rows if (place := rank(record)) is not None]
        if not ranked:
            ledger.exclude(rows[0].id, f"has no row with {wanted}")
        chosen += [record for place, record in ranked if place == min(place for place, _ in ranked)]
    if records and not chosen:
        held = "; ".join(f"{name} holds {some(_values(records, name))}" for name in where)
        ledger.refuse("where", f"{manifest.path}: no row has {wanted} (where under [participants]). {held}.")
    return sorted(chosen, key=lambda record: record.row)


def _values(records: list[ParticipantRecord], name: str) -> list[str]:
    return sorted({cell.text for record in records if (cell := record.cells[name])})


def refuse_shared_scans(
    main: Source, records: list[ParticipantRecord], ledger: Ledger
) -> list[ParticipantRecord]:
    """Refuse two rows for one scan, and name the column that tells them apart. Returns one row a scan."""
    by_scan = group_by(records, lambda record: record.files)
    if shared := [rows for rows in by_scan if len(rows) > 1]:
        rows = [record.row for record in shared[0]]
        telling = [name for name in main.telling_columns(rows) if name not in _measures(main)]
        fix = "Nothing but their values tells them apart: remove the wrong rows."
        if telling:
            value = main.table.rows[rows[0]][main.table.columns.index(telling[0])]
            fix = (
                f'The column "{telling[0]}" tells them apart: choose with where = '
                f'{{ {telling[0]} = "{value}" }} under [participants], or put {{{telling[0]}}} into files '
                "if each row has its own scan."
            )
        ledger.refuse(
            "repeated-rows",
            f"{main.table.path}: several rows belong to one scan for {some(rows[0].id for rows in shared)} "
            f"(first on lines {some(main.table.lines[row] for row in rows)}). {fix}",
        )
    return [rows[0] for rows in by_scan]


def _measures(main: Source) -> list[str]:
    """Rows must not be chosen by their outcome."""
    column = main.table.find(main.settings.target) if main.settings.target else None
    return [] if column is None else [main.table.columns[column]]
