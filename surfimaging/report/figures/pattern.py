"""The pattern of a diffuse signal: what varies together with the ensemble's prediction."""

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from surfimaging.atlas.regions import Atlas
from surfimaging.atlas.space import ConnectomeSpace, VolumeSpace
from surfimaging.report import core_wording, wording
from surfimaging.report.anatomy import MNI_BOUNDS, mni_positions
from surfimaging.report.figures import glass
from surfimaging.report.figures.core_places import SIZE_ROW_HEIGHT, Slicer
from surfimaging.report.figures.matrices import draw_matrix, hemisphere_order
from surfimaging.report.figures.regions import between_placed, number_regions
from surfimaging.report.figures.style import (
    FAINT,
    FULL_WIDTH,
    GREY,
    INK,
    Sheet,
    new_sheet,
    pattern_scale,
    short,
    sign_colour,
    styled,
)
from surfimaging.report.grids import extreme
from surfimaging.report.pathway_parts import heaviest, heaviest_edges, pattern_of
from surfimaging.results import Results

MOST_EDGES = 40
NUMBERED = 10
_HEADING, _BRAINS_HEIGHT = 0.62, 2.35  # inches


@styled
def plot_pattern(results: Results) -> Figure:
    """How each edge or voxel varies with the ensemble's prediction. No one of them is a finding."""
    scale = pattern_scale(results)
    if isinstance(results.space, VolumeSpace):
        return _slices(results, results.space, scale)
    return _edges(results, results.space, pattern_of(results), scale)


def _sheet(results: Results, height: float, unit: str) -> Sheet:
    """With a heading that is `_HEADING` high."""
    title = "The pattern of the whole signal" if results.core_pathways else core_wording.headline(results)
    sheet = new_sheet(results, (FULL_WIDTH, height), title)
    accuracy = wording.ranked_accuracy(results, "ensemble")
    figure = (
        f"{results.measure} {wording.decimal(accuracy.value)} (95% interval {wording.interval(accuracy)})"
    )
    limits = " with the confounds" * bool(results.settings.confounds) + " within sites" * bool(
        results.within_sites
    )
    outcome = f"chance of {core_wording.positive_class(results)}" if results.classes else results.target
    lines = (
        f"In {wording.people(results)}, {wording.model_phrase('ensemble')} reaches {figure}{limits}.",
        f"Red {unit}s rise with the predicted {short(outcome, 40)}, and blue ones fall. "
        f"No single {unit} is a finding.",
    )
    for line, text in enumerate(lines):
        sheet.write(0.08, 0.33 + 0.14 * line, text, size=7)
    return sheet


def _label(results: Results) -> str:
    return f"{wording.pattern_measure(results)} with the prediction"


def _slices(results: Results, space: VolumeSpace, scale: ScalarMappable) -> Sheet:
    slicer = Slicer(results, space)
    foot = _HEADING + 3.8
    sheet = _sheet(results, foot + (SIZE_ROW_HEIGHT if results.settings.lesions else 0), "voxel")
    cuts = slicer.heights(10)
    for row, some in enumerate((cuts[:5], cuts[5:])):
        slicer.draw_pattern(sheet, (0.05, _HEADING + 1.7 * row, 7.1, 1.53), some, scale)
    sheet.colour_bar((3.0, foot - 0.27, 1.2, 0.07), scale, _label(results))
    if results.settings.lesions:
        sheet.rule(foot)
        slicer.draw_size_row(sheet, foot)
    return sheet


