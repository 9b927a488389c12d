"""Connectome pathways on the brain: edges on a glass brain, and regions painted on the atlas."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy import ndimage

from surfimaging.atlas.regions import Atlas
from surfimaging.atlas.space import ConnectomeSpace
from surfimaging.atlas.surface import Picture, cortex_pictures, picture_ids, slice_pictures
from surfimaging.errors import InputError
from surfimaging.report.anatomy import MNI_BOUNDS, mni_positions
from surfimaging.report.figures import glass
from surfimaging.report.figures.style import (
    DPI,
    FULL_WIDTH,
    GREY,
    INK,
    Sheet,
    new_sheet,
    short,
    signed_scale,
    strength,
    styled,
    subject,
)
from surfimaging.report.pathway_parts import edge_matrix, heaviest, heaviest_edges, region_sizes, weights_of
from surfimaging.report.wording import counted
from surfimaging.results import Results

MOST_EDGES = 80
NUMBERED = 12  # regions that get a number and a line in the key
KEY_HEIGHT = 0.68


def atlas_of(results: Results) -> Atlas:
    if not isinstance(results.space, ConnectomeSpace):
        raise InputError("This figure is for connectomes. For volumes use plot_glass_brain or plot_slices.")
    return results.space.atlas


def between_placed(matrix: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The matrix without the edges of regions that have no coordinates."""
    placed = np.isfinite(positions).all(axis=1)
    return matrix * np.outer(placed, placed)


def edges_title(number: int | None, matrix: np.ndarray, shown: int) -> str:
    total = int(np.count_nonzero(np.triu(matrix, 1)))
    which = f"the heaviest {shown} of {total:,} edges" if shown < total else counted(total, "edge")
    return f"{subject(number)}: {which}"


def edge_glass_brain(results: Results, number: int | None) -> Figure:
    atlas = atlas_of(results)
    positions = mni_positions(atlas)
    if positions is None:
        raise InputError(
            "A glass brain needs each region's x, y and z in MNI millimetres in the region table."
        )
    weights = weights_of(results, number)
    matrix, nodes = edge_matrix(weights), region_sizes(weights)
    pairs, numbered = heaviest_edges(between_placed(matrix, positions), MOST_EDGES), heaviest(nodes, NUMBERED)
    placed = np.isfinite(positions[numbered]).all(axis=1)
    values, scale = matrix[tuple(pairs.T)], signed_scale(matrix)
    sheet = new_sheet(
        results, (FULL_WIDTH, 3.05 + KEY_HEIGHT), edges_title(number, matrix, len(pairs)), term=True
    )
    views = (glass.FROM_LEFT, glass.FROM_BEHIND, glass.FROM_ABOVE)
    panels = glass.view_panels(sheet, (0.05, 0.32, 7.1, 2.62), views, MNI_BOUNDS)
    for axes, view in zip(panels, views, strict=True):
        glass.draw_outline(axes, view)
        flat = positions[:, view.plane]
        widths = 0.6 + 2.4 * strength(values, scale)
        axes.add_collection(
            LineCollection(list(flat[pairs]), colors=scale.to_rgba(values), lw=widths, zorder=2)
        )
        ends = flat[np.unique(pairs)]
        axes.scatter(ends[:, 0], ends[:, 1], s=7, color=GREY, lw=0, zorder=3)
        places = glass.spread_in(view, positions[numbered[placed]], 10.0)
        number_regions(axes, dict(zip(np.flatnonzero(placed) + 1, places, strict=True)))
    notes = np.where(placed, "", " (no place)")
    _write_key(sheet, 3.08, [atlas.labels[row] + note for row, note in zip(numbered, notes, strict=True)])
    sheet.colour_bar((5.75, 3.28, 1.15, 0.08), scale, "Edge weight")
    return sheet


def number_regions(axes: Axes, places: dict[int, np.ndarray]) -> None:
    for number, (x, y) in places.items():
        axes.text(x, y, str(number), ha="center", va="center_baseline", size=5.5, zorder=5)
    if places:
        across, up = np.array(list(places.values())).T
        axes.scatter(across, up, s=85, color="white", edgecolors=INK, lw=0.5, zorder=4, clip_on=False)


