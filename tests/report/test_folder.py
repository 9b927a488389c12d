from dataclasses import replace
from xml.etree import ElementTree

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surfimaging.estimators import background
from surfimaging.estimators.core import MOST_PATHWAYS
from surfimaging.evaluation.scores import INTERVAL_INFLATION, NULL_INFLATION
from surfimaging.report.methods import methods_paragraphs, references
from surfimaging.report.page import render_page
from surfimaging.report.tables import write_tsv
from surfimaging.report.wording import pathway_name
from surfimaging.solvers.core import search
from tests.report import planted, planted_core


def read_tsv(path):
    return pd.read_csv(path, sep="\t", dtype={"participant_id": str})


def page_of(folder):
    return " ".join((folder / "report.html").read_text(encoding="utf-8").split())


def texts_in(svg):
    return [element.text for element in ElementTree.parse(svg).iter("{http://www.w3.org/2000/svg}text")]


def test_a_connectome_report_names_the_planted_regions_and_their_direction(report):
    folder = report("connectome")
    page = page_of(folder)
    assert "Left hippocampus, Left thalamus ↔ Left precuneus, Left superior frontal" in page
    assert "Stronger connections here raise the predicted MoCA." in page  # both factors are negative
    assert "research software" in page
    assert "unsupported" not in page and "Simulated" not in page
    heaviest = read_tsv(folder / "edges.tsv").iloc[0]
    assert {heaviest.region_a, heaviest.region_b} == {"Left-Hippocampus", "ctx-lh-precuneus"}
    assert (heaviest.weight, heaviest.pattern) == pytest.approx((0.96, np.tanh(0.96)))
    assert read_tsv(folder / "contributions.tsv").participant_id[7] == "007"


def test_every_figure_comes_as_png_and_svg(report):
    figures = report("connectome") / "figures"
    of_pathway = {f"pathway_1_{kind}" for kind in ("glass_brain", "surface", "connectogram", "matrix")}
    expected = {
        "core_pathways",
        "pattern",
        "predictions",
        "scores",
        "weights",
        "contributions",
        "tuning",
        *of_pathway,
    }
    assert {path.stem for path in figures.glob("*.png")} == expected
    assert {path.stem for path in figures.glob("*.svg")} == expected
    assert page_of(report("connectome")).count("data:image/png") == len(expected)


def test_maps_lie_in_world_space_and_inside_the_mask(report):
    image = nib.load(report("volume") / "pathway_1.nii.gz")
    values = image.get_fdata()
    peak = np.unravel_index(values.argmin(), values.shape)
    assert nib.affines.apply_affine(image.affine, peak).tolist() == [-26, -22, -16]
    assert image.header.get_value_label("sform_code") == "mni"
    np.testing.assert_allclose(nib.load(report("volume") / "weights.nii.gz").get_fdata(), values)
    assert not values[~planted.volume_results().mask].any()
    assert "Lesions here lower the predicted NIHSS." in page_of(report("volume"))
    assert "Higher intensities here lower the predicted MoCA." in page_of(report("native"))


def test_a_broad_pathway_is_named_by_its_core_and_not_by_the_largest_regions():
    blob = planted.volume_results()
    factors = [np.abs(factor) + 0.02 for factor in blob.pathways[0].factors]
    broad = planted.planted(blob.space, [(1.0, factors)], blob.mask | True)
    assert broad.regions["region"][0] == "Unknown"
    name = pathway_name(broad, 1)
    assert name.startswith("Left hippocampus") and name.endswith("and beyond")


def test_scans_outside_mni_space_get_no_region_names(report):
    page = page_of(report("native"))
    assert "hippocampus" not in page.lower()
    assert "Around (−26, −22, −16) mm" in page
    assert read_tsv(report("native") / "regions.tsv").empty


