"""A connectome's regions on a circle, joined by a pathway's edges."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure
from matplotlib.path import Path

from surfimaging.atlas.regions import Atlas
from surfimaging.report.figures.regions import MOST_EDGES, atlas_of, edges_title
from surfimaging.report.figures.style import (
    FAINT,
    FULL_WIDTH,
    GREY,
    INK,
    new_sheet,
    short,
    signed_scale,
    strength,
    styled,
    text_width,
)
from surfimaging.report.pathway_parts import edge_matrix, heaviest, heaviest_edges, region_sizes, weights_of
from surfimaging.results import Results

HALF_SIDE = 2.55  # inches
LETTER_WIDTH = 0.046  # inches
MOST_NAMES = 24
NAME_SPACING = 0.082  # radians that one line of text takes on the circle


def ring_angles(atlas: Atlas) -> np.ndarray:
    """Clockwise from the top: the right side front to back, the midline, then the left back to front."""
    sides = np.array([{"R": 0, "L": 2}.get(side, 1) for side in atlas.hemispheres])
    depth = np.arange(len(atlas), dtype=float) if atlas.coordinates is None else -atlas.coordinates[:, 1]
    depth = np.nan_to_num(depth)
    if atlas.freesurfer_ids is not None:
        depth = _mirrored_depth(depth, atlas)
    order = np.lexsort((np.where(sides == 2, -depth, depth), sides))
    gap = 0.02 * len(atlas)
    places = np.arange(len(atlas)) + gap * np.cumsum(np.diff(sides[order], prepend=sides.min()) > 0)
    angles = np.empty(len(atlas))
    angles[order] = 2 * np.pi * (places + (1 + gap) / 2) / (places[-1] + 1 + gap)
    return angles


def _mirrored_depth(depth: np.ndarray, atlas: Atlas) -> np.ndarray:
    """Give twin regions one depth so that they face each other, and put the deep ones after the cortex."""
    _, twins = np.unique([label.partition(" ")[2] for label in atlas.labels], return_inverse=True)
    return np.bincount(twins, depth)[twins] + 1000 * (np.array(atlas.freesurfer_ids) < 1000)


@styled
def plot_connectogram(results: Results, pathway: int | None = None) -> Figure:
    """A pathway's edges between regions on a circle, with the left hemisphere on the left."""
    atlas, weights = atlas_of(results), weights_of(results, pathway)
    matrix = edge_matrix(weights)
    pairs = heaviest_edges(matrix, MOST_EDGES)
    values, scale = matrix[tuple(pairs.T)], signed_scale(matrix)
    sheet = new_sheet(results, (FULL_WIDTH, 5.45), edges_title(pathway, matrix, len(pairs)), term=True)
    axes = sheet.panel((FULL_WIDTH / 2 - HALF_SIDE, 0.3, 2 * HALF_SIDE, 2 * HALF_SIDE), bare=True)
    angles = ring_angles(atlas)
    points = np.column_stack([np.sin(angles), np.cos(angles)])
    arcs = [Path([a, 0.2 * (a + b), b], [Path.MOVETO, Path.CURVE3, Path.CURVE3]) for a, b in points[pairs]]
    widths = 0.6 + 2.2 * strength(values, scale)
    axes.add_collection(PathCollection(arcs, facecolors="none", edgecolors=scale.to_rgba(values), lw=widths))
    size = min(14, (300 / len(atlas)) ** 2)
    ends = points[np.unique(pairs)]
    axes.scatter(points[:, 0], points[:, 1], s=size, color=FAINT, lw=0, zorder=2)
    axes.scatter(ends[:, 0], ends[:, 1], s=max(size, 6), color=INK, lw=0, zorder=3)
    named = heaviest(region_sizes(weights) * np.isin(np.arange(len(atlas)), pairs), MOST_NAMES)
    labels = [short(atlas.labels[row], 31) for row in named]
    _write_names(axes, angles[named], labels)
    reach = HALF_SIDE / _radius(angles[named], labels)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
    if {"L", "R"} <= set(atlas.hemispheres):
        sheet.write(0.6, 2.85, "L", size=10, color=GREY)
        sheet.write(6.6, 2.85, "R", size=10, color=GREY, ha="right")
    sheet.colour_bar((6.17, 5.05, 0.78, 0.08), scale, "Edge weight")
    return sheet


def _radius(angles: np.ndarray, labels: list[str]) -> float:
    """Inches: the largest circle that leaves each name room on the sheet."""
    room = HALF_SIDE / np.maximum(np.abs(np.cos(angles)) + 0.03, 0.88)
    lengths = LETTER_WIDTH * np.array([text_width(label) for label in labels])
    return float(np.min((room - lengths) / 1.11, initial=1.8))


def _write_names(axes: Axes, angles: np.ndarray, labels: list[str]) -> None:
    """Names radiate from the circle; crowded ones move aside, with a line back to their region."""
    order = np.argsort(angles)
    places = angles[order]
    for _ in range(60):
        push = np.maximum(NAME_SPACING - np.diff(places, append=places[:1] + 2 * np.pi), 0) / 2
        places = places - push + np.roll(push, 1)
    turns = np.column_stack([angles[order], places])
    leaders = np.stack([np.sin(turns), np.cos(turns)], axis=2) * [[1.03], [1.09]]
    axes.add_collection(LineCollection(list(leaders), colors=GREY, lw=0.4), autolim=False)
    for index, place in zip(order, places, strict=True):
        on_left = np.sin(place) < 0
        axes.text(
            1.11 * np.sin(place),
            1.11 * np.cos(place),
            labels[index],
            size=6.2,
            ha="right" if on_left else "left",
            va="center",
            rotation=(270 if on_left else 90) - np.degrees(place),
            rotation_mode="anchor",
        )
