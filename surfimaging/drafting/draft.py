"""Choosing the scans and the table that belong together, and writing their manifest."""

import re
from dataclasses import dataclass
from pathlib import Path

from surfimaging.cohort.participants.ids import bare
from surfimaging.drafting import volume_section
from surfimaging.drafting.connectome_section import (
    draft_matrix_files,
    file_reader,
    is_connectome,
    is_edge_vector,
)
from surfimaging.drafting.folder import TableWithIds, find_tables, list_files, lone_files, text_files
from surfimaging.drafting.lines import Lines
from surfimaging.drafting.scan_patterns import ScanPattern, find_patterns, guessed_ids, index_paths
from surfimaging.drafting.stack_section import draft_edge_vectors, draft_stack
from surfimaging.drafting.table_section import ask_for_table, draft_participants, joined_tables
from surfimaging.drafting.visit_section import is_ppmi_moca, visit_column
from surfimaging.errors import InputError
from surfimaging.formats.image_files.header import Header
from surfimaging.formats.images import read_header
from surfimaging.wording import count, some

SAMPLED_SCANS = 8
MOST_PATTERNS_TRIED = 200
MOST_TABLES_TRIED = 5
PREFERRED_NAMES = (r"connect|relmat|matri|network", r"lesion")
# SPM and CAT12 put w before what they have normalised, m before that if modulated, and s if smoothed.
NORMALISED_NAMES = (
    r"space-MNI",
    r"(^|/)(s\d*)?[bmr]*w[abmrsu]*([cp]\d)?(sub-)?\{id\}[^/]*$",
    r"(^|/)(s\d*)?mw[cp]1",
)
SMOOTHED_NAME = re.compile(r"(^|/)s\d*m?w[^/]*$")
AUXILIARY_NAME = re.compile(r"brain_?mask|desc-brain|dseg|atlas\.|xfm|warp|(^|/)i?y_", re.IGNORECASE)


@dataclass(frozen=True)
class Draft:
    path: Path
    open_questions: tuple[str, ...]


@dataclass(frozen=True)
class _Candidate:
    pattern: ScanPattern
    sample: list[Path]
    headers: list[Header]  # none for connectomes

    @property
    def kind(self) -> str:
        return "volumes" if self.headers else "connectomes"


def write_manifest(folder: Path | str, *, out: Path | str | None = None, overwrite: bool = False) -> Draft:
    """Write a commented manifest for the scans and tables in a folder, by default as its study.toml."""
    path = Path(folder) / "study.toml" if out is None else Path(out)
    if not Path(folder).is_dir():
        raise InputError(f"{folder} is not a folder.")
    if path.exists() and not overwrite:
        raise InputError(
            f"{path} exists already. Replace it with --overwrite, or name another file with --out."
        )
    lines = Lines(path.parent.resolve())
    lines.comment(
        "Paths are relative to this file. Settle the points marked OPEN, then run `surfimaging check` on it."
    )
    _draft(Path(folder).resolve(), lines)
    lines.lines += ["", "# [evaluation]"]
    lines.offer("repeats", 3)
    lines.offer("permutations", 99)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("\n".join(lines.lines) + "\n", encoding="utf-8")
    except (OSError, UnicodeError) as error:
        raise InputError(f"{path} cannot be written ({error}). Name another file with --out.") from error
    return Draft(path, tuple(lines.questions))


def _draft(folder: Path, lines: Lines) -> None:
    """Look for files that a table's ids name, then for a stack, then for files without a table."""
    names = list_files(folder)
    tables = list(find_tables(folder, names))
    index = index_paths(names, set().union(*(people.ids for people in tables)))
    tables, texts = _ranked(tables, set(index)), text_files(folder, names)
    for main in tables[:MOST_TABLES_TRIED]:
        patterns = find_patterns(index, main.source.rows_of, visit_column(joined_tables(main, tables)))
        if candidates := _candidates(folder, patterns):
            best = candidates[0].pattern
            draft_participants(main, tables, best, folder / best.text, lines)
            return _draft_files(folder, candidates, [t for t in texts if t != main.table.path], lines)
    lone = [folder / name for name in lone_files(names)]
    if draft_stack(lone, tables, texts, lines):
        return None
    ids = guessed_ids(names)
    if candidates := _candidates(folder, find_patterns(index_paths(names, set(map(bare, ids))), ids, None)):
        ask_for_table(tables, lines)
        return _draft_files(folder, candidates, texts, lines)
    if not draft_edge_vectors(lone, tables, texts, lines):
        raise _no_scans(folder, names)
    return None


