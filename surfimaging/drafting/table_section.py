"""Drafting [participants]."""

import re
from pathlib import Path

from surfimaging.cohort.participants import column_names
from surfimaging.cohort.participants.classes import likely_positive
from surfimaging.cohort.participants.column_names import (
    AGE_NAME,
    FAMILY_NAME,
    SEX_NAME,
    SITE_NAME,
    VISIT_NAME,
)
from surfimaging.cohort.participants.values import category
from surfimaging.cohort.participants.visit_marks import without_visits
from surfimaging.drafting.folder import SCORE_NAME, TableWithIds
from surfimaging.drafting.lines import Lines
from surfimaging.drafting.scan_patterns import ScanPattern
from surfimaging.drafting.visit_section import ask_visit, draft_ppmi_visit, is_ppmi_moca
from surfimaging.formats.numbers import is_missing, is_number
from surfimaging.formats.text import fold
from surfimaging.wording import count, some

CLASS_NAME = re.compile(r"diagnos|dx|group|class|status|label|patient|case|disease", re.IGNORECASE)
ID_NAMES = {fold(name) for name in column_names.ID_COLUMNS + column_names.RARER_ID_COLUMNS}
PPMI_COMPANIONS = ("Age_at_visit", "Demographics")
MOST_JOINED = 5


def joined_tables(main: TableWithIds, others: list[TableWithIds]) -> list[TableWithIds]:
    """The main table, and the others about the same people."""
    by_path = {
        people.table.path: people
        for people in reversed(others)
        if people.table is not main.table and people.has_ids and main.has_ids
        if people.id_name is None or fold(people.id_name) in {fold(main.id_name or ""), *ID_NAMES}
        if len(people.ids & main.ids) >= min(len(main.ids), len(people.ids)) / 2
    }
    companions = list(reversed(by_path.values()))
    if is_ppmi_moca(main.table):
        return [
            main,
            *(people for people in companions if people.table.path.name.startswith(PPMI_COMPANIONS)),
        ]
    in_bids = [people for people in companions if people.table.path.parent.name in ("phenotype", "sub-*")]
    return list(dict.fromkeys([main, *companions[:MOST_JOINED], *in_bids]))


def ask_for_table(tables: list[TableWithIds], lines: Lines) -> None:
    lines.heading("participants")
    lacking = [people.table.path.name for people in tables if not people.has_ids]
    advice = f" {lacking[0]} has no column of ids; add participant_id to it." if lacking else ""
    lines.ask(f"No table with the scans' ids was found.{advice} Name the table, and the column to predict.")
    lines.offer("table", "participants.tsv")
    lines.offer("target", "score")


def draft_participants(
    main: TableWithIds, others: list[TableWithIds], scans: ScanPattern | None, place: Path, lines: Lines
) -> None:
    """`scans` is None for a stack. `place` is the path of the pattern or of the stack."""
    lines.heading("participants")
    joined = joined_tables(main, others)
    paths = [lines.relative(people.table.path) for people in joined]
    lines.set(
        "table", paths if len(paths) > 1 else paths[0], "The tables are joined on the id." * (len(paths) > 1)
    )
    if id_names := list(dict.fromkeys(people.id_name for people in joined if people.id_name)):
        lines.set("id", id_names if len(id_names) > 1 else id_names[0], _repeated_people(main))
    columns = _values_by_column(joined)
    if is_ppmi_moca(main.table):
        target = "MCATOT"
        lines.set("target", target, "The MoCA total, as PPMI records it.")
        lines.set("range", [0, 30])
        draft_ppmi_visit(main, others, scans, place, lines)
    else:
        target = _ask_target(columns, lines)
        repeating = [p for p in joined if p.source.repeats_ids and (p is main or target in p.table.columns)]
        if repeating and scans and "{" not in scans.text.replace("{id}", ""):
            ask_visit(repeating[0], target, scans.text, lines)
    if confounds := [name for name in columns if _is(name, AGE_NAME, SEX_NAME) and name != target]:
        lines.offer("confounds", confounds, "To see what the scans add to other columns:")
    _draft_groups(columns, lines)


def _is(name: str, *kinds: re.Pattern[str]) -> bool:
    return any(kind.fullmatch(fold(name)) for kind in kinds)


def _repeated_people(main: TableWithIds) -> str:
    ids = list(main.source.rows_of)
    if (n_people := len(set(without_visits(ids)))) < len(main.ids):
        return f"The ids name visits of {count(n_people, 'person', 'people')}. A person's scans share a fold."
    return ""


def _values_by_column(joined: list[TableWithIds]) -> dict[str, list[str]]:
    """The different values of each column but the ids, from the first table that has it."""
    columns: dict[str, list[str]] = {}
    for people in joined:
        for column, name in enumerate(people.table.columns):
            if name and name != people.id_name and name not in columns:
                cells = set(people.table.cells(column))
                values = {category(cell): cell for cell in sorted(cells) if not is_missing(cell)}
                columns[name] = list(values.values())
    return columns


def _ask_target(columns: dict[str, list[str]], lines: Lines) -> str:
    """Offer columns of numbers that vary, and those of two classes. Returns the likeliest."""
    outcomes = {n: values for n, values in columns.items() if not _is(n, SITE_NAME, FAMILY_NAME, VISIT_NAME)}
    numbers = [
        name
        for name, values in outcomes.items()
        if len(values) > 2 and sum(map(is_number, values)) >= 0.8 * len(values) and fold(name) not in ID_NAMES
    ]
    numbers += [name for name in columns if _is(name, AGE_NAME) and name not in numbers]
    numbers.sort(key=lambda name: (not SCORE_NAME.search(name), _is(name, AGE_NAME, SEX_NAME)))
    classes = [
        name
        for name, values in outcomes.items()
        if len(values) == 2 and not _is(name, SEX_NAME) and not re.search("hand|complete$", fold(name))
    ]
    classes.sort(key=lambda name: not CLASS_NAME.search(name))
    found = (
        f"Columns of numbers: {some(numbers, 12)}." if numbers else "No column of varying numbers was found."
    )
    found += f" Columns of two classes, which also need positive: {some(classes)}." if classes else ""
    lines.ask(f"Which column is to be predicted? Set target under [participants]. {found}")
    scored = numbers and not _is(numbers[0], AGE_NAME)
    offered = [*numbers[:1], *classes[:1]] if scored else [*classes[:1], *numbers[:1]]
    for name in offered or ["score"]:
        lines.offer("target", name)
        if name in classes:
            lines.offer("positive", likely_positive(columns[name]))
    return offered[0] if offered else "score"


def _draft_groups(columns: dict[str, list[str]], lines: Lines) -> None:
    sites = [name for name, values in columns.items() if _is(name, SITE_NAME) and len(values) > 1]
    if families := [name for name in columns if _is(name, FAMILY_NAME)]:
        lines.ask(
            f'Are people related through "{families[0]}"? Then keep each group in one fold with groups.'
        )
        lines.offer("groups", families[0])
    if sites:
        lines.set("site", sites[0], "Differences between sites must not count as prediction.")
    if sites and not families:
        lines.offer("groups", sites[0], "To score on sites that the model has not seen:")
