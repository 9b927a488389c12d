"""A volume's core pathway on three slices; for lesions, also what was not searched and what size predicts."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from scipy import ndimage

from surfimaging.atlas.blobs import describe_blob
from surfimaging.atlas.pathways import pathway_weights
from surfimaging.atlas.space import VolumeSpace
from surfimaging.report.figures import glass
from surfimaging.report.figures.accuracy import draw_accuracies
from surfimaging.report.figures.glass import FROM_ABOVE, FROM_BEHIND, FROM_LEFT, View
from surfimaging.report.figures.style import GREY, INK, Box, Sheet, pattern_scale, strength
from surfimaging.report.grids import PictureGrid, backdrop, upright
from surfimaging.report.pathway_parts import pattern_of, searched
from surfimaging.report.wording import adjustments, decimal, pattern_measure
from surfimaging.results import CorePathwayResult, Results

SIZE_ROW_HEIGHT = PATTERN_ROW_HEIGHT = 1.5  # inches
_RAMPS = {1: ["#fddc9a", "#f1703a", "#a50f25"], -1: ["#bfeaf0", "#3f9bd0", "#123f8c"]}
_HATCH, _HATCH_MM = np.array([0.72, 0.60, 0.30]), 6


def row_height(results: Results) -> float:
    """Inches. Five pathways must still fit on a journal's page."""
    return 1.65 if len(results.core_pathways) <= 3 else 1.33


class Slicer:
    """Slices of the anatomy under a map. For lesions, they are hatched where too few people have one."""

    def __init__(self, results: Results, space: VolumeSpace) -> None:
        self.results, self.space = results, space
        self.anatomy = backdrop(results, space)
        self.searched = upright(searched(results), space.affine) if results.settings.lesions else None

    def panels(self, sheet: Sheet, box: Box, cuts: Sequence[tuple[View, float]]) -> list[Axes]:
        panels = glass.view_panels(
            sheet, box, [view for view, _ in cuts], self.anatomy.bounds + np.array([-3, 3])
        )
        for axes, (view, position) in zip(panels, cuts, strict=True):
            label = f"{'xyz'[view.along]} = {decimal(position, 0)}"
            middle = axes.get_position().intervalx.mean() * sheet.get_figwidth()
            sheet.write(middle, box[1] + box[3] + 0.05, label, ha="center", size=6, color=GREY)
        return panels

    def heights(self, count: int) -> list[tuple[View, float]]:
        """Axial slices, evenly through the brain."""
        low, high = self.anatomy.bounds[2]
        return [(FROM_ABOVE, round(low + share * (high - low))) for share in np.linspace(0.24, 0.84, count)]

    def sample(self, grid: PictureGrid, view: View, position: float) -> np.ndarray:
        return grid.sample(view.along, position, *(self._pixels(axis) for axis in view.plane))

    def draw(self, axes: Axes, view: View, position: float, colours: np.ndarray | None = None) -> None:
        """`colours` are RGBA from 0 to 1, at the points of `sample`."""
        tone = self.sample(self.anatomy, view, position)
        inside = _inside(tone)
        if self.space.in_mni:
            shade = 0.72 - 0.69 * tone**1.5
        else:  # paler, for a mean scan has more contrast; and dark where lesions are common
            shade = 0.1 + 0.4 * (tone if self.results.settings.lesions else 1 - tone)
        pixels = (1 - inside * shade)[..., None].repeat(3, axis=2)
        if self.searched is not None:
            stripes = np.add.outer(*(self._pixels(axis) for axis in view.plane)) % _HATCH_MM < 0.3 * _HATCH_MM
            unknown = inside * (self.sample(self.searched, view, position) < 0.5)
            pixels += (unknown * np.where(stripes, 0.6, 0.14))[..., None] * (_HATCH - pixels)
        if colours is not None:
            pixels += colours[..., 3:] * (colours[..., :3] - pixels)
        glass.draw_pixels(axes, self.anatomy.bounds[view.plane], (255 * pixels).astype(np.uint8))

    def draw_pattern(
        self, sheet: Sheet, box: Box, cuts: Sequence[tuple[View, float]], scale: ScalarMappable
    ) -> None:
        """The ensemble's pattern, inside the brain."""
        grid = upright(pattern_of(self.results), self.space.affine)
        for axes, cut in zip(self.panels(sheet, box, cuts), cuts, strict=True):
            plane = self.sample(grid, *cut)
            colours = scale.to_rgba(plane)
            colours[..., 3] = (
                0.9 * np.minimum(1.4 * strength(plane, scale), 1) * _inside(self.sample(self.anatomy, *cut))
            )
            self.draw(axes, *cut, colours)

    def outline(self, axes: Axes, view: View, values: np.ndarray, level: float) -> None:
        if values.min() < level < values.max():
            across, up = (self._pixels(axis) for axis in view.plane)
            axes.contour(across, up, values.T, [level], colors=INK, linewidths=0.6)

    def _pixels(self, axis: int) -> np.ndarray:
        """The centres of pixels that divide the anatomy's longest side in 220."""
        low, high = self.anatomy.bounds[axis]
        count = max(round(220 * (high - low) / np.ptp(self.anatomy.bounds, axis=1).max()), 2)
        return low + (np.arange(count) + 0.5) * (high - low) / count

    def draw_size_row(self, sheet: Sheet, top: float) -> None:
        """Where too few people have a lesion, beside what size alone predicts and what place adds."""
        results = self.results
        sheet.write(0.08, top + 0.145, "Hatched: too few lesions to tell", weight="bold", size=7.5)
        cuts = self.heights(4)
        for axes, cut in zip(self.panels(sheet, (0.05, top + 0.27, 3.7, 1.05), cuts), cuts, strict=True):
            self.draw(axes, *cut)
        labels = {
            "background": "Size alone",
            "core": "Size and core pathways",
            "ensemble": "Whole brain (ensemble)",
        }
        if not results.core_pathways:
            del labels["core"]
        if labels.keys() <= results.scores.keys():
            known = ", each with the confounds" if adjustments(results) else ""
            sheet.write(4.05, top + 0.145, f"What place adds to size{known}", weight="bold", size=7.5)
            rows = {label: (results.accuracy(name), name != "background") for name, label in labels.items()}
            draw_accuracies(sheet.panel((5.3, top + 0.28, 1.75, 0.82)), rows, results.measure, size=6.5)


