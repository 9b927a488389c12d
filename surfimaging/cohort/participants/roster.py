"""The final list of participants, with their target, confounds, sites and groups."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from surfimaging.cohort.participants import pairing, values
from surfimaging.cohort.participants.classes import (
    Classes,
    check_class_sizes,
    read_classes,
    text_target_error,
)
from surfimaging.cohort.participants.confound_checks import check_confound
from surfimaging.cohort.participants.persons import find_groups, find_people
from surfimaging.cohort.participants.records import ParticipantRecord
from surfimaging.cohort.participants.sources import Cell, Source, read_sources
from surfimaging.cohort.recipe import Recipe
from surfimaging.errors import InputError
from surfimaging.formats.limits import MAX_SUBJECTS, require_within
from surfimaging.ledger import Ledger
from surfimaging.manifest.keys import Manifest
from surfimaging.wording import count, some

FEWEST_SUBJECTS = 10


@dataclass(frozen=True, eq=False)
class Roster:
    ids: list[str]
    files: list[tuple[Path, ...]]  # for each participant, one a view; empty for a stack
    rows: list[int]  # each participant's place in a stack
    table_length: int | None  # how many scans a stack must hold
    y: np.ndarray
    people: np.ndarray
    confounds: dict[str, np.ndarray] = field(default_factory=dict)  # floats, or text for categories
    groups: np.ndarray | None = None
    groups_description: str | None = None
    classes: Classes | None = None
    sites: np.ndarray | None = None
    table_ids: list[str] = field(default_factory=list)  # of all the main table's rows


def build_roster(
    manifest: Manifest, ledger: Ledger, model: Recipe | None = None, with_target: bool = True
) -> Roster | None:
    """Match rows to scans. With a `model`, the columns are read as its training cohort's were.

    A problem with a table or a column goes into the ledger, and the scans are still listed for checking.
    """
    sources = read_sources(manifest, ledger)
    _require_settings(manifest, model, with_target, ledger)
    site = _site_column(manifest, sources, model)
    needed = _needed_columns(manifest, model, with_target, site) if sources else {}
    stack_ids = _stack_ids(manifest, sources)
    records = _records(manifest, sources, stack_ids, needed, ledger)
    # New people may come from a site that nobody wrote down.
    required = [name for name in needed if not model or name != site or name in model.confounds]
    if not (records := pairing.complete(manifest, records, required, ledger)):
        if not ledger.refusals:
            ledger.refuse("nobody", f"{manifest.path}: nobody is left: {_reasons(ledger)}.")
        return None
    require_within(MAX_SUBJECTS, len(records), "participants", manifest.path)
    if ledger.excluded:
        ledger.note("left-out", f"{len(ledger.excluded):,} left out: {_reasons(ledger)}.")
    people = find_people(manifest, sources[0] if sources else None, records, ledger)
    groups, description = find_groups(people, records, manifest.fold_column if with_target else None)
    target = _cells(records, manifest.participants.target if with_target else None)
    y, classes = _target(manifest, target, model, ledger) or (np.full(len(records), np.nan), None)
    roster = Roster(
        ids=_unique_ids(records),
        files=[tuple(scan for scan in record.scans if isinstance(scan, Path)) for record in records],
        rows=[scan if isinstance(scan := record.scans[0], int) else record.row for record in records],
        table_length=len(stack_ids or sources[0].ids) if sources else None,
        y=y,
        people=people,
        confounds=_confounds(manifest, records, model, ledger),
        groups=groups,
        groups_description=description,
        classes=classes,
        sites=_sites(records, site, model),
        table_ids=sources[0].ids if sources else [],
    )
    if model is None:
        _check_for_training(manifest, roster, records, ledger)
    return roster


def _require_settings(manifest: Manifest, model: Recipe | None, with_target: bool, ledger: Ledger) -> None:
    settings, confounds = manifest.participants, model.confounds if model else {}
    if not settings.table and (with_target or confounds or settings.site or not manifest.patterns):
        purpose = f"the model's confounds ({some(confounds)})" if confounds else "a row for each participant"
        ledger.refuse(
            "manifest", f"{manifest.path}: table under [participants] is missing; it holds {purpose}."
        )
    if with_target and not settings.target:
        ledger.refuse(
            "manifest", f'{manifest.path}: set target = "…" under [participants] to the column to predict.'
        )


def _site_column(manifest: Manifest, sources: list[Source], model: Recipe | None) -> str | None:
    """The manifest's, or else the model's if a table has it."""
    trained = model.site if model else None
    held = trained and any(source.table.find(trained) is not None for source in sources)
    return manifest.participants.site or (trained if held else None)


def _needed_columns(
    manifest: Manifest, model: Recipe | None, with_target: bool, site: str | None
) -> dict[str, str]:
    """The columns to read, each with the setting that asks for it."""
    settings = manifest.participants
    keys = [(settings.target if with_target else None, "target")]
    keys += [(name, "confounds") for name in (() if model else settings.confounds)]
    keys += [
        (settings.groups if with_target else None, "groups"),
        (site, "site"),
        (settings.person, "person"),
    ]
    needed = {name: f"{key} under [participants]" for name, key in keys if name}
    return needed | dict.fromkeys(model.confounds if model else (), "a confound of the model")


def _stack_ids(manifest: Manifest, sources: list[Source]) -> tuple[str, ...] | None:
    if not (sources and manifest.connectomes and manifest.connectomes.stack):
        return None
    from surfimaging.cohort.connectomes.stacks import stack_ids

    return stack_ids(manifest, sources[0].ids)


def _records(
    manifest: Manifest,
    sources: list[Source],
    stack_ids: tuple[str, ...] | None,
    needed: dict[str, str],
    ledger: Ledger,
) -> list[ParticipantRecord]:
    if sources:
        with ledger.attempt("column"):
            return pairing.rows_with_scans(manifest, sources, stack_ids, needed, ledger)
    return pairing.scans_without_rows(manifest, ledger) if manifest.patterns else []


def _reasons(ledger: Ledger) -> str:
    tally = Counter(exclusion.reason for exclusion in ledger.excluded)
    return "; ".join(f"{reason} ({count(number, 'case')})" for reason, number in tally.most_common())


def _unique_ids(records: list[ParticipantRecord]) -> list[str]:
    """A stack can hold several scans of one id; the later ones get a number."""
    seen: Counter[str] = Counter()
    ids = []
    for who in (record.id for record in records):
        seen[who] += 1
        ids.append(who if seen[who] == 1 else f"{who} ({seen[who]})")
    return ids


def _cells(records: list[ParticipantRecord], name: str | None) -> list[Cell]:
    """Everyone's cell; none if the column could not be read."""
    cells = [cell for record in records if (cell := record.cells.get(name or ""))]
    return cells if len(cells) == len(records) else []


