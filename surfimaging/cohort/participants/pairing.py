"""From the tables and the scans to one complete record for each scan, and why the others were left out."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress

from surfimaging.cohort.participants import visits
from surfimaging.cohort.participants.ids import bare, loose, same_person
from surfimaging.cohort.participants.matching import attach_files, attach_stack, records_from_files
from surfimaging.cohort.participants.records import ParticipantRecord, join_column
from surfimaging.cohort.participants.sources import Source
from surfimaging.errors import InputError
from surfimaging.ledger import Ledger
from surfimaging.manifest.keys import Manifest
from surfimaging.wording import count


def scans_without_rows(manifest: Manifest, ledger: Ledger) -> list[ParticipantRecord]:
    records = records_from_files(manifest)
    _strike(manifest, records, ledger)
    attach_files(manifest, records, ledger)
    return records


def rows_with_scans(
    manifest: Manifest,
    sources: list[Source],
    stack_ids: tuple[str, ...] | None,
    needed: Mapping[str, str],
    ledger: Ledger,
) -> list[ParticipantRecord]:
    """The rows of the main table that `where` keeps, with their scans and their `needed` cells."""
    main = sources[0]
    records = visits.name_visits_as_scans(manifest, main, _rows(manifest, sources, ledger))
    _strike(manifest, records, ledger)
    if manifest.patterns:
        unclaimed = attach_files(manifest, records, ledger)
    else:
        unclaimed = attach_stack(manifest, records, stack_ids, ledger)
    for who in dict.fromkeys("_".join((who, *session)) for who, session, _ in unclaimed):
        ledger.exclude(who, "has a scan but no row in the table")
    records = visits.settle_visit_names(manifest, records, unclaimed, ledger)
    records = visits.choose_visits(manifest, records, ledger)
    # A conflict in the tables matters only for those who have a scan.
    _join_needed(manifest, sources, [r for r in records if r.scans and not r.struck], needed, ledger)
    return visits.one_row_a_scan(manifest, main, records, ledger)


def _rows(manifest: Manifest, sources: list[Source], ledger: Ledger) -> list[ParticipantRecord]:
    """A record for each row of the main table, with the cells that the choice of visits needs."""
    main, settings, fields = sources[0], manifest.participants, manifest.scan_fields
    records = []
    for row, person in enumerate(main.ids):
        if person:
            records.append(ParticipantRecord(person, row))
        else:
            ledger.exclude(f"line {main.table.lines[row]}", "has no id")
    for name in fields:
        join_column(sources, records, name, f"{{{name}}} in files; * stands for any text")
    for name in settings.where:
        join_column(sources, records, name, "where under [participants]", manifest.visit_columns)
    if settings.target and manifest.visit_columns:
        # Where the target is needed, its absence is reported later.
        with suppress(InputError):
            join_column(sources, records, settings.target, "", manifest.visit_columns)
    for record in records:
        record.session = tuple(map(record.text, fields))
    return records


def _join_needed(
    manifest: Manifest,
    sources: list[Source],
    records: list[ParticipantRecord],
    needed: Mapping[str, str],
    ledger: Ledger,
) -> None:
    target, visit_columns = manifest.participants.target, manifest.visit_columns
    for name, setting in needed.items():
        with ledger.attempt("column"):
            borrowed = join_column(sources, records, name, setting, visit_columns, borrow=name != target)
            if borrowed:
                ledger.note(
                    "other-row",
                    f"{name} is empty in {count(len(borrowed), 'row')}, and was taken from another row of "
                    "the same person.",
                )
            # A missing score is never made up for by another visit's, unless it is recorded only there.
            if name == target and not manifest.scan_fields and not any(r.cells[name] for r in records):
                _borrow_target(sources, records, name, visit_columns, ledger)


def _borrow_target(
    sources: list[Source],
    records: list[ParticipantRecord],
    name: str,
    visit_columns: list[str],
    ledger: Ledger,
) -> None:
    if borrowed := join_column(sources, records, name, "", visit_columns, borrow=True):
        ledger.warn(
            "other-visit",
            f"None of the chosen rows has a {name}, so it was taken from each person's only row that has one "
            f'(first: {borrowed[0].place}). If that is meant, name the visit: target = "{name}@VISIT".',
        )


def _strike(manifest: Manifest, records: list[ParticipantRecord], ledger: Ledger) -> None:
    """Mark those listed under `exclude`, each by the strictest spelling that finds anyone."""
    remaining = list(manifest.participants.exclude)
    for spelling in (same_person, loose, bare):
        named = defaultdict(list)
        for record in records if remaining else ():
            for text in {record.person, record.id}:
                named[spelling(text)].append(record)
        for record in (record for listed in remaining for record in named[spelling(listed)]):
            record.struck = True
        remaining = [listed for listed in remaining if not named[spelling(listed)]]
    for listed in remaining:
        ledger.warn("unknown-exclusion", f'exclude under [participants] lists "{listed}", who is not there.')


def complete(
    manifest: Manifest, records: list[ParticipantRecord], required: list[str], ledger: Ledger
) -> list[ParticipantRecord]:
    """The records that have a scan and every `required` cell. The others go into the ledger."""
    kept, listed = [], set()
    no_scan = "has no scan" if len(set(manifest.patterns)) <= 1 else "lacks the scan of a view"
    for record in records:
        lacking = [name for name in required if name in record.cells and record.cells[name] is None]
        if record.struck:
            reason = "is listed under exclude"
        elif not record.scans:
            reason = no_scan
        elif lacking:
            reason = f"has no value for {lacking[0]}"
        else:
            kept.append(record)
            continue
        if record.id not in listed:
            ledger.exclude(record.id, reason)
            listed.add(record.id)
    return kept
