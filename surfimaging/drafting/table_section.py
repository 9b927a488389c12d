"""Drafting [participants]."""

import re
from contextlib import suppress

from surfimaging.cohort.participants.column_names import ID_COLUMNS
from surfimaging.cohort.participants.sources import Source
from surfimaging.drafting.folder import TableWithIds
from surfimaging.drafting.lines import Lines
from surfimaging.errors import InputError
from surfimaging.formats.numbers import is_missing, is_number
from surfimaging.formats.tables import Table
from surfimaging.formats.text import fold
from surfimaging.manifest.keys import Participants
from surfimaging.wording import some

SCORE_NAME = re.compile(r"score|tot|moca|mmse|updrs|nihss|adas|iq|wab|outcome", re.IGNORECASE)
CONFOUND_NAME = re.compile(r"(enroll)?age(atvisit|atscan|years)?|sex|gender|ptgender")
GROUP_NAME = re.compile(r"(family|site|cent(er|re))(id)?")
SESSION_NAMES = ("session_id", "session", "ses")
PPMI_COMPANIONS = ("Age_at_visit", "Demographics")
MOST_JOINED = 5


def session_column(table: Table) -> str | None:
    return next(
        (column for name in SESSION_NAMES for column in table.columns if fold(column) == fold(name)), None
    )


def is_ppmi_moca(table: Table) -> bool:
    return {"PATNO", "EVENT_ID", "MCATOT"} <= set(table.columns)


def draft_participants(
    main: TableWithIds | None, others: list[TableWithIds], pattern: str, lines: Lines
) -> None:
    lines.heading("participants")
    if main is None:
        lines.ask(
            "No table with the scans' ids was found. Name the table of scores, and the column to predict."
        )
        lines.offer("table", "participants.tsv")
        lines.offer("target", "score")
        return
    joined = [main, *_companions(main, others)]
    paths = [lines.relative(people.table.path) for people in joined]
    lines.set(
        "table", paths if len(paths) > 1 else paths[0], "The tables are joined on the id." * (len(paths) > 1)
    )
    id_names = list(dict.fromkeys(people.id_name for people in joined))
    lines.set("id", id_names if len(id_names) > 1 else id_names[0])
    if is_ppmi_moca(main.table):
        target = "MCATOT"
        lines.set("target", target, "The MoCA total, as PPMI records it.")
        lines.set("range", [0, 30])
        lines.set(
            "where",
            {"EVENT_ID": ["SC", "BL"]},
            "Per person, the first of these visits with a score. PPMI files the baseline MoCA under "
            "screening (SC).",
        )
    else:
        target = _ask_target(joined, lines)
        if main.repeats_ids and "{" not in pattern.replace("{id}", "") and pattern:
            _ask_visit(main, lines)
    columns = list(dict.fromkeys(column for people in joined for column in people.table.columns))
    if confounds := [name for name in columns if CONFOUND_NAME.fullmatch(fold(name)) and name != target]:
        lines.offer("confounds", confounds, "To see what the scans add to other columns:")
    if groups := [column for column in columns if GROUP_NAME.fullmatch(fold(column))]:
        lines.ask(f'Are people related through "{groups[0]}"? Then keep each group in one fold with groups.')
        lines.offer("groups", groups[0])


def _companions(main: TableWithIds, others: list[TableWithIds]) -> list[TableWithIds]:
    """The other tables about the same people."""
    ids = main.ids
    by_path = {
        people.table.path: people
        for people in reversed(others)
        if people.table is not main.table and fold(people.id_name) in map(fold, (main.id_name, *ID_COLUMNS))
        if len(people.ids & ids) >= min(len(ids), len(people.ids)) / 2
    }
    companions = list(reversed(by_path.values()))
    if is_ppmi_moca(main.table):
        return [people for people in companions if people.table.path.name.startswith(PPMI_COMPANIONS)]
    return companions[:MOST_JOINED]


def _likely_targets(joined: list[TableWithIds]) -> list[str]:
    """Columns of numbers that vary, those named like a score first and the usual confounds last."""
    targets = []
    for people in joined:
        for column, name in enumerate(people.table.columns):
            values = set(people.table.cells(column))
            values = {value for value in values if not is_missing(value)}
            numeric = len(values) > 2 and sum(map(is_number, values)) >= 0.8 * len(values)
            is_label = column == people.column or fold(name) in map(fold, ID_COLUMNS + SESSION_NAMES)
            if name and numeric and not is_label and not GROUP_NAME.fullmatch(fold(name)):
                targets.append(name)
    return sorted(
        dict.fromkeys(targets),
        key=lambda n: (not SCORE_NAME.search(n), bool(CONFOUND_NAME.fullmatch(fold(n)))),
    )


def _ask_target(joined: list[TableWithIds], lines: Lines) -> str:
    targets = _likely_targets(joined)
    found = (
        f"Columns of numbers: {some(targets, 12)}." if targets else "No column of varying numbers was found."
    )
    lines.ask(f"Which column is to be predicted? Set target under [participants]. {found}")
    likeliest = targets[0] if targets else "score"
    lines.offer("target", likeliest)
    return likeliest


def _ask_visit(main: TableWithIds, lines: Lines) -> None:
    with suppress(InputError):
        source = Source(main.table, main.table.cells(main.column), Participants())
        rows = next(rows for person, rows in source.rows_of.items() if person and len(rows) > 1)
        telling = source.telling_columns(rows)
        if telling:
            values = list(dict.fromkeys(main.table.cells(main.table.columns.index(telling[0]))))
            lines.ask(
                f'The table has several rows a person. Which value of "{telling[0]}" goes with the scans? '
                f"Set where under [participants] to one or more of {some(values)}."
            )
            lines.offer("where", {telling[0]: values[:1]})
            return
    lines.ask(
        "The table has several rows a person, and no column tells them apart. Remove the repeated rows."
    )