def test_doubts_travel_with_the_page_the_figures_and_the_tables(report):
    folder = report("awkward")
    page = page_of(folder)
    for words in ("These pathways are unsupported", "Simulated data.", "A failed check was overridden"):
        assert words in page
    figure = texts_in(folder / "figures" / "pathway_1_matrix.svg")
    assert "Simulated data. Unsupported: no evidence of prediction" in figure
    assert not read_tsv(folder / "regions.tsv").supported.any()


def test_only_leading_pathways_get_cards_but_all_reach_the_tables(report):
    assert page_of(report("awkward")).count('class="card"') == 4
    assert set(read_tsv(report("awkward") / "edges.tsv").pathway) == {1, 2, 3, 4, 5, 6}


def test_dollar_signs_and_markup_stay_text_in_figures(report):
    figure = texts_in(report("awkward") / "figures" / "pathway_1_connectogram.svg")
    assert set(planted.HOSTILE[:4]) <= set(figure)


def test_no_pathway_is_a_result(report):
    assert "SURF found no pathway" in page_of(report("empty"))
    assert list(read_tsv(report("empty") / "edges.tsv"))[:4] == ["pathway", "region_a", "region_b", "weight"]


def test_a_prediction_without_a_stable_pathway_says_so():
    results = planted.connectome_results()
    shaky = replace(results, pathways=(replace(results.pathways[0], stability=0.45),))
    assert "No term is stable" in render_page(shaky, {})
    assert "No term is stable" not in render_page(results, {})


def test_unbounded_intervals_are_not_printed_as_numbers():
    results = planted.results_without_pathways()
    unbounded = results.predictions.assign(lower=-np.inf, upper=np.inf)
    assert "too few independent people" in render_page(replace(results, predictions=unbounded), {})


@given(st.text(alphabet="=+-@ \t\r\n\",'a1é", max_size=6))
def test_no_text_becomes_a_formula_or_breaks_its_row(tmp_path_factory, text):
    path = tmp_path_factory.mktemp("table") / "table.tsv"
    write_tsv(pd.DataFrame({f"{text}x": [text], "weight": [-1.5]}), path)
    header, row = (line.split("\t") for line in path.read_text(encoding="utf-8").splitlines())
    assert row[1:] == ["-1.5"]
    for cell in (header[0], row[0]):
        assert not cell.lstrip('" ').startswith(("=", "+", "-", "@"))


def test_the_methods_follow_the_settings_and_cite_only_what_was_used():
    plain, awkward = (
        methods_paragraphs(r) for r in (planted.connectome_results(), planted.awkward_results())
    )
    for words in ("repeated 3 times", "99 permutations", "confounds (age and", "family", "simulated"):
        assert words in " ".join(awkward)
        assert words not in " ".join(plain)
    only_plain = set(references(plain)) - set(references(awkward))
    assert {reference.split()[0] for reference in only_plain} == {"Desikan", "Clark"}


def test_the_methods_state_the_numbers_that_the_code_uses():
    text = " ".join(methods_paragraphs(planted_core.lesion_results()))
    for words in (
        f"Up to {MOST_PATHWAYS} pathways",
        f"({search.SHUFFLES} shuffles of the residuals, so {1 / (search.SHUFFLES + 1)} is the smallest p)",
        f"focal pathways (p ≤ {search.FOCAL_LEVEL})",
        f"diffuse signal (p ≤ {search.PEAK_LEVEL})",
        f"if {background._FEWEST_LESIONS[1]} people had a lesion",
        f"at least {background._FEWEST_LESIONS[0]})",
    ):
        assert words in text
    assert ("variance was tripled" in text, "variance is twice" in text) == (
        INTERVAL_INFLATION == 3,
        NULL_INFLATION == 2,
    )
    assert "conformal" not in text


def test_the_methods_of_two_classes_at_two_sites():
    text = " ".join(methods_paragraphs(planted_core.class_results()))
    for words in (
        "(Patient against Control)",
        "of 40 people",
        "stratified 5-fold",
        "ComBat",
        "AUC within sites",
    ):
        assert words in text
    assert "prediction intervals" not in text and "Nadeau" not in text
