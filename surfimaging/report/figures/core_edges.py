"""A connectome's core pathway: its two sets of regions in the brain, or without coordinates as a diagram."""

import textwrap
from functools import cached_property
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from nibabel.affines import from_matvec
from scipy import ndimage

from surfimaging.atlas.anatomy import REGIONS
from surfimaging.atlas.labels import builtin_labels
from surfimaging.atlas.regions import desikan_ids
from surfimaging.atlas.space import ConnectomeSpace
from surfimaging.report.anatomy import MNI_BOUNDS, mni_positions
from surfimaging.report.figures import glass
from surfimaging.report.figures.core_places import row_height
from surfimaging.report.figures.style import GREY, INK, Box, Sheet, short, sign_colour, text_width
from surfimaging.report.pathway_parts import region_chances, region_sets, searched
from surfimaging.report.wording import decimal
from surfimaging.results import CorePathwayResult, Results

LINE = 0.135  # inches for a region in the key
MOST_LINES, LETTERS = 16, 34  # regions in the key, and letters in a line
BRAINS_WIDTH = 2.95
_NODE_GAP = 27.0  # mm between nodes, in a row one inch high
_VOXEL = 2.0  # mm, of the regions' shadows


class EdgePainter:
    foot_height = 0.34

    def __init__(self, results: Results, space: ConnectomeSpace) -> None:
        self.space, self.positions = space, mni_positions(space.atlas)
        self.least_height = row_height(results)
        self.usable: np.ndarray = np.atleast_3d(searched(results)).max(axis=2)

    def height(self, core: CorePathwayResult) -> float:
        heights = [self._heights(rows).sum() for rows in _listed(region_sets(core))]
        return max(self.least_height, (sum(heights) if self.positions is not None else max(heights)) + 0.36)

    def draw(self, sheet: Sheet, box: Box, core: CorePathwayResult) -> None:
        if self.positions is None:
            self._draw_diagram(sheet, box, core)
            return
        left, top, width, height = box
        sets = region_sets(core)
        side = (
            glass.FROM_RIGHT
            if np.nansum(np.sign(self.positions[np.hstack(sets), 0])) > 0
            else glass.FROM_LEFT
        )
        views = [side, glass.FROM_ABOVE]
        brains = (left, top + (height - self.least_height + 0.05) / 2, BRAINS_WIDTH, self.least_height - 0.08)
        for axes, view in zip(glass.view_panels(sheet, brains, views, MNI_BOUNDS), views, strict=True):
            self._draw_brain(axes, view, self.positions, core)
        self._write_key(sheet, (left + BRAINS_WIDTH + 0.08, top, width - BRAINS_WIDTH - 0.08, height), core)

    def draw_foot(self, sheet: Sheet, top: float) -> None:
        where = "Lines join the regions’ centres and are not fibre tracts; crowded centres are moved apart."
        if self.positions is None:
            where = "The regions have no coordinates, so they are not drawn in a brain."
        sheet.write(
            0.08,
            top + 0.11,
            f"A pathway is the edges between a filled and an open set of regions. {where}",
            size=6,
            color=GREY,
        )
        notes = (
            "Prob.: that the region belongs; lines are fainter where it is less sure. "
            "Dots: scans. Effects have 95% intervals; p is corrected for the search."
        )
        sheet.write(0.08, top + 0.23, notes, size=6, color=GREY)

    def _draw_brain(
        self, axes: Axes, view: glass.View, positions: np.ndarray, core: CorePathwayResult
    ) -> None:
        sets, colour = region_sets(core), sign_colour(core.pathway.sign)
        glass.draw_shaded(axes, view, self._shadow(view, sets), colour)
        rows = [row for row in np.hstack(sets) if np.isfinite(positions[row]).all()]
        places = dict(
            zip(rows, glass.spread_in(view, positions[rows], _NODE_GAP / self.least_height), strict=True)
        )
        self._draw_edges(axes, places, core)
        _draw_nodes(axes, places, core)

    def _draw_edges(self, axes: Axes, places: dict[int, np.ndarray], core: CorePathwayResult) -> None:
        pairs = [
            (a, b)
            for a, b in product(*region_sets(core))
            if a in places and b in places and self.usable[a, b]
        ]
        chances = region_chances(core)
        colours = [
            (*to_rgb(sign_colour(core.pathway.sign)), 0.9 * max(chances[a] * chances[b], 0.35))
            for a, b in pairs
        ]
        width = float(np.clip(4 / np.sqrt(max(len(pairs), 1)), 0.5, 2.0))
        lines = LineCollection([[places[a], places[b]] for a, b in pairs], colors=colours, lw=width, zorder=2)
        axes.add_collection(lines, autolim=False)

    def _shadow(self, view: glass.View, sets: list[np.ndarray]) -> np.ndarray | None:
        """From 0 to 1: where the regions lie along each line of sight, if their shapes are known."""
        if self._rows_by_voxel is None:
            return None
        shown = np.zeros(len(self.space.atlas) + 1, bool)
        shown[np.hstack(sets) + 1] = True
        return np.clip(
            3 * ndimage.gaussian_filter(shown[self._rows_by_voxel].any(axis=view.along) * 1.0, 0.9) - 1, 0, 1
        )

    @cached_property
    def _rows_by_voxel(self) -> np.ndarray | None:
        """The row of each voxel of `MNI_BOUNDS`, counted from 1."""
        shape = (np.ptp(MNI_BOUNDS, axis=1) / _VOXEL).astype(int)
        affine = from_matvec(_VOXEL * np.eye(3), MNI_BOUNDS[:, 0] + _VOXEL / 2)
        if self.space.label_volume:
            return self.space.label_volume.on_grid(shape, affine)
        if (ids := desikan_ids(self.space.atlas)) is None:
            return None
        rows = {REGIONS[id_].name: row for row, id_ in enumerate(ids, start=1) if id_}
        labels = builtin_labels()
        return np.array([rows.get(name, 0) for name in labels.names])[labels.on_grid(shape, affine)]

    def _write_key(self, sheet: Sheet, box: Box, core: CorePathwayResult) -> None:
        axes, (first, second) = _in_inches(sheet, box), _listed(region_sets(core))
        heights = self._heights([*first, *second])
        start = (box[3] - heights.sum()) / 2
        downs = start + heights.cumsum() - heights / 2 + 0.09 * np.repeat([0, 1], [len(first), len(second)])
        end = 0.17 + self._key_width([*first, *second])
        axes.text(end, start - LINE / 2, "Prob.", ha="right", va="center", size=6, color=GREY)
        places = {}
        for row, down in zip([*first, *second], downs, strict=True):
            self._write_region(axes, row, core, (0.17, down), end)
            places[row] = np.array([0.07, down])
        _draw_nodes(axes, places, core)

    def _draw_diagram(self, sheet: Sheet, box: Box, core: CorePathwayResult) -> None:
        axes, places, sets = _in_inches(sheet, box), {}, _listed(region_sets(core))
        widths = [self._key_width(rows) for rows in sets]
        gap = min(box[2] - sum(widths) - 0.3, 1.6)
        left = (box[2] - sum(widths) - gap - 0.24) / 2
        nodes = left + widths[0] + 0.12 + np.array([0, gap])
        for rows, across, text, width in zip(sets, nodes, (left, nodes[1] + 0.12), widths, strict=True):
            heights = self._heights(rows)
            heights *= min((box[3] - 0.25) / heights.sum(), 2)
            downs = (box[3] - heights.sum()) / 2 + heights.cumsum() - heights / 2
            end = text + width
            axes.text(end, downs[0] - LINE, "Prob.", ha="right", va="center", size=6, color=GREY)
            for row, down in zip(rows, downs, strict=True):
                self._write_region(axes, row, core, (text, down), end)
                places[row] = np.array([across, down])
        self._draw_edges(axes, places, core)
        _draw_nodes(axes, places, core)

    def _name(self, row: int) -> list[str]:
        """A region's lines in the key: two at most."""
        if row < 0:
            return [f"and {-row} more, in core_regions.tsv"]
        placed = self.positions is None or np.isfinite(self.positions[row]).all()
        name = short(self.space.atlas.labels[row], 200) + ("" if placed else " (no place)")
        first, *rest = textwrap.wrap(name, LETTERS * len(name) // max(text_width(name), 1) or 1) or [""]
        return [first, short(" ".join(rest), LETTERS)] if rest else [first]

    def _heights(self, rows: list[int]) -> np.ndarray:
        return np.array([LINE + 0.1 * (len(self._name(row)) - 1) for row in rows])

    def _key_width(self, rows: list[int]) -> float:
        """Inches for the names and their probabilities."""
        return min(0.4 + 0.05 * max(text_width(line) for row in rows for line in self._name(row)), 1.95)

    def _write_region(
        self, axes: Axes, row: int, core: CorePathwayResult, at: tuple[float, float], end: float
    ) -> None:
        axes.text(
            *at,
            "\n".join(self._name(row)),
            va="center",
            size=6.2,
            color=GREY if row < 0 else INK,
            linespacing=1.1,
        )
        if row >= 0:
            axes.text(
                end, at[1], decimal(region_chances(core)[row]), ha="right", va="center", size=6.2, color=GREY
            )


def _listed(sets: list[np.ndarray]) -> list[list[int]]:
    """The rows that the key has room for. A negative one stands for as many others."""
    rooms = MOST_LINES // 2, MOST_LINES - min(len(sets[0]), MOST_LINES // 2)
    return [
        list(rows) if len(rows) <= room else [*rows[: room - 1], room - 1 - len(rows)]
        for rows, room in zip(sets, rooms, strict=True)
    ]


def _in_inches(sheet: Sheet, box: Box) -> Axes:
    axes = sheet.panel(box, bare=True)
    axes.set(xlim=(0, box[2]), ylim=(box[3], 0))
    return axes


def _draw_nodes(axes: Axes, places: dict[int, np.ndarray], core: CorePathwayResult) -> None:
    """Filled for the first set and open for the second, and numbered if the key lists them."""
    sets, colour = region_sets(core), sign_colour(core.pathway.sign)
    keyed = [row for rows in _listed(sets) for row in rows if row >= 0]
    rows = [row for row in places if row >= 0]
    across, up = np.reshape([places[row] for row in rows], (-1, 2)).T
    faces = [colour if row in sets[0] else "white" for row in rows]
    sizes = [62 if row in keyed else 12 for row in rows]
    axes.scatter(across, up, s=sizes, c=faces or None, edgecolors=colour, lw=0.7, zorder=4, clip_on=False)
    for number, row in enumerate(keyed, start=1):
        if row in places:
            ink = "white" if row in sets[0] else colour
            axes.text(
                places[row][0],
                places[row][1],
                str(number),
                color=ink,
                ha="center",
                va="center_baseline",
                size=5,
                weight="bold",
                zorder=5,
            )
