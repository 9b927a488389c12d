"""Connectome weights as matrices: one pathway's two region sets, and the whole model."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from scipy import ndimage

from surfimaging.atlas.pathways import oriented_factors
from surfimaging.atlas.regions import Atlas
from surfimaging.atlas.space import ConnectomeSpace
from surfimaging.report.figures.regions import atlas_of
from surfimaging.report.figures.style import (
    FAINT,
    FULL_WIDTH,
    GREY,
    Sheet,
    frequency_scale,
    new_sheet,
    short,
    signed_scale,
    text_width,
)
from surfimaging.report.grids import extreme
from surfimaging.report.pathway_parts import edge_matrix, heaviest, pathway_of, weights_of
from surfimaging.report.wording import decimal
from surfimaging.results import Results

MOST_REGIONS = 12  # of each set
MOST_CELLS = 130  # that a small panel shows clearly along one side


def region_sets(results: Results, space: ConnectomeSpace, number: int) -> Figure:
    """The edges between the two sets, with each set's factor beside its names and the view weights below."""
    factors = oriented_factors(pathway_of(results, number).factors)
    rows, columns = (heaviest(factor, MOST_REGIONS) for factor in factors[:2])
    matrix = edge_matrix(weights_of(results, number))
    names = [[short(space.atlas.labels[row]) for row in chosen] for chosen in (rows, columns)]
    width, height = min(0.45 * len(columns), 3.7), min(0.24 * len(rows), 2.3)
    left, top = 4.0 - width / 2, 1.1
    foot = top + height + max(0.55, 0.2 + 0.042 * max(map(text_width, names[1]), default=0))
    extra = 0.3 + 0.17 * len(space.views) if space.views else 0
    sheet = new_sheet(
        results, (FULL_WIDTH, foot + extra), f"Pathway {number}: the two region sets", term=True
    )
    axes, scale = sheet.panel((left, top, width, height), bare=True), signed_scale(matrix)
    block = np.ma.masked_equal(matrix[np.ix_(rows, columns)], 0)
    axes.pcolormesh(block, cmap=scale.cmap, clim=scale.get_clim(), edgecolors="white", lw=0.8)
    axes.invert_yaxis()
    for row, name in enumerate(names[0]):
        sheet.write(left - 0.05, top + height * (row + 0.5) / len(rows), name, ha="right", size=7)
    for column, name in enumerate(names[1]):
        slanted = {"rotation": 42, "ha": "right", "rotation_mode": "anchor", "size": 7}
        sheet.write(left + width * (column + 0.5) / len(columns), top + height + 0.08, name, **slanted)

    _draw_bars(sheet.panel((left + width + 0.08, top, 0.8, height), bare=True), factors[0][rows], across=True)
    _draw_bars(sheet.panel((left, top - 0.56, width, 0.5), bare=True), factors[1][columns], across=False)
    sheet.write(left + width + 0.08, top - 0.08, _set_title("A", factors[0]), size=7, color=GREY)
    sheet.write(left - 0.05, top - 0.25, _set_title("B", factors[1]), ha="right", size=7, color=GREY)
    sheet.colour_bar((6.12, 0.3, 0.76, 0.08), scale, "Edge weight")
    if space.views:
        _draw_views(sheet, foot + 0.2, space.views, factors[2])
    return sheet


def _set_title(letter: str, factor: np.ndarray) -> str:
    count = np.count_nonzero(factor)
    return f"Factor {letter}" + (f", top {MOST_REGIONS} of {count}" if count > MOST_REGIONS else "")


