"""Drafting the manifest of one file that holds everyone's scans."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from surfimaging.cohort.connectomes.stacks import stack_ids
from surfimaging.drafting import connectome_section
from surfimaging.drafting.connectome_section import ANY_EDGE_ORDER
from surfimaging.drafting.folder import TableWithIds
from surfimaging.drafting.lines import Lines
from surfimaging.drafting.table_section import ask_for_table, draft_participants
from surfimaging.drafting.volume_section import draft_volumes
from surfimaging.errors import InputError
from surfimaging.formats.image_files.header import Header
from surfimaging.formats.images import read_header
from surfimaging.formats.interface import ReadOptions
from surfimaging.formats.raw_matrix import Raw
from surfimaging.formats.stacks import read_stack, stack_keys
from surfimaging.manifest.keys import Connectomes, Manifest, Participants
from surfimaging.wording import some

SAMPLED_MATRICES = 30
SAMPLED_VOLUMES = 6


@dataclass(frozen=True)
class _MatrixStack:
    path: Path
    keys: list[str]  # empty if there is no choice
    length: int
    sample: list[Raw]
    vectors: bool


def draft_stack(paths: list[Path], tables: list[TableWithIds], texts: list[Path], lines: Lines) -> bool:
    """Draft the manifest if one of these files is a stack of matrices, or a 4D image as long as a table."""
    for place, path in enumerate(paths):
        if (stack := _matrix_stack(path)) and not stack.vectors:
            _draft_matrices(stack, tables, texts, lines)
            others = [other for other in paths[place + 1 :] if _has_matrices(other)]
            _ask_which(path, others, ' They can be combined as views: stack = { a = "…", b = "…" }.', lines)
            return True
    series = [header for path in paths if (header := _series(path)) and _of_length(tables, header.n_volumes)]
    if not series:
        return False
    header, *more = series
    _draft_people(_of_length(tables, header.n_volumes), tables, header.path, lines)
    lines.heading("volumes")
    lines.ask(f"Are the {header.n_volumes} volumes of {header.path.name} in the order of the table's rows?")
    lines.set("stack", lines.relative(header.path))
    _ask_which(header.path, [other.path for other in more], "", lines)
    draft_volumes([header.volume(k) for k in range(min(header.n_volumes, SAMPLED_VOLUMES))], lines)
    return True


def draft_edge_vectors(
    paths: list[Path], tables: list[TableWithIds], texts: list[Path], lines: Lines
) -> bool:
    """The last resort, since many a table of numbers has as many columns as some triangle has edges."""
    if stack := next(filter(None, map(_matrix_stack, paths)), None):
        _draft_matrices(stack, tables, texts, lines)
    return stack is not None


def _series(path: Path) -> Header | None:
    with suppress(InputError):
        header = read_header(path, series=True)
        return header if header.n_volumes > 1 else None
    return None


def _has_matrices(path: Path) -> bool:
    with suppress(InputError):
        return bool(stack_keys(path))
    return False


def _matrix_stack(path: Path) -> _MatrixStack | None:
    with suppress(InputError):
        keys = connectome_section.likeliest_first(stack_keys(path))
        key = next(iter(keys), None)
        stack = read_stack(path, key, None, ANY_EDGE_ORDER)
        sample: list[Raw] = [stack[row] for row in range(min(len(stack), SAMPLED_MATRICES))]

        def first(options: ReadOptions) -> Raw:
            return sample[0] if options is ANY_EDGE_ORDER else read_stack(path, key, None, options)[0]

        vectors = connectome_section.is_edge_vector(first)
        if not vectors or connectome_section.is_connectome(first):
            return _MatrixStack(path, keys, len(stack), sample, vectors)
    return None


def _draft_matrices(stack: _MatrixStack, tables: list[TableWithIds], texts: list[Path], lines: Lines) -> None:
    others = [people for people in tables if people.table.path != stack.path]
    by_id = next((people for people in others if _matched_by_id(stack, people)), None)
    main = by_id or _of_length(others, stack.length)
    _draft_people(main, others, stack.path, lines)
    lines.heading("connectomes")
    if by_id is None:
        lines.ask(f"Are the {stack.length} matrices of {stack.path.name} in the order of the table's rows?")
    lines.set(
        "stack", lines.relative(stack.path), "It is matched to the table by its own ids." if by_id else ""
    )
    regions = [text for text in texts if text not in (stack.path, main and main.table.path)]
    connectome_section.draft_connectomes(stack.sample, stack.keys, stack.vectors, regions, lines)


def _matched_by_id(stack: _MatrixStack, people: TableWithIds) -> bool:
    key = next(iter(stack.keys), None)
    manifest = Manifest(
        participants=Participants(table=(people.table.path.name,)),
        connectomes=Connectomes(stack=stack.path.as_posix(), key=key, atlas="none", edge_order="upper"),
    )
    with suppress(InputError):
        return people.has_ids and stack_ids(manifest, people.source.ids) is not None
    return False


def _of_length(tables: list[TableWithIds], n_scans: int) -> TableWithIds | None:
    return next((people for people in tables if len(people.table.rows) == n_scans), None)


def _draft_people(main: TableWithIds | None, tables: list[TableWithIds], stack: Path, lines: Lines) -> None:
    if main is None:
        ask_for_table([], lines)
    else:
        draft_participants(main, tables, None, stack, lines)


def _ask_which(chosen: Path, others: list[Path], advice: str, lines: Lines) -> None:
    if others:
        listed = some(map(lines.relative, others))
        lines.ask(f"There are other stacks: {listed}. Is {chosen.name} the right one?{advice}")
