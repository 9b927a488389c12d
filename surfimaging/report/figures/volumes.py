"""Volume pathways: on a glass brain, on slices, and as their three factors."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from scipy import ndimage

from surfimaging.atlas.space import VolumeSpace
from surfimaging.errors import InputError
from surfimaging.report.anatomy import MNI_BOUNDS
from surfimaging.report.figures import glass
from surfimaging.report.figures.glass import FROM_ABOVE, FROM_BEHIND, FROM_LEFT, FROM_RIGHT, View
from surfimaging.report.figures.style import (
    FAINT,
    FULL_WIDTH,
    GREY,
    Box,
    Sheet,
    frequency_scale,
    new_sheet,
    signed_scale,
    strength,
    styled,
    subject,
)
from surfimaging.report.grids import PictureGrid, backdrop, extreme, upright
from surfimaging.report.pathway_parts import pathway_of, weights_of
from surfimaging.report.wording import decimal, significant
from surfimaging.results import Results

OPAQUE_FROM = 0.6  # of the colour limit; weaker weights fade out, so that the anatomy shows through
AXIAL_SLICES = 6
SLICE_MARGIN = np.array([-4, 4])  # mm
_DIRECTIONS = ("x, left to right", "y, back to front", "z, bottom to top")


def volume_glass_brain(results: Results, space: VolumeSpace, number: int | None) -> Figure:
    grid = upright(weights_of(results, number), space.affine)
    scale = signed_scale(grid.values)
    sheet = new_sheet(
        results,
        (FULL_WIDTH, 2.7),
        f"{subject(number)}: the largest weight along each line of sight",
        term=True,
    )
    _glass_row(sheet, (0.05, 0.32, 7.1, 1.9), grid, scale, None if space.in_mni else backdrop(results, space))
    sheet.colour_bar((3.0, 2.42, 1.2, 0.08), scale, "Weight")
    return sheet


def model_volumes(results: Results, space: VolumeSpace) -> Figure:
    """Weights, pattern and selection frequency, each as a row of glass brains."""
    weights, pattern = results.weights * results.mask, results.pattern * results.mask
    rows = [("Weight", weights, signed_scale(weights)), ("Pattern", pattern, signed_scale(pattern))]
    if results.stability.n_half_samples:
        rows.append(("Selection frequency", results.stability.frequency * results.mask, frequency_scale()))
    sheet = new_sheet(
        results,
        (FULL_WIDTH, 0.35 + 1.65 * len(rows)),
        "All pathways: weights, pattern and stability",
        term=True,
    )
    anatomy = None if space.in_mni else backdrop(results, space)
    for row, (label, values, scale) in enumerate(rows):
        top = 0.32 + 1.65 * row
        _glass_row(sheet, (0.05, top, 5.8, 1.55), upright(values, space.affine), scale, anatomy)
        sheet.colour_bar((6.12, top + 0.8, 0.76, 0.08), scale, label)
    return sheet


def _glass_row(
    sheet: Sheet, box: Box, grid: PictureGrid, scale: ScalarMappable, anatomy: PictureGrid | None
) -> None:
    """In MNI space each hemisphere has its own side view; elsewhere the midline is not known."""
    views = [FROM_LEFT, FROM_BEHIND, FROM_ABOVE, *([FROM_RIGHT] if anatomy is None else [])]
    bounds = MNI_BOUNDS if anatomy is None else anatomy.bounds
    for axes, view in zip(glass.view_panels(sheet, box, views, bounds), views, strict=True):
        values = grid.values
        if anatomy is not None:
            shadow = anatomy.values.sum(axis=view.along)
            _draw_image(axes, view, anatomy, _grey(1 - 0.3 * shadow / max(shadow.max(), 1e-9)))
        else:
            glass.draw_outline(axes, view)
            if view.along == 0:
                values = values[grid.positions(0) <= 0 if view is FROM_LEFT else grid.positions(0) >= 0]
                glass.write_under(axes, "Left hemisphere" if view is FROM_LEFT else "Right hemisphere")
        _draw_image(axes, view, grid, overlay(extreme(values, view.along), grid.step.min(), scale))


@styled
def plot_slices(results: Results, pathway: int | None = None) -> Figure:
    """A volume pathway on three slices through its peak, and on axial slices across its extent."""
    space = results.space
    if not isinstance(space, VolumeSpace):
        raise InputError("Slices are for volumes. For connectomes use plot_glass_brain or plot_surface.")
    grid, anatomy = upright(weights_of(results, pathway), space.affine), backdrop(results, space)
    scale = signed_scale(grid.values)
    peak = grid.peak() if grid.values.any() else anatomy.bounds.mean(axis=1)
    sheet = new_sheet(
        results, (FULL_WIDTH, 4.25), f"{subject(pathway)}: slices through the peak, and across it", term=True
    )
    through_peak = [(view, peak[view.along]) for view in (FROM_LEFT, FROM_BEHIND, FROM_ABOVE)]
    across = [(FROM_ABOVE, height) for height in _slice_heights(grid)]
    for box, cuts in (((0.05, 0.32, 5.8, 2.1), through_peak), ((0.05, 2.65, 7.1, 1.38), across)):
        panels = glass.view_panels(sheet, box, [view for view, _ in cuts], anatomy.bounds + SLICE_MARGIN)
        for axes, (view, position) in zip(panels, cuts, strict=True):
            tone = anatomy.plane(view.along, position)
            _draw_image(axes, view, anatomy, _grey(np.where(tone > 0, 0.25 + 0.72 * tone**1.5, 1)))
            _draw_image(axes, view, grid, overlay(grid.plane(view.along, position), grid.step.min(), scale))
            glass.write_under(axes, f"{'xyz'[view.along]} = {decimal(position, 0)}")
    sheet.colour_bar((6.12, 1.4, 0.76, 0.08), scale, "Weight")
    return sheet


def _slice_heights(grid: PictureGrid) -> np.ndarray:
    """Evenly spaced slices over the heights that hold the middle 94% of the weight."""
    profile = np.cumsum(np.abs(grid.values).sum(axis=(0, 1), dtype=np.float64) + 1e-30)
    low, high = np.searchsorted(profile, np.array([0.03, 0.97]) * profile[-1])
    return grid.positions(2)[np.unique(np.linspace(low, high, AXIAL_SLICES).round().astype(int))]


def overlay(plane: np.ndarray, step: float, scale: ScalarMappable) -> np.ndarray:
    """RGBA pixels of about 1 mm, shaded smoothly within the voxels that hold weight and clear outside."""
    zoom = max(round(step), 1)
    held = (plane != 0).repeat(zoom, axis=0).repeat(zoom, axis=1)
    smooth = ndimage.zoom(plane, zoom, order=1, mode="nearest", grid_mode=True)
    pixels = scale.to_rgba(smooth, bytes=True)
    pixels[..., 3] = 255 * held * np.minimum(strength(smooth, scale) / OPAQUE_FROM, 1)
    return pixels


def _grey(tone: np.ndarray) -> np.ndarray:
    return (255 * tone).astype(np.uint8)[..., None].repeat(3, axis=2)


def _draw_image(axes: Axes, view: View, grid: PictureGrid, pixels: np.ndarray) -> None:
    glass.draw_pixels(axes, grid.bounds[view.plane], pixels)


def axis_factors(results: Results, space: VolumeSpace, number: int) -> Figure:
    """The three profiles whose product is the pathway, each along its own axis of the grid."""
    pathway = pathway_of(results, number)
    peak = np.array([np.abs(factor).argmax() for factor in pathway.factors])
    signs = np.array([np.sign(factor[index]) for factor, index in zip(pathway.factors, peak, strict=True)])
    factors = [sign * factor for sign, factor in zip(signs, pathway.factors, strict=True)]
    title = f"Pathway {number} = {significant(pathway.scale * signs.prod())} × the product of three factors"
    sheet = new_sheet(results, (FULL_WIDTH, 1.85), title, term=True)
    for axis, factor in enumerate(factors):
        axes = sheet.panel((0.62 + 2.3 * axis, 0.38, 1.85, 1.02))
        voxels = np.tile(peak, (len(factor), 1))
        voxels[:, axis] = np.arange(len(factor))
        millimetres = space.to_world(voxels)[:, axis]
        axes.fill_between(millimetres, factor, color=FAINT, lw=0)
        axes.plot(millimetres, factor, color=GREY, lw=1)
        axes.set(xlabel=f"{_DIRECTIONS[axis]} (mm)", ylabel="" if axis else "Factor")
        axes.locator_params(nbins=4)
    return sheet
