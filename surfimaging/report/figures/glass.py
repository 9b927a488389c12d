"""Side-by-side views of the brain at one scale, and a glass or shaded brain for them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import to_rgb, to_rgba
from matplotlib.path import Path
from scipy import ndimage

from surfimaging.report.anatomy import MNI_BOUNDS, brain_views
from surfimaging.report.figures.style import GREY, Box, Sheet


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
    direction = "xyz"[view.along]
    widths, darkness = brain_views()[f"{direction}_pens"].T
    colours = [to_rgba("#39424e", 0.08 + 0.5 * value) for value in darkness]
    lines = PathCollection(
        _outline(direction), facecolors="none", edgecolors=colours, lw=0.35 * widths, zorder=1.5
    )
    axes.add_collection(lines, autolim=False)


def draw_shaded(axes: Axes, view: View, shadow: np.ndarray | None = None, colour: str = GREY) -> None:
    """The surface of the MNI template, pale enough for edges to show, and tinted under a `shadow` on it."""
    shade = brain_views()[f"{'xyz'[view.along]}_shade"]
    pixels = shade[..., None].repeat(3, axis=2)
    if shadow is not None:
        fine = ndimage.zoom(
            shadow, np.divide(shade.shape, shadow.shape), order=1, grid_mode=True, mode="nearest"
        )
        tint = 0.22 * fine[..., None] * (1 - np.array(to_rgb(colour), np.float32))
        pixels = (pixels * (1 - tint)).astype(np.uint8)
    draw_pixels(axes, MNI_BOUNDS[view.plane], pixels)


def spread_in(view: View, positions: np.ndarray, distance: float) -> np.ndarray:
    """The positions as the view shows them, spread out. None is moved into the other hemisphere."""
    points = spread(positions[:, view.plane], distance)
    if view.across == 0:
        crossed = points[:, 0] * positions[:, 0] < 0
        points[crossed, 0] = positions[crossed, 0]
    return points


def spread(points: np.ndarray, distance: float) -> np.ndarray:
    """Nudge points apart until their numbers can be read; in a side view the hemispheres coincide."""
    points = points + 1e-3 * np.arange(len(points))[:, None]
    for _ in range(20):
        offsets = points[:, None] - points
        gaps = np.maximum(np.linalg.norm(offsets, axis=2, keepdims=True), 1e-9)
        points = points + 0.3 * (offsets / gaps * np.maximum(distance - gaps, 0)).sum(axis=1)
    return points


def draw_pixels(axes: Axes, bounds: np.ndarray, pixels: np.ndarray) -> None:
    """RGB or RGBA pixels whose axes run across and up, over `bounds` in millimetres."""
    extent = tuple(bounds.ravel())
    axes.imshow(pixels.swapaxes(0, 1), extent=extent, origin="lower", aspect="auto", interpolation="bilinear")


@cache
def _outline(direction: str) -> list[Path]:
    """One path a pen. Curves that follow on are joined, so that there is less to stroke and to write."""
    vertices, codes, lengths = (
        brain_views()[f"{direction}_{key}"] for key in ("vertices", "codes", "lengths")
    )
    paths = []
    for pen in np.split(np.arange(len(codes)), np.cumsum(lengths)[:-1]):
        moved = np.abs(np.diff(vertices[pen], axis=0, prepend=np.inf)).max(axis=1) > 0.01
        kept = pen[moved | (codes[pen] != Path.MOVETO)]
        paths.append(Path(vertices[kept], codes[kept]))
    return paths