def _no_scans(folder: Path, names: list[str]) -> InputError:
    message = (
        f"{folder} holds no scans that can be read: no set of 3D images or connectivity matrices with an id "
        "in their paths, and no stack of them."
    )
    try:
        if image := next((name for name in names if ".nii" in name), None):
            read_header(folder / image)
    except InputError as error:
        return InputError(f"{message} {error}")
    return InputError(f"{message} It holds {some(names, 5) or 'no files'}.")


def _ranked(tables: list[TableWithIds], in_paths: set[str]) -> list[TableWithIds]:
    """Tables whose ids occur in the paths come first; among those, known layouts."""
    matches = {people: len(people.ids & in_paths) for people in tables}
    most = max(matches.values(), default=0)
    return sorted(
        tables,
        key=lambda people: (
            matches[people] < most / 2,
            not is_ppmi_moca(people.table),
            not people.table.path.name.startswith("participants"),
            -matches[people],
            people.source.repeats_ids,
        ),
    )


def _candidates(folder: Path, patterns: list[ScanPattern]) -> list[_Candidate]:
    """The patterns whose files are scans and cover nearly the most people, the likeliest first."""
    found: list[_Candidate] = []
    for pattern in patterns[:MOST_PATTERNS_TRIED]:
        sample = [folder / names[0] for names in list(pattern.files.values())[:SAMPLED_SCANS]]
        if found and len(pattern.files) < len(found[0].pattern.files) / 2:
            continue
        if volume_section.readable_headers(sample[:2]):
            found.append(_Candidate(pattern, sample, volume_section.readable_headers(sample)))
        elif first := next((p for p in sample[:2] if is_connectome(file_reader(p))), None):
            found.append(_Candidate(pattern, sample[sample.index(first) :], []))
    widest = max((len(candidate.pattern.files) for candidate in found), default=0)

    def rank(candidate: _Candidate) -> tuple[bool, ...]:
        pattern, headers = candidate.pattern, candidate.headers
        return (
            bool(AUXILIARY_NAME.search(pattern.text)),
            bool(headers) and not volume_section.share_a_grid(headers),
            not headers and is_edge_vector(file_reader(candidate.sample[0])),
            pattern.wildcards > 0 and not pattern.one_each,
            len(pattern.files) < 0.9 * widest,
            pattern.wildcards > 0,
            *(not re.search(name, pattern.text, re.IGNORECASE) for name in PREFERRED_NAMES),
            bool(headers) and not volume_section.is_in_mni(headers[0]),
            *(not re.search(name, pattern.text) for name in NORMALISED_NAMES),
            bool(SMOOTHED_NAME.search(pattern.text)),
        )

    return sorted(found, key=rank)


def _draft_files(folder: Path, candidates: list[_Candidate], texts: list[Path], lines: Lines) -> None:
    best = candidates[0]
    covered = {name for names in best.pattern.files.values() for name in names}
    others = [
        c
        for c in candidates[1:]
        if c.pattern.one_each and covered.isdisjoint(n[0] for n in c.pattern.files.values())
    ]
    lines.heading(best.kind)
    lines.set(
        "files",
        lines.relative(folder / best.pattern.text),
        f"This finds scans for {count(len(best.pattern.files), 'id')}.",
    )
    if others:
        views = ' Several matrices a person can be combined as views: files = { a = "…", b = "…" }.'
        lines.ask(
            f"There are other sets of scans. Is {best.pattern.text} the right one?"
            f"{views if best.kind == others[0].kind == 'connectomes' else ''}"
        )
        for other in others[:8]:
            lines.offer(
                "files",
                lines.relative(folder / other.pattern.text),
                f"Under [{other.kind}]:" * (other.kind != best.kind),
            )
    if best.pattern.wildcards and not best.pattern.one_each:
        lines.ask("Some people have several scans. Narrow the * in files until each has one.")
    if best.headers:
        volume_section.draft_volumes(best.headers, lines)
    else:
        draft_matrix_files(best.sample, texts, lines)
