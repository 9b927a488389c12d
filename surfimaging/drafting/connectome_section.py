"""Drafting [connectomes] from a few of the scans."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from surfimaging.atlas.regions import BUILT_IN_ATLASES, builtin_atlas, find_region
from surfimaging.cohort.connectomes.alignment import Aligner
from surfimaging.cohort.connectomes.functional import looks_functional
from surfimaging.cohort.connectomes.order import fitting_order, sketched_edges
from surfimaging.cohort.connectomes.weights import symmetric
from surfimaging.drafting.lines import Lines
from surfimaging.errors import InputError
from surfimaging.formats.connectomes import matrix_keys, read_connectome
from surfimaging.formats.interface import ReadOptions
from surfimaging.formats.raw_matrix import EdgeList, Matrix, Raw, label_number
from surfimaging.formats.region_table import Regions, read_region_table
from surfimaging.wording import some

PLAIN = ReadOptions("connectomes")
# Any order serves to count the regions of edge vectors and to judge their weights.
ANY_EDGE_ORDER = replace(PLAIN, edge_order="upper")
LIKELIEST_KEY = re.compile(
    r"sift.*count|number.of.(fibers|tracts)|count|^(z|r|cc|fz|nt|weight)$", re.IGNORECASE
)
FEWEST_REGIONS = 5
FEWEST_REGIONS_IN_VECTOR = 9  # a shorter row of numbers is more likely a row of scores


def is_edge_vector(read: Callable[[ReadOptions], object]) -> bool:
    """Whether a scan that can be read needs edge_order."""
    try:
        read(PLAIN)
    except InputError:
        return True
    return False


def is_connectome(read: Callable[[ReadOptions], Raw]) -> bool:
    with suppress(InputError):
        size = _size(read(ANY_EDGE_ORDER))
        return size >= (FEWEST_REGIONS_IN_VECTOR if is_edge_vector(read) else FEWEST_REGIONS)
    return False


def file_reader(path: Path) -> Callable[[ReadOptions], Raw]:
    return lambda options: read_connectome(path, next(iter(_choices(path)), None), options)


def likeliest_first(keys: list[str]) -> list[str]:
    """Streamline counts and correlations first; empty if there is no choice."""
    return sorted(keys, key=lambda key: not LIKELIEST_KEY.search(key)) if len(keys) > 1 else []


def _choices(path: Path) -> list[str]:
    return likeliest_first(matrix_keys(path))


def draft_matrix_files(paths: list[Path], region_tables: list[Path], lines: Lines) -> None:
    keys, sample = _choices(paths[0]), []
    for path in paths:
        with suppress(InputError):
            sample.append(read_connectome(path, next(iter(keys), None), ANY_EDGE_ORDER))
    draft_connectomes(sample, keys, is_edge_vector(file_reader(paths[0])), region_tables, lines)


def draft_connectomes(
    sample: list[Raw], keys: list[str], vectors: bool, region_tables: list[Path], lines: Lines
) -> None:
    if keys:
        lines.ask(
            f'There are several matrices to choose from. Is key = "{keys[0]}" the right one? The others: '
            f"{some(keys[1:], 20)}."
        )
        lines.set("key", keys[0])
    if vectors:
        lines.ask(
            "Which triangle do the edge vectors list, row by row? Set edge_order under [connectomes] to "
            '"upper" (numpy.triu_indices, squareform) or "lower" (numpy.tril_indices, nilearn), with '
            '"-diagonal" added if they hold it.'
        )
        lines.offer("edge_order", "upper")
    functional = looks_functional(sample)
    _draft_atlas(sample, region_tables, not (functional or vectors), lines)
    if functional:
        lines.set(
            "kind", "functional", 'The weights look like correlations or Fisher z. Otherwise "structural".'
        )
        lines.set("transform", "none")
    elif _look_like_counts(sample):
        lines.set("transform", "log", 'The weights look like streamline counts. Or "sqrt", "max", "none".')
    else:
        lines.set("transform", "none", 'The weights do not look like counts, for which "log" is best.')


def _look_like_counts(sample: list[Raw]) -> bool:
    weights = np.concatenate(
        [(raw.weights if isinstance(raw, EdgeList) else raw.values).ravel() for raw in sample]
    ).astype(float)
    weights = weights[np.isfinite(weights) & (weights != 0)]
    positive = len(weights) > 0 and weights.min() > 0 and weights.max() > 5
    return bool(positive and ((weights == weights.round()).all() or weights.max() > 5 * np.median(weights)))


def _size(raw: Raw) -> int:
    if isinstance(raw, Matrix):
        return len(raw.values)
    numbers = [number for node in raw.nodes if (number := label_number(node)) is not None]
    return max(numbers) + (0 in numbers) if numbers else len(raw.nodes)


def _names(raw: Raw) -> Sequence[str] | None:
    if isinstance(raw, Matrix):
        return raw.names
    return raw.nodes if all(label_number(node) is None for node in raw.nodes) else None


def _draft_atlas(
    sample: list[Raw], region_tables: list[Path], fall_with_distance: bool, lines: Lines
) -> None:
    size = max(map(_size, sample))
    names = _names(sample[0])
    for atlas in map(builtin_atlas, BUILT_IN_ATLASES):
        if names and len(atlas) == size == len({find_region(name, atlas) for name in names} - {None}):
            lines.set("atlas", atlas.name, "The files name their regions, and are matched by name.")
            return
    tables = [lines.relative(path) for path in region_tables if _n_regions(path) == size]
    if len(tables) == 1:
        lines.set("atlas", tables[0], f"This table lists {size} regions, as many as the matrices have rows.")
    elif tables:
        lines.ask(f"Which table lists the regions? Set atlas under [connectomes] to one of {some(tables)}.")
        lines.offer("atlas", tables[0])
    elif names:
        lines.set(
            "atlas", "none", "The files name their regions. A region table with x, y and z would place them."
        )
    elif size in (68, 83, 84, 85, 86):
        choices = [name for name in BUILT_IN_ATLASES if (name == "dk68") == (size == 68)]
        best = _order_that_fits(sample, choices) if fall_with_distance else None
        evidence = (
            f'Edge weights fall with distance in the order "{best}".' if best else "The data favour none."
        )
        lines.ask(
            f"In which order are the {size} regions? The size does not tell. Set atlas under [connectomes] "
            f'to {some(choices)}, a region table or "none". {evidence}'
        )
        for name in sorted(choices, key=lambda name: name != best):
            lines.offer("atlas", name)
    else:
        lines.ask(f"Which are the {size} regions? They are only numbered until atlas names a region table.")
        lines.set("atlas", "none")


def _n_regions(path: Path) -> int | None:
    with suppress(InputError):
        return len(read_region_table(path, PLAIN).atlas)
    return None


def _order_that_fits(sample: list[Raw], choices: list[str]) -> str | None:
    for atlas in map(builtin_atlas, choices):
        with suppress(InputError):
            aligner = Aligner(Regions(atlas))
            total = sum(symmetric(aligner.align(raw, set()), raw.source, set()) for raw in sample)
            return fitting_order(np.asarray(total)[sketched_edges(len(atlas))], len(atlas))[0]
    return None
