"""The figures are checked as pictures: where the colour lands."""

import json
from dataclasses import replace

import matplotlib as mpl
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

from surfimaging import plots
from surfimaging.atlas.regions import builtin_atlas
from surfimaging.atlas.surface import CORTEX_VIEWS, DEEP_VIEWS, atlas_picture
from surfimaging.errors import InputError
from surfimaging.report.anatomy import mni_positions
from surfimaging.report.figures.style import colour_limit
from surfimaging.report.grids import upright
from surfimaging.report.viewer import viewer_data
from tests.report import planted


def colour_by_panel(figure):
    """For each panel, redness above 0 and blueness below, pixel by pixel."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba()).astype(int)[::-1]
    tint = pixels[..., 0] - pixels[..., 2]
    tint[np.abs(tint) < 40] = 0
    boxes = [axes.bbox.extents.round().astype(int) for axes in figure.axes]
    return [tint[bottom:top, left:right] for left, bottom, right, top in boxes]


def is_on_the_left(panel):
    middle = panel.shape[1] // 2
    return panel[:, :middle].any() and not panel[:, middle:].any()


@pytest.mark.parametrize("order", ["dk84-mrtrix", "dk84-ventraldc", "dk84-freesurfer"])
def test_positive_left_edges_are_red_and_on_the_left(order):
    results = planted.connectome_results(order)
    _, behind, above, _ = colour_by_panel(plots.plot_glass_brain(results, 1))
    circle, _ = colour_by_panel(plots.plot_connectogram(results, 1))
    for panel in (behind, above, circle):
        assert is_on_the_left(panel)
        assert panel.min() == 0


def test_only_the_left_hemisphere_is_painted():
    *views, _ = colour_by_panel(plots.plot_surface(planted.connectome_results(), 1))
    assert [view.any() for view in views[:4]] == [True, True, False, False]
    assert [is_on_the_left(view) for view in views[4:]] == [True, True, True]


def test_a_negative_left_blob_is_blue_and_on_the_left():
    results = planted.volume_results()
    left, behind, above, right, _ = colour_by_panel(plots.plot_glass_brain(results, 1))
    assert left.any() and not right.any()
    _, coronal, axial, *_ = colour_by_panel(plots.plot_slices(results, 1))
    for panel in (behind, above, coronal, axial):
        assert is_on_the_left(panel)
        assert panel.max() == 0


@pytest.mark.parametrize("pathway", [1, None])
def test_no_weight_is_drawn_outside_the_mask(pathway):
    results = planted.volume_results()
    results.mask[:16] = False  # all that is left of x = -28 mm
    figure = plots.plot_glass_brain(results, pathway)
    above = colour_by_panel(figure)[2]
    millimetres = np.linspace(*figure.axes[2].get_xlim(), above.shape[1])
    assert millimetres[above.any(axis=0)].min() == pytest.approx(-28, abs=1.2)


def test_drawing_neither_reads_nor_changes_the_users_settings():
    with mpl.rc_context({"text.usetex": True, "font.size": 30}):
        before = dict(mpl.rcParams)
        figure = plots.plot_predictions(planted.connectome_results())
        assert dict(mpl.rcParams) == before
    assert figure.axes[0].xaxis.label.get_size() == 8
    assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("plot", "build", "words"),
    [
        (plots.plot_slices, planted.connectome_results, "for volumes"),
        (plots.plot_connectogram, planted.volume_results, "for connectomes"),
        (plots.plot_permutations, planted.connectome_results, "no permutation test"),
        (plots.plot_glass_brain, planted.awkward_results, "MNI millimetres"),
        (plots.plot_surface, planted.awkward_results, "Only Desikan-Killiany"),
        (plots.plot_factors, planted.results_without_pathways, "found none"),
        (plots.plot_contributions, planted.results_without_pathways, "found no pathway"),
    ],
)
def test_a_figure_that_cannot_be_drawn_says_why(plot, build, words):
    with pytest.raises(InputError, match=words):
        plot(build())


@pytest.mark.parametrize("plot", [plots.plot_glass_brain, plots.plot_surface, plots.plot_connectogram])
def test_a_model_without_pathways_draws_a_blank_brain(plot):
    *panels, _ = colour_by_panel(plot(planted.results_without_pathways()))
    assert not any(panel.any() for panel in panels)


def test_coordinates_that_are_not_mni_millimetres_are_not_put_in_a_brain():
    atlas = builtin_atlas("dk68")
    for coordinates in (atlas.coordinates + 100, atlas.coordinates / 1000):
        assert mni_positions(replace(atlas, coordinates=coordinates)) is None


def test_a_region_without_coordinates_is_named_but_not_placed():
    results = planted.connectome_results()
    atlas = results.space.atlas
    atlas.coordinates[atlas.labels.index("Left thalamus")] = np.nan
    texts = [text.get_text() for text in plots.plot_glass_brain(results, 1).texts]
    assert {"Pathway 1: the heaviest 2 of 4 edges", "Left thalamus (no place)"} <= set(texts)
    json.dumps(viewer_data(results), allow_nan=False)


def test_the_pictures_show_every_region_where_its_centroid_says():
    shown = set().union(*(np.unique(atlas_picture(view).ids) for view in [*CORTEX_VIEWS, *DEEP_VIEWS]))
    assert shown >= {
        *builtin_atlas("dk84-mrtrix").freesurfer_ids,
        *builtin_atlas("dk84-ventraldc").freesurfer_ids,
    }
    atlas = builtin_atlas("dk68")
    for view, rightwards in zip(CORTEX_VIEWS, (-1, 1, -1, 1), strict=True):
        ids = atlas_picture(view).ids
        rows = [row for row, id_ in enumerate(atlas.freesurfer_ids) if (ids == id_).sum() > 500]
        assert {atlas.hemispheres[row] for row in rows} == {view[0].upper()}
        down, across = np.array(
            [np.argwhere(ids == atlas.freesurfer_ids[row]).mean(axis=0) for row in rows]
        ).T
        assert np.corrcoef(across, rightwards * atlas.coordinates[rows, 1])[0, 1] > 0.95
        assert np.corrcoef(-down, atlas.coordinates[rows, 2])[0, 1] > 0.9


def test_a_stray_voxel_does_not_set_the_colour_limit():
    assert colour_limit(np.array([-30.0, *np.ones(5000)])) == 1
    assert colour_limit(np.array([-30.0, 1.0])) == 30


@given(st.floats(-25, 25), st.tuples(*[st.integers(1, 14)] * 3))
def test_a_blob_keeps_its_place_and_value_on_a_tilted_or_coarsened_grid(degrees, corner):
    values = np.zeros((18, 18, 18))
    values[tuple(slice(start, start + 2) for start in corner)] = -3
    affine = from_matvec(2 * Rotation.from_euler("x", degrees, degrees=True).as_matrix(), [5, -9, 2])
    grid = upright(values, affine).coarsened(2000)
    assert grid.values.size <= 2500 and grid.values.min() == -3
    assert np.abs(grid.peak() - apply_affine(affine, np.add(corner, 0.5))).max() <= grid.step.max() + 1
