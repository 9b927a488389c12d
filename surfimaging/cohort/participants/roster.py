"""The final list of participants, and why the others were left out."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from surfimaging.cohort.participants import values
from surfimaging.cohort.participants.ids import loose, same_person
from surfimaging.cohort.participants.matching import (
    attach_files,
    choose_visits,
    group_by,
    records_from_files,
    refuse_shared_scans,
)
from surfimaging.cohort.participants.patterns import extra_fields
from surfimaging.cohort.participants.records import Cell, ParticipantRecord, Source, join_column, read_sources
from surfimaging.errors import InputError
from surfimaging.formats.limits import MAX_SUBJECTS, require_within
from surfimaging.ledger import Ledger
from surfimaging.manifest.keys import Manifest
from surfimaging.wording import count, some

FEWEST_SUBJECTS = 10
# For each confound its categories, or None if it is a number.
ConfoundLevels = dict[str, tuple[str, ...] | None]


@dataclass(frozen=True, eq=False)
class Roster:
    ids: list[str]
    files: list[tuple[Path, ...]]  # for each participant, one a view; empty for a stack
    rows: list[int]  # in the table that a stack follows
    table_length: int | None
    y: np.ndarray
    confounds: pd.DataFrame | None
    groups: np.ndarray | None
    groups_description: str | None
    classes: tuple[str, str] | None = None
    sites: np.ndarray | None = None
    people: np.ndarray | None = None


def build_roster(manifest: Manifest, ledger: Ledger, trained: ConfoundLevels | None = None) -> Roster | None:
    """Match rows to scans. With `trained`, a model's confounds, no target is needed.

    A problem with a table or a column goes into the ledger, and the scans are still listed for checking.
    """
    sources = read_sources(manifest, ledger)
    _require_settings(manifest, ledger, trained)
    records, needed = None, {}
    with ledger.attempt("column"):
        if sources:
            records, needed = _visits(manifest, sources, ledger), _needed_columns(manifest, trained)
    if records is None and not manifest.patterns:
        return None
    records = _scans(manifest, ledger) if records is None else records
    visits = _visit_columns(manifest)
    # A conflict in the tables matters only for those who have a scan.
    scanned = [record for record in records if not record.struck and (record.files or not manifest.patterns)]
    for name, setting in needed.items():
        with ledger.attempt("column"):
            join_column(sources, scanned, name, setting, visits)
    records = _complete(records, manifest, list(needed), ledger)
    if not records:
        if not ledger.refusals:
            ledger.refuse("nobody", f"{manifest.path}: nobody is left: {_reasons(ledger)}.")
        return None
    require_within(MAX_SUBJECTS, len(records), "participants", manifest.path)
    if ledger.excluded:
        ledger.note("left-out", f"{len(ledger.excluded):,} left out: {_reasons(ledger)}.")
    if trained is None and len(records) < FEWEST_SUBJECTS:
        report = ledger.refuse if len(records) == 1 else ledger.error
        report(
            "too-few",
            f"{manifest.path}: too few participants have a scan and a score ({len(records)}). "
            f"Cross-validation needs at least {FEWEST_SUBJECTS}, and far more to find anything.",
        )
    groups, description = _groups(records, manifest.fold_column if trained is None else None)
    y, classes = (
        _target(manifest, records, ledger) if trained is None else (np.full(len(records), np.nan), None)
    )
    sites = _cells(records, manifest.participants.site)
    return Roster(
        ids=_unique_ids(records),
        files=[record.files for record in records],
        rows=[record.row for record in records],
        table_length=len(sources[0].ids) if sources else None,
        y=y,
        confounds=_confounds(manifest, records, ledger, trained),
        groups=groups,
        groups_description=description,
        classes=classes,
        sites=np.array(values.read_categories(sites)) if sites else None,
        people=_groups(records, None)[0],
    )


def _require_settings(manifest: Manifest, ledger: Ledger, trained: ConfoundLevels | None) -> None:
    settings = manifest.participants
    if not settings.table and (trained is None or trained or not manifest.patterns):
        purpose = f"the model's confounds ({some(trained)})" if trained else "a row for each participant"
        ledger.refuse(
            "manifest", f"{manifest.path}: table under [participants] is missing; it holds {purpose}."
        )
    if trained is None and not settings.target:
        ledger.refuse(
            "manifest", f'{manifest.path}: set target = "…" under [participants] to the column to predict.'
        )


def _needed_columns(manifest: Manifest, trained: ConfoundLevels | None) -> dict[str, str]:
    """The columns in which everyone needs a value, each with the setting that asks for it."""
    settings = manifest.participants
    if trained is not None:
        return dict.fromkeys(trained, "a confound of the model")
    needed = [(settings.target, "target"), *((name, "confounds") for name in settings.confounds)]
    needed += [(settings.groups, "groups"), (settings.site, "site")]
    return {name: f"{key} under [participants]" for name, key in needed if name}


def _visit_columns(manifest: Manifest) -> list[str]:
    return [*(extra_fields(manifest.patterns[0]) if manifest.patterns else []), *manifest.participants.where]


def _scans(manifest: Manifest, ledger: Ledger) -> list[ParticipantRecord]:
    records = records_from_files(manifest)
    _strike(manifest, records, ledger)
    attach_files(manifest, records, ledger)
    return records


def _visits(manifest: Manifest, sources: list[Source], ledger: Ledger) -> list[ParticipantRecord]:
    """The rows of the main table that `where` keeps, with their files."""
    main, settings = sources[0], manifest.participants
    records = []
    for row, person in enumerate(main.ids):
        if person:
            records.append(ParticipantRecord(person, row))
        else:
            ledger.exclude(f"line {main.table.lines[row]}", "has no id")
    fields = extra_fields(manifest.patterns[0]) if manifest.patterns else []
    for name in fields:
        join_column(sources, records, name, f"{{{name}}} in files; * stands for any text", [])
    for name in settings.where:
        join_column(sources, records, name, "where under [participants]", _visit_columns(manifest))
    if settings.where and settings.target:
        # The choice of visit follows the target. Where it is needed, its absence is reported later.
        with suppress(InputError):
            join_column(sources, records, settings.target, "", _visit_columns(manifest))
    for record in records:
        record.session = tuple(cell.text if (cell := record.cells[name]) else "" for name in fields)
    _strike(manifest, records, ledger)
    if manifest.patterns:
        attach_files(manifest, records, ledger)
    records = choose_visits(manifest, records, ledger)
    if not manifest.patterns:
        return records
    usable = [record for record in records if record.files and not record.struck]
    single = {record.row for record in refuse_shared_scans(main, usable, ledger)}
    return [record for record in records if record.row in single or record.struck or not record.files]


def _strike(manifest: Manifest, records: list[ParticipantRecord], ledger: Ledger) -> None:
    for listed in manifest.participants.exclude:
        for spelling in (same_person, loose):
            if named := [r for r in records if spelling(listed) in (spelling(r.person), spelling(r.id))]:
                break
        else:
            ledger.warn(
                "unknown-exclusion", f'exclude under [participants] lists "{listed}", who is not there.'
            )
        for record in named:
            record.struck = True


def _complete(
    records: list[ParticipantRecord], manifest: Manifest, needed: list[str], ledger: Ledger
) -> list[ParticipantRecord]:
    kept, listed = [], set()
    for record in records:
        lacking = [name for name in needed if name in record.cells and record.cells[name] is None]
        if record.struck:
            reason = "is listed under exclude"
        elif manifest.patterns and not record.files:
            reason = "has no scan" if len(set(manifest.patterns)) == 1 else "lacks the scan of a view"
        elif lacking:
            reason = f"has no value for {lacking[0]}"
        else:
            kept.append(record)
            continue
        if record.id not in listed:
            ledger.exclude(record.id, reason)
            listed.add(record.id)
    return kept


def _reasons(ledger: Ledger) -> str:
    tally = Counter(exclusion.reason for exclusion in ledger.excluded)
    return "; ".join(f"{reason} ({count(number, 'case')})" for reason, number in tally.most_common())


def _unique_ids(records: list[ParticipantRecord]) -> list[str]:
    """A stack can hold several scans of one id; the later ones get a number."""
    seen: Counter[str] = Counter()
    ids = []
    for record in records:
        seen[record.id] += 1
        ids.append(record.id if seen[record.id] == 1 else f"{record.id} ({seen[record.id]})")
    return ids


def _cells(records: list[ParticipantRecord], name: str | None) -> list[Cell]:
    """Everyone's cell; none if the column could not be read."""
    return [cell for record in records if (cell := record.cells.get(name or ""))]