def _write_key(sheet: Sheet, top: float, labels: list[str]) -> None:
    for index, label in enumerate(labels):
        left, line = 0.25 + 1.83 * (index // 4), top + 0.15 * (index % 4)
        sheet.write(left, line, str(index + 1), ha="right", size=6.5, color=GREY)
        sheet.write(left + 0.05, line, short(label, 32), size=6.5)


@styled
def plot_surface(results: Results, pathway: int | None = None) -> Figure:
    """The regions of a connectome pathway painted on the cortex, and on slices if some lie deep."""
    atlas, space = atlas_of(results), results.space
    assert isinstance(space, ConnectomeSpace)
    if (ids := picture_ids(space)) is None:
        raise InputError(
            "Only Desikan-Killiany regions and those of a label volume can be painted, and atlas "
            f"{atlas.name!r} has others. Give its label volume as `atlas`."
        )
    weights = weights_of(results, pathway)
    sizes, nodes = region_sizes(weights) * (ids > 0), np.atleast_3d(weights).sum(axis=(1, 2)) * (ids > 0)
    scale, numbered = signed_scale(nodes), heaviest(sizes, NUMBERED)
    cortex, slices = cortex_pictures(space), slice_pictures(space, heaviest(sizes, len(sizes)))
    boxes = {view: (0.08 + 1.77 * column, 0.34, 1.73, 1.24) for column, view in enumerate(cortex)}
    boxes |= {
        view: (3.7 + 1.6 * (column - len(slices) / 2), 1.82, 1.4, 1.74) for column, view in enumerate(slices)
    }
    foot = max(top + height for _, top, _, height in boxes.values()) + 0.3
    sheet = new_sheet(results, (FULL_WIDTH, foot + KEY_HEIGHT), f"{subject(pathway)}: regions", term=True)
    for view, picture in (cortex | slices).items():
        axes, (height, width) = sheet.panel(boxes[view], bare=True), picture.ids.shape
        pixels = _painted(
            _thinned(picture, round(boxes[view][2] * DPI)), ids[nodes != 0], nodes[nodes != 0], scale
        )
        axes.imshow(pixels, extent=(0, width, height, 0), interpolation="none")
        centres = _centres(picture, ids[numbered], least_depth=2 if view in slices else 5)
        number_regions(axes, _led_aside(axes, centres, picture) if view in slices else centres)
        glass.write_under(axes, f"L      {view}      R" if view in slices else view)
    _write_key(sheet, foot + 0.05, [atlas.labels[row] for row in numbered])
    sheet.colour_bar((5.75, foot + 0.25, 1.15, 0.08), scale, "Sum of its edge weights")
    return sheet


def _thinned(picture: Picture, width: int) -> Picture:
    """No more pixels than the figure has for it: each would be painted, resampled and compressed."""
    step = max(picture.ids.shape[1] / width, 1)
    kept = np.ix_(*(np.arange(0, size, step).astype(int) for size in picture.ids.shape))
    return Picture(picture.ids[kept], picture.shade[kept])


def _painted(picture: Picture, ids: np.ndarray, weights: np.ndarray, scale: ScalarMappable) -> np.ndarray:
    palette = np.full((max(picture.ids.max(), ids.max(initial=0)) + 1, 3), 247, np.uint8)
    palette[ids] = scale.to_rgba(weights, bytes=True)[:, :3]
    pixels = (palette.take(picture.ids, axis=0) * picture.shade.astype(np.float32)[..., None]).astype(
        np.uint8
    )
    pixels[picture.shade == 0] = 255
    return pixels


def _centres(picture: Picture, ids: np.ndarray, least_depth: int) -> dict[int, np.ndarray]:
    """The innermost pixel of each region that the view shows well, by the region's number in the key."""
    coarse, centres = picture.ids[::2, ::2], {}
    boxes = ndimage.find_objects(coarse, int(ids.max(initial=0)))
    for number, id_ in enumerate(ids, start=1):
        if box := boxes[id_ - 1]:
            depth = ndimage.distance_transform_edt(np.pad(coarse[box] == id_, 1))[1:-1, 1:-1]
            if depth.max() >= least_depth:
                innermost = np.add(
                    np.unravel_index(depth.argmax(), depth.shape), [side.start for side in box]
                )
                centres[number] = 2 * innermost[::-1]
    return centres


def _led_aside(axes: Axes, centres: dict[int, np.ndarray], picture: Picture) -> dict[int, np.ndarray]:
    """A number would hide a small nucleus, so it stands to the side, at the end of a line."""
    if not centres:
        return centres
    starts, width = np.array(list(centres.values()), dtype=float), picture.ids.shape[1]
    ends = glass.spread(
        np.column_stack([width * np.where(starts[:, 0] < width / 2, 0.13, 0.87), starts[:, 1]]), 34
    )
    axes.add_collection(
        LineCollection(list(np.stack([starts, ends], axis=1)), colors=INK, lw=0.5), autolim=False
    )
    return dict(zip(centres, ends, strict=True))
