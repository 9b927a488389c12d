"""What the report says and draws of core pathways."""

import re
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest

from surfimaging import plots
from surfimaging.atlas.labels import LabelVolume, builtin_labels
from surfimaging.atlas.regions import Atlas
from surfimaging.report import core_wording
from surfimaging.report.accounts import accounts
from surfimaging.report.figures import glass
from surfimaging.report.folder import write_tables_and_maps
from surfimaging.report.gallery import Exhibit, exhibits
from surfimaging.report.grids import unsearched_places
from surfimaging.results import Comparison, Estimate, Replication, Verdict
from tests.report import planted, planted_core
from tests.report.planted_core import around
from tests.report.test_folder import page_of, read_tsv
from tests.report.test_plots import colour_by_panel, is_on_the_left


def words_of(folder):
    return re.sub(r"(<[^>]+>|\s)+", " ", page_of(folder))


def test_the_page_leads_with_the_core_and_folds_the_terms_away(report):
    page = page_of(report("connectome"))
    order = [page.index(f'id="{name}"') for name in ("verdict", "core", "accuracy", "terms", "pathway-1")]
    assert order == sorted(order)
    assert '<details id="terms">' in page and "Do not read these terms as findings" in page
    assert page.index("<img") == page.index('<img alt="Each core pathway')
    assert "These two pathways, 6 of 3,486 edges, give R² 0.21 of the 0.45 that" in page
    assert "found 10 pathways, and 9 (90%) held in their test folds" in page


def test_a_sentence_says_what_where_which_way_how_much_and_how_sure():
    rising, falling = accounts(planted_core.connectome_results())
    assert rising.finding == (
        "Higher connectivity of Left hippocampus and Left thalamus with Left precuneus and Left superior "
        "frontal (4 edges) goes with higher MoCA: +1.5 (95% interval +1.1 to +1.9) for each standard "
        "deviation of connectivity."
    )
    assert "goes with lower MoCA: −1.5 (95% interval −1.9 to −1.1)" in falling.finding
    assert "is focal" in rising.certainty and "4 of 5 training folds" in rising.certainty
    assert "peak of a diffuse signal" in falling.certainty


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"effect": Estimate(0.3, -0.2, 0.8)}, "do not confirm it"),
        ({"effect": Estimate(-1.0, -1.5, -0.5)}, "do not confirm it"),
        ({"held_out": False}, "flatters it"),
        ({"effect": None}, "could not check it"),
        ({"recurrence": 0.2}, "only in the people left out"),
    ],
)
def test_an_effect_that_other_people_do_not_bear_out_is_not_stated_as_a_fact(change, words):
    results = planted_core.connectome_results()
    (account,) = accounts(replace(results, core_pathways=(replace(results.core_pathways[0], **change),)))
    assert not account.confirmed and "may go with" in account.finding and words in account.certainty


def test_regions_that_may_not_belong_are_said_to_be_unsure():
    results = planted_core.connectome_results()
    sure = accounts(results)[0]
    assert sure.confirmed and sure.certainty.endswith("is lower for Left thalamus (0.70).")
    guess = planted_core.block(results.space, {"Left insula": 0.3}, {"Left cuneus": 1})
    (account,) = accounts(planted_core.with_core(results, [guess]))
    assert not account.confirmed and "not settled" in account.certainty


def test_a_share_is_claimed_only_if_it_is_one():
    results = planted_core.connectome_results()
    better, useless = (
        replace(results, scores={**results.scores, "core": planted.score(r2)}) for r2 in (0.5, -0.1)
    )
    assert core_wording.share_sentence(better).endswith("R² 0.50; the SURF ensemble reaches 0.45.")
    assert "R² −0.10, no better than without them" in core_wording.share_sentence(useless)
    assert "leads" in core_wording.caution(useless) and not core_wording.caution(better)
    assert "give AUC 0.67 within sites;" in core_wording.share_sentence(planted_core.class_results())
    assert "too small to check" in core_wording.replication_sentence(
        replace(results, replication=Replication(3, 0, 0))
    )


def test_without_a_core_pathway_the_headline_says_why():
    lesions = planted_core.with_core(planted_core.lesion_results(), [])
    assert core_wording.headline(lesions) == "No core pathway: the signal is diffuse"
    size_alone = replace(lesions, comparisons=(Comparison("ensemble", "background", around(0.01), 0.8),))
    assert core_wording.headline(size_alone) == "No core pathway: lesion size may be all that predicts"
    assert (
        core_wording.headline(replace(lesions, verdict=Verdict(False, "", ""))) == "No core pathway was found"
    )


def test_a_lesion_report_parts_size_from_place_and_says_where_it_cannot_tell(report):
    words = words_of(report("volume"))
    assert "Damage in the left putamen" in words and "MNI −26, 2, 0 mm, damaged in 17 scans" in words
    assert (
        "Lesion size alone gives R² 0.15. Place adds 0.06 (0.02 to 0.10) through the core pathways" in words
    )
    share, places = unsearched_places(planted_core.lesion_results())
    assert 0.08 < share < 0.2
    assert "the left rostral middle frontal cortex" in places
    assert all("frontal" in place or "pars " in place for place in places)


def test_a_users_label_volume_names_the_place_outside_mni_space_too():
    results = planted_core.lesion_results(in_mni=False)
    assert accounts(results)[0].title == "Around −26, 2, 0 mm"
    codes = 1 + (np.indices(results.space.shape)[0] > 22)
    tracts = LabelVolume("tracts.nii.gz", codes, results.space.affine, ("", "a", "b"), ("", "CST L", "CST R"))
    named = replace(results, space=replace(results.space, label_volume=tracts))
    assert accounts(named)[0].finding.startswith("Damage in CST L (")