class PlacePainter:
    def __init__(self, results: Results, space: VolumeSpace) -> None:
        self.results, self.space, self.slicer = results, space, Slicer(results, space)
        # Alone, a peak would pass for the whole of the signal.
        self.shows_pattern = not results.settings.lesions and not all(
            core.pathway.focal for core in results.core_pathways
        )
        self.foot_height = (
            0.46 + SIZE_ROW_HEIGHT * results.settings.lesions + PATTERN_ROW_HEIGHT * self.shows_pattern
        )

    def height(self, core: CorePathwayResult) -> float:
        return row_height(self.results)

    def draw(self, sheet: Sheet, box: Box, core: CorePathwayResult) -> None:
        space, mask, slicer = self.space, searched(self.results), self.slicer
        peak = describe_blob(space, core.pathway, mask).peak
        chances = upright(core.pathway.probability_map() * mask, space.affine)
        weights = upright(np.abs(pathway_weights(space, (1.0, core.pathway.factors), mask)), space.affine)
        cuts = [(view, peak[view.along]) for view in (FROM_LEFT, FROM_BEHIND, FROM_ABOVE)]
        for axes, (view, position) in zip(
            slicer.panels(sheet, (*box[:3], box[3] - 0.1), cuts), cuts, strict=True
        ):
            plane = slicer.sample(chances, view, position)
            colours = _chance_scale(core.pathway.sign).to_rgba(plane)
            colours[..., 3] = 0.72 * np.clip(plane / 0.35, 0, 1)
            slicer.draw(axes, view, position, colours)
            slicer.outline(axes, view, slicer.sample(weights, view, position), weights.values.max() / 2)

    def draw_foot(self, sheet: Sheet, top: float) -> None:
        if self.results.settings.lesions:
            self.slicer.draw_size_row(sheet, top)
            top += SIZE_ROW_HEIGHT
            sheet.rule(top)
        if self.shows_pattern:
            sheet.write(
                0.08, top + 0.145, "The diffuse signal, of which the peaks are part", weight="bold", size=7.5
            )
            scale = pattern_scale(self.results)
            self.slicer.draw_pattern(sheet, (0.05, top + 0.27, 5.7, 1.05), self.slicer.heights(6), scale)
            sheet.colour_bar(
                (6.05, top + 0.8, 0.9, 0.06), scale, f"{pattern_measure(self.results)} with\nthe prediction\n"
            )
            top += PATTERN_ROW_HEIGHT
            sheet.rule(top)
        anatomy = (
            "the MNI152 template"
            if self.space.in_mni
            else f"the cohort’s mean {'lesion' if self.results.settings.lesions else 'scan'}"
        )
        notes = [
            f"Slices of {anatomy} through each peak. Outline: half of the pathway’s peak weight.",
            "Dots: scans. Effects have 95% intervals; p is corrected for the search.",
        ]
        for line, note in enumerate(notes):
            sheet.write(0.08, top + 0.14 + 0.12 * line, note, size=6, color=GREY)
        for place, sign in enumerate(sorted({core.pathway.sign for core in self.results.core_pathways})):
            sheet.colour_bar(
                (6.05 - 1.3 * place, top + 0.22, 0.9, 0.06), _chance_scale(sign), "Prob. of belonging"
            )


def _inside(tone: np.ndarray) -> np.ndarray:
    """1 in the anatomy and 0 beside it, with a smooth rim."""
    return np.clip(
        2.5 * ndimage.gaussian_filter(ndimage.binary_fill_holes(tone) * 1.0, 1.2, mode="constant") - 1.4, 0, 1
    )


def _chance_scale(sign: int) -> ScalarMappable:
    return ScalarMappable(Normalize(0, 1), LinearSegmentedColormap.from_list("chance", _RAMPS[sign]))
