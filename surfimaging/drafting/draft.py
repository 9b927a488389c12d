"""Choosing the scans and the table that belong together, and writing their manifest."""

import re
from dataclasses import dataclass
from pathlib import Path

from surfimaging.drafting import scan_sections
from surfimaging.drafting.folder import TableWithIds, find_people, list_files, lone_files, text_files
from surfimaging.drafting.lines import Lines
from surfimaging.drafting.scan_patterns import ScanPattern, find_patterns, guessed_ids, index_paths
from surfimaging.drafting.table_section import draft_participants, is_ppmi_moca, session_column
from surfimaging.errors import InputError
from surfimaging.formats.arrays import read_stack, stack_names
from surfimaging.formats.containers import open_container
from surfimaging.formats.images import read_header
from surfimaging.formats.raw_matrix import Raw
from surfimaging.wording import count, some

SAMPLED_SCANS = 8
MOST_PATTERNS_TRIED = 200
PREFERRED_NAMES = (r"connect|relmat|matri|network", r"lesion", r"space-MNI")
AUXILIARY_NAME = re.compile(r"brain_?mask|desc-brain|dseg|atlas\.|xfm|warp", re.IGNORECASE)


@dataclass(frozen=True)
class Draft:
    path: Path
    open_questions: tuple[str, ...]


@dataclass(frozen=True)
class _Candidate:
    pattern: ScanPattern
    kind: str
    sample: list[Path]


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
    names = list_files(folder)
    index = index_paths(names)
    tables = _ranked(list(find_people(folder, names)), set(index))
    texts = text_files(folder, names)
    for main in tables[:5]:
        patterns = find_patterns(index, main.ids, session_column(main.table))
        if candidates := _candidates(folder, patterns):
            draft_participants(main, tables, candidates[0].pattern.text, lines)
            return _draft_files(
                folder, candidates, [path for path in texts if path != main.table.path], lines
            )
    for name in lone_files(names):
        if _draft_stack(folder / name, tables, texts, lines):
            return None
    if candidates := _candidates(folder, find_patterns(index, guessed_ids(names), None)):
        draft_participants(None, [], "", lines)
        return _draft_files(folder, candidates, texts, lines)
    raise _no_scans(folder, names)


def _no_scans(folder: Path, names: list[str]) -> InputError:
    message = (
        f"{folder} holds no scans that can be read: no set of 3D images or connectivity matrices with an id "
        "in their paths, and no stack of matrices."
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
        ),
    )


def _candidates(folder: Path, patterns: list[ScanPattern]) -> list[_Candidate]:
    """The patterns whose files are scans and cover nearly the most people, the likeliest first."""
    found: list[_Candidate] = []
    for pattern in patterns[:MOST_PATTERNS_TRIED]:
        sample = [folder / names[0] for names in list(pattern.files.values())[:SAMPLED_SCANS]]
        if found and len(pattern.files) < len(found[0].pattern.files) / 2:
            continue
        for skipped, path in enumerate(sample[:2]):
            if kind := scan_sections.scan_kind(path):
                found.append(_Candidate(pattern, kind, sample[skipped:]))
                break
    widest = max((len(candidate.pattern.files) for candidate in found), default=0)

    def rank(candidate: _Candidate) -> tuple[bool, ...]:
        pattern = candidate.pattern
        return (
            bool(AUXILIARY_NAME.search(pattern.text)),
            pattern.wildcards > 0 and not pattern.one_each,
            len(pattern.files) < 0.9 * widest,
            pattern.wildcards > 0,
            *(not re.search(name, pattern.text, re.IGNORECASE) for name in PREFERRED_NAMES),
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
    if best.kind == "volumes":
        scan_sections.draft_volumes(best.sample, lines)
    else:
        scan_sections.draft_connectomes(scan_sections.sample_connectomes(best.sample, lines), texts, lines)


def _draft_stack(path: Path, tables: list[TableWithIds], texts: list[Path], lines: Lines) -> bool:
    """Draft the manifest if this file is a stack of matrices."""
    try:
        container = open_container(path)
        if not (keys := stack_names(container) if container else []):
            return False
        stack = read_stack(path, keys[0], None)
        sample: list[Raw] = [stack[row] for row in range(min(len(stack.matrices), 30))]
    except InputError:
        return False
    main = next((people for people in tables if len(people.table.rows) == len(stack.matrices)), None)
    draft_participants(main, tables, "", lines)
    lines.heading("connectomes")
    lines.ask(f"Are the {len(stack.matrices)} matrices of {path.name} in the order of the table's rows?")
    lines.set("stack", lines.relative(path))
    scan_sections.ask_key(keys, lines)
    scan_sections.draft_connectomes(
        sample, [text for text in texts if not main or text != main.table.path], lines
    )
    return True