def test_each_pathway_is_drawn_on_its_side_in_the_colour_of_its_direction():
    figure = plots.plot_core_pathways(planted_core.connectome_results())
    _, left, _, rising, _, right, _, falling = colour_by_panel(figure)
    assert left.min() == 0 and left[:, int(0.55 * left.shape[1]) :].max() == 0 < left.max()
    assert right.max() == 0 and is_on_the_left(right[:, ::-1])
    for panel, sign in ((rising, 1), (falling, -1)):
        assert sign * np.corrcoef(*np.nonzero(panel))[0, 1] > 0.8
    for axes, sign in ((figure.axes[3], 1), (figure.axes[7], -1)):
        assert sign * np.corrcoef(axes.collections[0].get_offsets().T)[0, 1] > 0.6


def test_a_blob_is_drawn_at_its_millimetres_and_the_unsearched_front_is_hatched():
    figure = plots.plot_core_pathways(planted_core.lesion_results())
    axial, axes = colour_by_panel(figure)[2], figure.axes[2]
    x, y = np.linspace(*axes.get_xlim(), axial.shape[1]), np.linspace(*axes.get_ylim(), axial.shape[0])
    rows, columns = np.nonzero((axial > 0) & (y < 22)[:, None] & (y > -60)[:, None] & (np.abs(x) < 50))
    assert (x[columns].mean(), y[rows].mean()) == pytest.approx((-26, 2), abs=1.5)
    middle = np.abs(x) < 30
    assert (axial[(y > 35) & (y < 55)][:, middle] > 0).mean() > 0.15
    assert not axial[(y > -70) & (y < -20)][:, middle].any()


def test_a_peak_in_intensity_images_comes_with_the_signal_around_it():
    results = planted.volume_results()
    for focal, panels in ((True, 5), (False, 12)):
        shown = planted_core.with_core(results, [planted_core.blob(results.space, (-26, 2, 0), focal=focal)])
        assert len(plots.plot_core_pathways(shown).axes) == panels
        assert (Exhibit("pattern") in exhibits(shown)) != focal


def test_crowded_regions_stay_in_their_hemisphere():
    positions = np.array([[-2.0, 0, 0], [-5, 0, 0], [-8, 0, 0], [-11, 0, 0]])
    assert (glass.spread_in(glass.FROM_ABOVE, positions, 14)[:, 0] < 0).all()


def test_a_users_parcels_are_tinted_in_the_first_figure_and_painted_on_the_cortex():
    results = planted_core.connectome_results()
    atlas, built_in = results.space.atlas, builtin_labels()
    rows = np.array([atlas.names.index(name) + 1 if name in atlas.names else 0 for name in built_in.names])
    names = tuple(f"parcel {row}" for row in range(len(atlas)))
    own = LabelVolume("own.nii.gz", rows[built_in.codes], built_in.affine, ("", *names), ("", *names))
    bare = replace(
        results.space, atlas=Atlas("own", names, atlas.labels, atlas.hemispheres, atlas.coordinates)
    )
    plain, shaped = (replace(results, space=replace(bare, label_volume=each)) for each in (None, own))
    untinted, tinted = (
        plots.plot_core_pathways(each).axes[1].images[0].get_array() for each in (plain, shaped)
    )
    assert not np.ptp(untinted, axis=2).any()
    assert np.percentile(np.nonzero(np.ptp(tinted, axis=2) > 30)[1], 97) < tinted.shape[1] / 2
    assert Exhibit("surface", 1) in set(exhibits(shaped)) - set(exhibits(plain))
    assert [view.any() for view in colour_by_panel(plots.plot_surface(shaped, 1))[:4]] == [
        True,
        True,
        False,
        False,
    ]


def test_regions_without_coordinates_are_joined_in_a_diagram():
    results = planted_core.connectome_results()
    atlas = results.space.atlas
    space = replace(results.space, atlas=Atlas("own", atlas.names, atlas.labels, atlas.hemispheres))
    diagram = plots.plot_core_pathways(replace(results, space=space)).axes[0]
    assert {"Left thalamus", "0.70"} <= {text.get_text() for text in diagram.texts}
    assert len(diagram.collections[0].get_segments()) == 4


def test_the_pattern_is_the_ensembles():
    results = planted.volume_results()
    mirrored = replace(results, ensemble_pattern=-results.pattern[::-1])
    drawn = [panel for panel in colour_by_panel(plots.plot_pattern(mirrored))[:-1] if panel.any()]
    assert drawn and all(panel.min() == 0 and is_on_the_left(panel[:, ::-1]) for panel in drawn)


def test_the_core_files_hold_the_planted_pathways(report):
    edges, regions = (read_tsv(report("connectome") / f"core_{name}.tsv") for name in ("edges", "regions"))
    assert edges.groupby("pathway").size().tolist() == [4, 2]
    assert regions.set_index("label").probability["Left thalamus"] == 0.7
    for name in ("core_weights", "core_probability"):
        image = nib.load(report("volume") / f"{name}.nii.gz")
        values = image.get_fdata()
        centre = np.average(np.argwhere(values), axis=0, weights=values[values != 0])
        assert nib.affines.apply_affine(image.affine, centre) == pytest.approx([-26, 2, 0])


def test_without_a_core_pathway_its_files_are_there_and_empty(tmp_path):
    write_tables_and_maps(planted_core.with_core(planted.volume_results(), []), tmp_path)
    assert not any(
        nib.load(tmp_path / f"core_{name}.nii.gz").get_fdata().any() for name in ("weights", "probability")
    )
    write_tables_and_maps(planted_core.with_core(planted.connectome_results(), []), tmp_path)
    for name in ("core_regions.tsv", "core_edges.tsv"):
        table = read_tsv(tmp_path / name)
        assert table.empty and "probability" in table