def _draw_bars(axes: Axes, values: np.ndarray, *, across: bool) -> None:
    """Grey bars of each entry's size with its signed value: only the product of two signs has a meaning."""
    sizes = np.abs(values)
    reach = (0, 1.4 * sizes.max(initial=1e-12))
    bars = [
        [(0, at - 0.3), (size, at - 0.3), (size, at + 0.3), (0, at + 0.3)] for at, size in enumerate(sizes)
    ]
    turn = slice(None, None, 1 if across else -1)
    axes.add_collection(
        PolyCollection([np.array(bar)[:, turn] for bar in bars], fc=FAINT, lw=0), autolim=False
    )
    if across:
        axes.set(xlim=reach, ylim=(len(values) - 0.5, -0.5))
    else:
        axes.set(ylim=reach, xlim=(-0.5, len(values) - 0.5))
    anchor = {"va": "center"} if across else {"ha": "center", "va": "bottom"}
    for at, value in enumerate(values):
        x, y = np.array([abs(value) + 0.04 * reach[1], at])[turn]
        axes.text(x, y, decimal(value), anchor, size=6, color=GREY)


def _draw_views(sheet: Sheet, top: float, views: tuple[str, ...], factor: np.ndarray) -> None:
    sheet.write(2.9, top - 0.1, "View weights", size=7, color=GREY)
    _draw_bars(sheet.panel((2.9, top, 2.2, 0.17 * len(views)), bare=True), factor, across=True)
    for row, view in enumerate(views):
        sheet.write(2.85, top + 0.17 * (row + 0.5), short(view, 30), ha="right", size=7)


def model_matrices(results: Results) -> Figure:
    """Weights, pattern and selection frequency over all regions, the left hemisphere first."""
    atlas = atlas_of(results)
    order = hemisphere_order(atlas)
    weights, pattern, frequency = (
        (values * results.mask)[order][:, order]
        for values in (results.weights, results.pattern, results.stability.frequency)
    )
    weights, pattern = edge_matrix(weights), edge_matrix(pattern)
    panels = [
        ("Weight", _enlarged(weights), signed_scale(weights)),
        ("Pattern", pattern, signed_scale(pattern)),
    ]
    if results.stability.n_half_samples:
        panels.append(
            ("Selection frequency", _enlarged(np.atleast_3d(frequency).max(axis=2)), frequency_scale())
        )
    sheet = new_sheet(results, (FULL_WIDTH, 3.2), "All pathways: weights, pattern and stability", term=True)
    for column, (label, matrix, scale) in enumerate(panels):
        draw_matrix(sheet.panel((0.35 + 2.35 * column, 0.38, 2.02, 2.02)), matrix, scale, atlas)
        sheet.colour_bar((0.76 + 2.35 * column, 2.88, 1.2, 0.08), scale, label)
    return sheet


def _enlarged(matrix: np.ndarray) -> np.ndarray:
    """With hundreds of regions a lone edge is smaller than a dot of ink, so it is drawn wider."""
    size = -(-len(matrix) // MOST_CELLS)
    return extreme(np.array([ndimage.maximum_filter(matrix, size), ndimage.minimum_filter(matrix, size)]), 0)


def hemisphere_order(atlas: Atlas) -> np.ndarray:
    return np.argsort([{"L": 0, "R": 1}.get(side, 2) for side in atlas.hemispheres], kind="stable")


def draw_matrix(axes: Axes, matrix: np.ndarray, scale: ScalarMappable, atlas: Atlas) -> None:
    """`matrix` is in `hemisphere_order`."""
    pixels = scale.to_rgba(matrix, bytes=True)
    pixels[matrix == 0] = 255
    axes.imshow(pixels, interpolation="none" if len(matrix) <= 3 * MOST_CELLS else "nearest")
    axes.spines[:].set(visible=True, color=FAINT)
    left, right = atlas.hemispheres.count("L"), atlas.hemispheres.count("R")
    ticks, labels = [0.0, len(atlas) - 1.0], ["1", str(len(atlas))]
    if left and right:
        ticks, labels = [left / 2, left + right / 2], ["L", "R"]
        for border in {left, left + right} - {len(atlas)}:
            axes.axhline(border - 0.5, color=GREY, lw=0.4)
            axes.axvline(border - 0.5, color=GREY, lw=0.4)
    axes.set_xticks(ticks, labels)
    axes.set_yticks(ticks, labels)
    axes.tick_params(length=0)
