"""Drafting the manifest of one file that holds everyone's scans."""

from contextlib import suppress
from pathlib import Path

from surfimaging.cohort.connectomes.stacks import stack_ids
from surfimaging.drafting import connectome_section
from surfimaging.drafting.connectome_section import ANY_EDGE_ORDER
from surfimaging.drafting.folder import TableWithIds
from surfimaging.drafting.lines import Lines
from surfimaging.drafting.table_section import ask_for_table, draft_participants
from surfimaging.errors import InputError
from surfimaging.formats.interface import ReadOptions
from surfimaging.formats.raw_matrix import Matrix, Raw
from surfimaging.formats.stacks import read_stack, stack_keys
from surfimaging.manifest.keys import Connectomes, Manifest, Participants

SAMPLED_MATRICES = 30


def draft_matrix_stack(
    path: Path, tables: list[TableWithIds], texts: list[Path], lines: Lines, *, vectors: bool
) -> bool:
    """Draft the manifest if this file is a stack of matrices, or with `vectors` one of edge vectors."""
    try:
        keys = connectome_section.likeliest_first(stack_keys(path))
        key = keys[0] if keys else None
        stack = read_stack(path, key, None, ANY_EDGE_ORDER)

        def first(options: ReadOptions) -> Matrix:
            return (stack if options is ANY_EDGE_ORDER else read_stack(path, key, None, options))[0]

        if vectors and not connectome_section.is_connectome(first):
            return False
        sample: list[Raw] = [stack[row] for row in range(min(len(stack), SAMPLED_MATRICES))]
    except InputError:
        return False
    if connectome_section.is_edge_vector(first) != vectors:
        return False
    others = [people for people in tables if people.table.path != path]
    by_id = next((people for people in others if _matched_by_id(path, key, people)), None)
    main = by_id or _table_of_length(others, len(stack))
    _draft_people(main, others, path, lines)
    lines.heading("connectomes")
    if by_id is None:
        lines.ask(f"Are the {len(stack)} matrices of {path.name} in the order of the table's rows?")
    lines.set("stack", lines.relative(path), "It is matched to the table by its own ids." if by_id else "")
    regions = [text for text in texts if text not in (path, main and main.table.path)]
    connectome_section.draft_connectomes(sample, keys, vectors, regions, lines)
    return True


def _matched_by_id(path: Path, key: str | None, people: TableWithIds) -> bool:
    manifest = Manifest(
        participants=Participants(table=(people.table.path.name,)),
        connectomes=Connectomes(stack=path.as_posix(), key=key, atlas="none", edge_order="upper"),
    )
    with suppress(InputError):
        return people.id_name is not None and stack_ids(manifest, people.source.ids) is not None
    return False


def _table_of_length(tables: list[TableWithIds], n_scans: int) -> TableWithIds | None:
    return next((people for people in tables if len(people.table.rows) == n_scans), None)


def _draft_people(main: TableWithIds | None, tables: list[TableWithIds], stack: Path, lines: Lines) -> None:
    if main is None:
        ask_for_table([], lines)
    else:
        draft_participants(main, tables, None, stack, lines)