def _target(
    manifest: Manifest, records: list[ParticipantRecord], ledger: Ledger
) -> tuple[np.ndarray, tuple[str, str] | None]:
    if cells := _cells(records, manifest.participants.target):
        with ledger.attempt("target"):
            if manifest.participants.positive:
                return values.read_classes(manifest.participants, cells)
            return values.read_target(manifest.participants, cells, ledger), None
    return np.full(len(records), np.nan), None


def _confounds(
    manifest: Manifest, records: list[ParticipantRecord], ledger: Ledger, trained: ConfoundLevels | None
) -> pd.DataFrame | None:
    columns: dict[str, np.ndarray | list[str]] = {}
    for name in manifest.participants.confounds if trained is None else trained:
        if not (cells := _cells(records, name)):
            continue
        levels = trained[name] if trained else None
        with ledger.attempt("confound"):
            if levels or (trained is None and values.is_categorical(name, cells, manifest.participants)):
                columns[name] = values.read_categories(cells, levels or ())
            else:
                columns[name] = values.read_numbers(name, cells, ledger)
            if trained is None:
                values.check_confound(name, columns[name], ledger)
    return pd.DataFrame(columns) if columns else None


def _groups(records: list[ParticipantRecord], column: str | None) -> tuple[np.ndarray | None, str | None]:
    """Scans share a group if they are linked, however indirectly, by the column or by the person."""
    position = {record.row: index for index, record in enumerate(records)}
    sessions = group_by(records, lambda record: same_person(record.person))
    labels = {
        record.row: values.category(cell.text)
        for record in records
        if (cell := record.cells.get(column or ""))
    }
    named = group_by(records, lambda record: labels[record.row]) if labels else []
    if not named and len(sessions) == len(records):
        return None, None
    links = np.array([(position[rows[0].row], position[r.row]) for rows in sessions + named for r in rows]).T
    graph = coo_array((np.ones(links.shape[1]), (links[0], links[1])), shape=(len(records), len(records)))
    n_groups, codes = connected_components(graph, directed=False)
    description = (
        "participant" if not named else column if n_groups == len(named) else f"{column} and participant"
    )
    return codes.astype(np.int64), description
