"""Side-by-side views of the brain at one scale, and nilearn's glass outline for them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.path import Path

from surfimaging.report.figures.style import GREY, Box, Sheet

MNI_BOUNDS = np.array([[-78.0, 78.0], [-112.0, 78.0], [-74.0, 84.0]])


@dataclass(frozen=True)
class View:
    """A line of sight along one world axis. The left of the head is always on the left."""

    along: int
    across: int
    up: int
    ends: str  # the letters of the left and the right edge

    @property
    def plane(self) -> list[int]:
        return [self.across, self.up]


FROM_LEFT, FROM_RIGHT = View(0, 1, 2, "AP"), View(0, 1, 2, "PA")
FROM_BEHIND, FROM_ABOVE = View(1, 0, 2, "LR"), View(2, 0, 1, "LR")


def view_panels(sheet: Sheet, box: Box, views: Sequence[View], bounds: np.ndarray) -> list[Axes]:
    """One panel a view, in world millimetres, filling the box's width with their edges lettered."""
    left, top, width, height = box
    spans = np.ptp(bounds, axis=1)
    total = sum(spans[view.across] for view in views)
    inches_per_mm = min(0.97 * width / total, height / max(spans[view.up] for view in views))
    gap = (width - total * inches_per_mm) / len(views)
    panels = []
    for view in views:
        across, up = spans[view.plane] * inches_per_mm
        axes = sheet.panel((left + gap / 2, top + (height - up) / 2, across, up), bare=True)
        axes.set(xlim=bounds[view.across][:: -1 if view is FROM_LEFT else 1], ylim=bounds[view.up])
        for letter, share in zip(view.ends, (0.06, 0.94), strict=True):
            sheet.write(left + gap / 2 + share * across, top + 0.08, letter, ha="center", size=7, color=GREY)
        panels.append(axes)
        left += across + gap
    return panels


def write_under(axes: Axes, text: str) -> None:
    axes.text(0.5, -0.01, text, ha="center", va="top", size=7, color=GREY, transform=axes.transAxes)


def draw_outline(axes: Axes, view: View) -> None:
    paths, widths, darkness = _outline("xyz"[view.along])
    colours = [to_rgba("#39424e", 0.08 + 0.5 * value) for value in darkness]
    lines = PathCollection(paths, facecolors="none", edgecolors=colours, linewidths=widths, zorder=1.5)
    axes.add_collection(lines, autolim=False)


class _Scratch(Axes):
    def add_patch(self, patch: Patch) -> Patch:
        """Keep the patch without working out its extent, which is slow for curves."""
        self.add_artist(patch)
        return patch


@cache
def _outline(direction: str) -> tuple[list[Path], list[float], list[float]]:
    """nilearn adds a patch for every curve; joined by pen, they draw in a fraction of the time."""
    from nilearn.plotting.glass_brain import plot_brain_schematics  # slow to import

    scratch = Figure().add_subplot(axes_class=_Scratch)
    plot_brain_schematics(scratch, direction)
    by_pen: dict[tuple[float, float], list[Path]] = {}
    for patch in scratch.patches:
        pen = 0.35 * patch.get_linewidth(), 1 - to_rgba(patch.get_edgecolor())[0]
        by_pen.setdefault(pen, []).append(
            patch.get_path().transformed(patch.get_transform() - scratch.transData)
        )
    joined = [Path.make_compound_path(*paths) for paths in by_pen.values()]
    return joined, [pen[0] for pen in by_pen], [pen[1] for pen in by_pen]
