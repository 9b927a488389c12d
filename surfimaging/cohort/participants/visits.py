"""Choosing, among a person's rows, the one that goes with each scan."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from surfimaging.cohort.participants.column_names import VISIT_NAME, columns_named
from surfimaging.cohort.participants.ids import loose, same_person
from surfimaging.cohort.participants.matching import NamedScan
from surfimaging.cohort.participants.records import ParticipantRecord, group_by, visit_rank
from surfimaging.cohort.participants.sources import Source
from surfimaging.formats.text import fold
from surfimaging.ledger import Ledger
from surfimaging.manifest.keys import Manifest
from surfimaging.wording import count, some

# PPMI scans people at baseline, and files their first scores under screening.
PPMI_VISITS = {"BL": ("BL", "SC")}


def _visit_field(manifest: Manifest) -> int:
    """Which of the pattern's other fields names the visit."""
    fields = manifest.scan_fields
    return next((place for place, name in enumerate(fields) if VISIT_NAME.fullmatch(fold(name))), 0)


def _lacks_target(record: ParticipantRecord, manifest: Manifest) -> bool:
    return record.cells.get(manifest.participants.target or "") is None


def name_visits_as_scans(
    manifest: Manifest, main: Source, records: list[ParticipantRecord]
) -> list[ParticipantRecord]:
    """Apply `visits`: a visit in a file's name gets the first of its listed rows that has a target."""
    if not (fields := manifest.scan_fields):
        return records
    place = _visit_field(manifest)
    is_ppmi = fold(fields[place]) == "eventid" and main.table.find("PATNO") is not None
    visits: Mapping[str, Sequence[str]] = {**(PPMI_VISITS if is_ppmi else {}), **manifest.participants.visits}
    if not visits:
        return records

    def renamed(record: ParticipantRecord, label: str) -> tuple[str, ...]:
        return (*record.session[:place], label, *record.session[place + 1 :])

    named = [record for record in records if visit_rank(record.session[place], list(visits)) is None]
    for rows in group_by(records, lambda r: (same_person(r.person), *map(loose, renamed(r, "")))):
        for label, listed in visits.items():
            ranks = {
                record: (_lacks_target(record, manifest), rank)
                for record in rows
                if (rank := visit_rank(record.session[place], listed)) is not None
            }
            named += [
                replace(r, session=renamed(r, label), cells=dict(r.cells), other_visits=tuple(listed))
                for r in _best(ranks)
            ]
    return sorted(named, key=lambda record: record.row)


def _best(ranks: Mapping[ParticipantRecord, tuple[int, ...]]) -> list[ParticipantRecord]:
    first = min(ranks.values(), default=None)
    return [record for record, rank in ranks.items() if rank == first]


def settle_visit_names(
    manifest: Manifest, records: list[ParticipantRecord], unclaimed: list[NamedScan], ledger: Ledger
) -> list[ParticipantRecord]:
    """Drop the names under which a row found no scan, and say which scans went with another visit's row."""
    if not manifest.scan_fields:
        return records
    place = _visit_field(manifest)
    field = manifest.scan_fields[place]
    kept = [
        record
        for names in group_by(records, lambda record: record.row)
        for record in [record for record in names if record.scans] or names[:1]
    ]
    pairs = Counter((record.session[place], record.text(field)) for record in kept if record.scans)
    if moved := [
        f"{count(n, 'scan')} of {scan} with {row}" for (scan, row), n in pairs.items() if scan != row
    ]:
        ledger.note("other-visit", f"Scans were paired with the row of another {field}: {some(moved)}.")
    in_table = {loose(record.session[place]) for record in records}
    lost = Counter(session[place] for _, session, _ in unclaimed if loose(session[place]) not in in_table)
    if pairs and lost and (label := max(lost, key=lost.__getitem__)) and lost[label] >= len(kept) / 10:
        ledger.warn(
            "unknown-visit",
            f"No row has {field} = {label}, so {count(lost[label], 'scan')} went unused. If the table calls "
            f'that visit by another name, set visits = {{ "{label}" = "…" }} under [participants].',
        )
    return kept


