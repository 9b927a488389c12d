"""Drafting [connectomes] or [volumes] from a few of the scans."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from surfimaging.atlas.regions import BUILT_IN_ATLASES, builtin_atlas, find_region
from surfimaging.cohort.connectomes.alignment import Aligner
from surfimaging.cohort.connectomes.checks import fitting_order, sketched_edges
from surfimaging.cohort.connectomes.weights import symmetric
from surfimaging.cohort.volumes.encoding import read_patch
from surfimaging.cohort.volumes.grids import mni_evidence, ras_grid
from surfimaging.drafting.lines import Lines
from surfimaging.errors import InputError
from surfimaging.formats.arrays import matrix_names, read_connectome
from surfimaging.formats.cells import read_sheets
from surfimaging.formats.containers import open_container
from surfimaging.formats.images import read_header
from surfimaging.formats.raw_matrix import EdgeList, Matrix, Raw, label_number
from surfimaging.formats.region_table import Regions, read_region_table
from surfimaging.formats.tables import TableFormat
from surfimaging.formats.text_matrix import edge_measures
from surfimaging.ledger import Ledger
from surfimaging.wording import dimensions, some

FORM = TableFormat("connectomes")
COUNT_NAME = re.compile(r"sift.*count|number.of.(fibers|tracts)|count", re.IGNORECASE)
SUGGESTED_VOXEL_MM = 4


def scan_kind(path: Path) -> str | None:
    """The heading under which the file belongs, by its content; None if it is no scan."""
    with suppress(InputError):
        read_header(path)
        return "volumes"
    with suppress(InputError):
        raw = read_connectome(path, next(iter(matrix_keys(path)), None), FORM)
        return "connectomes" if _size(raw) > 4 else None
    return None


def matrix_keys(path: Path) -> list[str]:
    """What `key` can choose from, streamline counts first; empty if there is no choice."""
    container = open_container(path)
    keys = (
        matrix_names(container) if container else edge_measures(read_sheets(path, comments=True)[0].rows[0])
    )
    return sorted(keys, key=lambda key: not COUNT_NAME.search(key)) if len(keys) > 1 else []


def ask_key(keys: list[str], lines: Lines) -> str | None:
    if len(keys) < 2:
        return None
    lines.ask(
        f'There are several matrices to choose from. Is key = "{keys[0]}" the right one? The others: '
        f"{some(keys[1:], 20)}."
    )
    lines.set("key", keys[0])
    return keys[0]


def sample_connectomes(paths: list[Path], lines: Lines) -> list[Raw]:
    key = ask_key(matrix_keys(paths[0]), lines)
    sample = []
    for path in paths:
        with suppress(InputError):
            sample.append(read_connectome(path, key, FORM))
    return sample


def _size(raw: Raw) -> int:
    if isinstance(raw, Matrix):
        return len(raw.values)
    numbers = [number for node in raw.nodes if (number := label_number(node)) is not None]
    return max(numbers) + (0 in numbers) if numbers else len(raw.nodes)


def draft_connectomes(sample: list[Raw], region_tables: list[Path], lines: Lines) -> None:
    _draft_atlas(sample, region_tables, lines)
    weights = np.concatenate(
        [(r.weights if isinstance(r, EdgeList) else r.values).ravel() for r in sample]
    ).astype(float)
    weights = weights[np.isfinite(weights) & (weights != 0)]
    positive = len(weights) > 0 and weights.min() > 0 and weights.max() > 5
    if positive and ((weights == weights.round()).all() or weights.max() > 5 * np.median(weights)):
        lines.set("transform", "log", 'The weights look like streamline counts. Or "sqrt", "max", "none".')
    else:
        lines.set("transform", "none", 'The weights do not look like counts, for which "log" is best.')


def _draft_atlas(sample: list[Raw], region_tables: list[Path], lines: Lines) -> None:
    size = max(map(_size, sample))
    names = sample[0].names if isinstance(sample[0], Matrix) else None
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
        best = _order_that_fits(sample, choices)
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
        return len(read_region_table(path, FORM, Ledger()).atlas)
    return None


def _order_that_fits(sample: list[Raw], choices: list[str]) -> str | None:
    for atlas in map(builtin_atlas, choices):
        with suppress(InputError):
            aligner = Aligner(Regions(atlas))
            total = sum(symmetric(aligner.align(raw, set()), raw.source, set()) for raw in sample)
            return fitting_order(np.asarray(total)[sketched_edges(len(atlas))], len(atlas))[0]
    return None


def draft_volumes(paths: list[Path], lines: Lines) -> None:
    headers, levels = [], []
    for path in paths:
        with suppress(InputError):
            header = read_header(path)
            headers.append(header)
            values = read_patch(header).values
            levels.append(len(np.unique(values[values != 0])))
    if levels and max(levels) <= 1:
        lines.set("kind", "lesion", "The images hold one value and zero, as masks do.")
    elif "lesion" in paths[0].name.lower():
        lines.set(
            "kind", "lesion", 'Going by the file names; the images are not binary. Otherwise "intensity".'
        )
    else:
        lines.set("kind", "intensity", 'For lesion masks, use "lesion".')
        lines.offer(
            "normalise",
            False,
            "Each image is divided by its own mean. For maps in real units (FA, modulated VBM):",
        )
    grid = ras_grid(headers[0].shape, headers[0].affine)
    own = f"The images are {dimensions(grid.shape)} at {grid.voxel_size.max():.3g} mm."
    if (
        grid.voxel_size.max() < SUGGESTED_VOXEL_MM
        and min(grid.voxel_size * grid.shape) > 20 * SUGGESTED_VOXEL_MM
    ):
        lines.set(
            "voxel_size",
            SUGGESTED_VOXEL_MM,
            f"{own} Without this line they keep that grid, which takes longer.",
        )
    else:
        lines.comment(own)
    if not mni_evidence(grid, headers[0].space, headers[0].path):
        lines.ask(
            'Are the scans in MNI space? Nothing shows it. Regions are named only with space = "mni" under '
            "[volumes]."
        )
        lines.offer("space", "mni")
    if doubts := {header.doubt for header in headers} - {None}:
        choices = ("sform", "qform") if "forms-disagree" in doubts else ("LAS", "RAS")
        lines.ask(
            f'The headers leave left and right in doubt. Set orientation under [volumes] to "{choices[0]}" '
            f'or "{choices[1]}".'
        )
        lines.offer("orientation", choices[0])