def _edges(results: Results, space: ConnectomeSpace, pattern: np.ndarray, scale: ScalarMappable) -> Sheet:
    matrix, positions = extreme(np.atleast_3d(pattern), 2), mni_positions(space.atlas)
    top = _HEADING + (0 if positions is None else _BRAINS_HEIGHT + 0.2)
    sheet = _sheet(results, top + 2.75, "edge")
    numbered = heaviest(np.abs(matrix).sum(axis=1), NUMBERED)
    if positions is not None:
        _draw_brains(sheet, between_placed(matrix, positions), positions, numbered, scale)
    sheet.rule(top)
    sheet.write(
        0.08,
        top + 0.145,
        "Every edge" + (", in its strongest view" if space.views else ""),
        weight="bold",
        size=7.5,
    )
    order = hemisphere_order(space.atlas)
    draw_matrix(sheet.panel((0.3, top + 0.3, 1.9, 1.9)), matrix[order][:, order], scale, space.atlas)
    sheet.colour_bar((0.65, top + 2.52, 1.2, 0.06), scale, "")
    sheet.write(
        2.75, top + 0.145, "The regions whose edges follow the prediction most", weight="bold", size=7.5
    )
    _draw_regions(sheet, top, matrix, space.atlas, numbered, _label(results))
    return sheet


def _draw_brains(
    sheet: Sheet, matrix: np.ndarray, positions: np.ndarray, numbered: np.ndarray, scale: ScalarMappable
) -> None:
    pairs = heaviest_edges(matrix, MOST_EDGES)
    values, placed = matrix[tuple(pairs.T)], np.isfinite(positions[numbered]).all(axis=1)
    views = (glass.FROM_LEFT, glass.FROM_BEHIND, glass.FROM_ABOVE)
    for axes, view in zip(
        glass.view_panels(sheet, (0.05, _HEADING, 7.1, _BRAINS_HEIGHT), views, MNI_BOUNDS), views, strict=True
    ):
        glass.draw_shaded(axes, view)
        flat = positions[:, view.plane]
        flat[numbered[placed]] = glass.spread_in(view, positions[numbered[placed]], 10.0)
        colours = [sign_colour(value) for value in values]
        axes.add_collection(
            LineCollection(list(flat[pairs]), colors=colours, lw=0.9, alpha=0.7), autolim=False
        )
        ends = flat[np.unique(pairs)]
        axes.scatter(ends[:, 0], ends[:, 1], s=7, color=INK, lw=0, zorder=3)
        number_regions(axes, dict(zip(np.flatnonzero(placed) + 1, flat[numbered[placed]], strict=True)))
    note = (
        f"The {len(pairs)} strongest edges, as lines between the regions’ centres. Numbers are listed below."
    )
    sheet.write(0.08, _HEADING + _BRAINS_HEIGHT + 0.08, note, size=6, color=GREY)


def _draw_regions(
    sheet: Sheet, top: float, matrix: np.ndarray, atlas: Atlas, numbered: np.ndarray, label: str
) -> None:
    """A tick for each of a region's edges, and a dot for their mean."""
    axes = sheet.panel((4.85, top + 0.3, 2.2, 1.9))
    axes.axvline(0, color=FAINT, lw=0.8, zorder=0)
    for line, row in enumerate(numbered):
        values = matrix[row][matrix[row] != 0]
        colours = np.where(values > 0, sign_colour(1), sign_colour(-1))
        ticks = [[(value, line - 0.3), (value, line + 0.3)] for value in values]
        axes.add_collection(
            LineCollection(ticks, colors=list(colours), lw=0.5, alpha=min(0.6, 5 / np.sqrt(len(values))))
        )
        axes.plot(values.mean(), line, "o", color=INK, mec="white", mew=0.5, ms=4)
        down = top + 0.3 + 1.9 * (line + 0.5) / NUMBERED
        sheet.write(2.88, down, str(line + 1), ha="right", size=6.5, color=GREY)
        sheet.write(2.95, down, short(atlas.labels[row], 37), size=6.5)
    axes.set(ylim=(NUMBERED - 0.5, -0.5), yticks=[])
    axes.set_xlabel(f"{label}:\neach edge, and their mean", size=6.5)
    axes.locator_params(axis="x", nbins=5)
    axes.spines["left"].set_visible(False)