def choose_visits(
    manifest: Manifest, records: list[ParticipantRecord], ledger: Ledger
) -> list[ParticipantRecord]:
    """Apply `where`: for each person, the first listed value that has a scan and a target."""
    where = manifest.participants.where
    if not where:
        return records
    places = {fold(name): place for place, name in enumerate(manifest.scan_fields)}
    free = [place for name, place in places.items() if name not in map(fold, where)]

    def value_rank(record: ParticipantRecord, name: str) -> int | None:
        # A scan that `visits` pairs with another visit's row answers to both names, to its own first.
        own = visit_rank(record.session[places[fold(name)]], where[name]) if fold(name) in places else None
        of_row = visit_rank(record.text(name), where[name])
        return own if own is not None or of_row is None else len(where[name]) + of_row

    def rank(record: ParticipantRecord) -> tuple[int, ...] | None:
        ranks = [found for name in where if (found := value_rank(record, name)) is not None]
        return (
            (not record.scans, _lacks_target(record, manifest), *ranks) if len(ranks) == len(where) else None
        )

    chosen = []
    wanted = " and ".join(f"{name} = {' or '.join(listed)}" for name, listed in where.items())
    for rows in group_by(records, lambda r: (same_person(r.person), *(loose(r.session[i]) for i in free))):
        if not (best := _best({record: found for record in rows if (found := rank(record))})):
            ledger.exclude(rows[0].id, f"has no row with {wanted}")
        chosen += best
    if records and not chosen:
        held = "; ".join(f"{n} holds {some(sorted({r.text(n) for r in records} - {''}))}" for n in where)
        ledger.refuse("where", f"{manifest.path}: no row has {wanted} (where under [participants]). {held}.")
    return sorted(chosen, key=lambda record: record.row)


def one_row_a_scan(
    manifest: Manifest, main: Source, records: list[ParticipantRecord], ledger: Ledger
) -> list[ParticipantRecord]:
    """Refuse two rows for one scan, unless the choice between them is plain or does not matter."""
    by_scan = group_by([r for r in records if r.scans and not r.struck], lambda record: record.scans)
    if not (shared := [rows for rows in by_scan if len(rows) > 1]):
        return records
    scored = [[r for r in rows if not _lacks_target(r, manifest)] for rows in by_scan]
    if visit := _only_scored_visit(main, scored):
        ledger.note(
            "only-visit", f"Only rows with {visit} have a {manifest.participants.target}, and were used."
        )
    elif not all(_all_alike(rows, manifest) for rows in shared):
        _refuse_shared(main, shared, ledger)
    kept = {(with_target or rows)[0] for with_target, rows in zip(scored, by_scan, strict=True)}
    return [record for record in records if record in kept or record.struck or not record.scans]


def _only_scored_visit(main: Source, scored: list[list[ParticipantRecord]]) -> str | None:
    """The visit, if it is the only one at which anyone has a target."""
    if all(len(rows) <= 1 for rows in scored):
        for name in columns_named(main.table, VISIT_NAME):
            cells = main.table.cells(main.table.columns.index(name))
            visits = {cells[rows[0].row] for rows in scored if rows}
            if len(visits) == 1 and len(set(cells)) > 1:
                return f"{name} = {visits.pop()}"
    return None


def _all_alike(rows: list[ParticipantRecord], manifest: Manifest) -> bool:
    """Whether the target names its own visit, and no other column in use differs among these rows."""
    settings = manifest.participants
    if "@" not in (settings.target or ""):
        return False
    return all(len({record.text(name) for record in rows} - {""}) <= 1 for name in rows[0].cells)


def _refuse_shared(main: Source, shared: list[list[ParticipantRecord]], ledger: Ledger) -> None:
    rows = [record.row for record in shared[0]]
    # Rows must not be chosen by their outcome.
    outcome = fold((main.settings.target or "").partition("@")[0])
    telling = [name for name in main.telling_columns(rows) if fold(name) != outcome]
    fix = "Nothing but their values tells them apart: remove the wrong rows."
    if telling:
        value = main.table.rows[rows[0]][main.table.columns.index(telling[0])]
        fix = (
            f'The column "{telling[0]}" tells them apart: choose with where = {{ {telling[0]} = "{value}" }} '
            f"under [participants], or put {{{telling[0]}}} into files if each row has its own scan."
        )
    ledger.refuse(
        "repeated-rows",
        f"{main.path_of(rows[0])}: several rows belong to one scan for {some(rows[0].id for rows in shared)} "
        f"(first on lines {some(main.table.lines[row] for row in rows)}). {fix}",
    )