def _target(
    manifest: Manifest, cells: list[Cell], model: Recipe | None, ledger: Ledger
) -> tuple[np.ndarray, Classes | None] | None:
    if not cells:
        return None
    settings, trained = manifest.participants, model.classes if model else None
    with ledger.attempt("target"):
        if model and settings.positive and not trained:
            raise InputError(
                f"{manifest.path}: the model predicts a number, not a class. Remove positive under "
                "[participants], and give the score that the model was trained on."
            )
        if settings.positive or trained:
            return read_classes(str(settings.target), cells, settings.positive, trained)
        if values.is_text(cells):
            raise text_target_error(str(settings.target), cells)
        return values.read_score(settings, cells, ledger), None
    return None


def _confounds(
    manifest: Manifest, records: list[ParticipantRecord], model: Recipe | None, ledger: Ledger
) -> dict[str, np.ndarray]:
    settings, columns = manifest.participants, {}
    for name in model.confounds if model else settings.confounds:
        if not (cells := _cells(records, name)):
            continue
        levels = model.confounds[name] if model else None
        with ledger.attempt("confound"):
            if levels or (model is None and values.is_categorical(name, cells, settings)):
                columns[name] = np.array(values.read_categories(cells, levels or ()))
            else:
                columns[name] = values.read_numbers(name, cells, ledger)
    return columns


def _sites(records: list[ParticipantRecord], column: str | None, model: Recipe | None) -> np.ndarray | None:
    """Labels, spelled as a model knows them; "" where a new person has none."""
    cells = [record.cells.get(column or "") for record in records]
    if not any(cells):
        return None
    labels = iter(values.read_categories([cell for cell in cells if cell], model.sites if model else ()))
    return np.array([next(labels) if cell else "" for cell in cells])


def _check_for_training(
    manifest: Manifest, roster: Roster, records: list[ParticipantRecord], ledger: Ledger
) -> None:
    settings, n_people = manifest.participants, roster.people.max() + 1
    if n_people < FEWEST_SUBJECTS:
        report = ledger.refuse if len(records) == 1 else ledger.error
        report(
            "too-few",
            f"{manifest.path}: too few participants have a scan and a score ({n_people}). "
            f"Cross-validation needs at least {FEWEST_SUBJECTS}, and far more to find anything.",
        )
    if roster.classes:
        check_class_sizes(str(settings.target), roster.y, roster.classes, roster.people, ledger)
    for name, column in roster.confounds.items():
        if name != settings.site:
            check_confound(name, column, roster.y, roster.people, ledger)
        if own := [r.id for r in records if r.cells[name] == r.cells.get(settings.target or "")]:
            ledger.error(
                "confound-is-target",
                f"For {some(own)}, the confound {name} is the very cell that holds the target. Take the two "
                "from different visits, with where or with @.",
            )
    if settings.site and roster.sites is not None:
        check_confound(settings.site, roster.sites, roster.y, roster.people, ledger, is_site=True)
