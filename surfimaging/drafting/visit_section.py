"""Drafting which of a person's rows goes with the scans."""

import re
from collections import Counter
from pathlib import Path

from surfimaging.cohort.participants.column_names import VISIT_NAME, columns_named
from surfimaging.cohort.participants.ids import bare, loose
from surfimaging.drafting.folder import TableWithIds
from surfimaging.drafting.lines import Lines
from surfimaging.drafting.scan_patterns import ScanPattern, VisitColumn
from surfimaging.formats.numbers import is_missing
from surfimaging.formats.tables import Table
from surfimaging.formats.text import fold
from surfimaging.wording import some

SESSION_NAMES = ("sessionid", "session", "ses")
MOST_VISITS = 50
PPMI_BASELINE = ["SC", "BL"]
BASELINE = re.compile(r"bl|sc|baseline|screening", re.IGNORECASE)
LATER_VISIT = re.compile(
    r"(?<![^\W_])(ses-[^\W_]+|[vurm]\d\d|(visit|month|year|week|tp|fu)[-_ ]?\d+"
    r"|\d+[-_ ]?(m|mo|months?|y|years?)|follow[-_ ]?up|fu|st|pw)(?![^\W_])",
    re.IGNORECASE,
)


def is_ppmi_moca(table: Table) -> bool:
    return {"PATNO", "EVENT_ID", "MCATOT"} <= set(table.columns)


def _cells(table: Table, name: str) -> list[str]:
    return table.cells(table.columns.index(name))


def visit_column(joined: list[TableWithIds]) -> VisitColumn | None:
    """The column whose values the scans' paths may hold."""
    for people in joined:
        for name in columns_named(people.table, VISIT_NAME):
            values = {loose(cell) for cell in _cells(people.table, name) if cell}
            if is_ppmi_moca(people.table):
                return VisitColumn(name, frozenset(values | set(map(loose, PPMI_BASELINE))))
            in_ids = any("ses-" in person for person in people.source.rows_of)
            if (
                len(values) <= MOST_VISITS
                and (people.source.repeats_ids or fold(name) in SESSION_NAMES)
                and not in_ids
            ):
                return VisitColumn(name, frozenset(values))
    return None


def draft_ppmi_visit(
    main: TableWithIds, others: list[TableWithIds], scans: ScanPattern | None, place: Path, lines: Lines
) -> None:
    """`place` is the path of the scans' pattern, or of their stack."""
    if scans and "{EVENT_ID}" in scans.text:
        lines.comment(
            "Each scan gets the score of its visit. A BL scan without one gets the screening score."
        )
    elif evidence := _later_visit_in_path(scans, place, lines) or _later_visit_in_tables(main, others, scans):
        visits = sorted(set(_cells(main.table, "EVENT_ID")) - {""})
        lines.ask(
            f"At which visit were the scans taken? {evidence} Set where under [participants] to the visit "
            f"whose score is to be predicted; the table has {some(visits, 20)}. The baseline is SC or BL."
        )
        named = [visit for visit in visits if f'"{visit}"' in evidence.upper().replace("SES-", "")]
        lines.offer("where", {"EVENT_ID": named or ["…"]})
    else:
        lines.set(
            "where",
            {"EVENT_ID": PPMI_BASELINE},
            "This takes the scans to be of the baseline. Per person, the first of these visits with a score "
            "is used: PPMI files the baseline MoCA under screening (SC).",
        )


def _later_visit_in_path(scans: ScanPattern | None, place: Path, lines: Lines) -> str | None:
    paths = [names[0] for names in scans.files.values()] if scans else []
    marks = Counter(match[0] for path in paths for match in LATER_VISIT.finditer(path))
    common = [mark for mark, n in marks.most_common() if n > 1]
    shared = [match[0] for match in LATER_VISIT.finditer(f"{lines.home.name}/{lines.relative(place)}")]
    later = [mark for mark in shared + common if not BASELINE.fullmatch(loose(mark))]
    return f'Their paths say "{later[0]}".' if later else None


def _later_visit_in_tables(
    main: TableWithIds, others: list[TableWithIds], scans: ScanPattern | None
) -> str | None:
    for people in others:
        # The image archive describes each download in a table of its own.
        if {"Image Data ID", "Visit"} <= set(people.table.columns):
            later = [
                visit for visit in _cells(people.table, "Visit") if visit and not BASELINE.fullmatch(visit)
            ]
            if later:
                return f'{people.table.path.name} lists images of "{later[0]}".'
    if scans and "INFODT" in main.table.columns and (nearest := _nearest_visits(main, scans)):
        later = [visit for visit in nearest if visit not in PPMI_BASELINE]
        if len(later) > len(nearest) / 10:
            return f'The dates in {len(later)} paths are nearest to a later visit, such as "{later[0]}".'
    return None


def _nearest_visits(main: TableWithIds, scans: ScanPattern) -> list[str]:
    """For each scan with a date in its path, the visit nearest in time; of equals, the baseline."""
    visits, dates = _cells(main.table, "EVENT_ID"), _cells(main.table, "INFODT")
    nearest = []
    for person, rows in main.source.rows_of.items():
        scanned = re.search(r"(?<!\d)(20\d\d)-(\d\d)-\d\d", scans.files.get(bare(person), [""])[0])
        gaps = [
            (abs(12 * (int(seen[2]) - int(scanned[1])) + int(seen[1]) - int(scanned[2])), visits[row])
            for row in rows
            if scanned and (seen := re.fullmatch(r"(\d\d?)/(\d{4})", dates[row]))
        ]
        nearest += [min(gaps, key=lambda gap: (gap[0], gap[1] not in PPMI_BASELINE))[1]] if gaps else []
    return nearest


def ask_visit(people: TableWithIds, target: str, pattern: str, lines: Lines) -> None:
    """Ask which of a person's rows goes with the one scan."""
    rows = max(people.source.rows_of.values(), key=len)
    telling = [name for name in people.source.telling_columns(rows) if name != target]
    if not telling:
        lines.ask(
            f"{people.table.path.name} has several rows a person, and no column tells them apart. Remove the "
            "repeated rows."
        )
        return
    visits = _cells(people.table, telling[0])
    scores = _cells(people.table, target) if target in people.table.columns else visits
    scored = [visit for visit, score in zip(visits, scores, strict=True) if not is_missing(score)]
    named = f' Their paths say "{mark[0]}".' if (mark := LATER_VISIT.search(pattern)) else ""
    lines.ask(
        f'{people.table.path.name} has several rows a person. Which value of "{telling[0]}" goes with the '
        f"scans?{named} Set where under [participants] to one or more of {some(dict.fromkeys(visits))}."
    )
    lines.offer("where", {telling[0]: (scored or visits)[:1]})
