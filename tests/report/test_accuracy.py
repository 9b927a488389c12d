"""What the report says and draws of classes, sites, confounds and intervals."""

import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import binomtest
from sklearn.metrics import roc_auc_score

from surfimaging import plots
from surfimaging.report.figures.predictions import MOST_DOTS, draw_calibration, draw_roc
from surfimaging.report.page import render_page
from surfimaging.results import Estimate
from tests.report import planted, planted_core
from tests.report.test_core import words_of
from tests.report.test_folder import read_tsv


def words_for(results):
    return re.sub(r"(<[^>]+>|\s)+", " ", render_page(results, {}))


@pytest.mark.parametrize(("alone", "added"), [(0.2, "0.30"), (-0.3, "0.50")])
def test_confounds_that_score_below_zero_do_not_inflate_what_the_scans_add(alone, added):
    results = planted.awkward_results(n_regions=40, n_pathways=1)
    scores = {**results.scores, results.predictor: planted.score(0.5), "confounds": planted.score(alone)}
    words = words_for(replace(results, scores=scores))
    assert f"added by the scans {added}" in words
    assert "R², scans with confounds 0.50" in words


def test_a_classification_is_reported_by_its_own_measures(report):
    words = words_of(report("classes"))
    assert "SURF ensemble + site 0.840 0.74 to 0.94 0.810 0.71 to 0.91 0.75 0.70 to 0.80" in words
    for expected in (
        "Logistic ridge",
        "Brier score",
        "Site alone",
        "Leuven 55 30 0.81",
        "people, 60 scans 40",
    ):
        assert expected in words
    assert "a higher chance of “Patient”: +12 percentage points (95% interval +8 to +16)" in words
    assert "R²" not in words and "prediction interval" not in words
    assert {"roc", "calibration"} <= {path.stem for path in (report("classes") / "figures").iterdir()}
    assert read_tsv(report("classes") / "sites.tsv").n_subjects.tolist() == [55, 5]


def test_coverage_is_given_for_each_quarter(report):
    table = words_of(report("connectome")).split("by quarter of the prediction")[1]
    quarters = planted_core.connectome_results().coverage_by_quarter
    assert re.findall(r" 15 6.60 (\d+%)", table) == [f"{quarter.coverage:.0%}" for quarter in quarters]


def test_an_interval_that_was_cut_is_not_printed_as_a_bound():
    results = planted.connectome_results()
    cut = replace(results.scores["ridge"], r2=Estimate(0.2, -1.0, 0.9))
    assert "0.200 below −1 to 0.90" in words_for(replace(results, scores={**results.scores, "ridge": cut}))


@pytest.mark.parametrize("seed", range(3))
def test_the_area_under_the_drawn_curve_is_the_auc_even_with_ties(seed):
    rng = np.random.default_rng(seed)
    probability = rng.random(80).round(1)
    observed, axes = (rng.random(80) < probability).astype(int), Figure().add_subplot()
    draw_roc(axes, observed, probability)
    false, true = axes.lines[0].get_data()
    assert np.trapezoid(true, false) == pytest.approx(roc_auc_score(observed, probability))


def test_calibration_shows_the_observed_shares_with_wilsons_intervals():
    observed, axes = np.repeat([1, 0, 1, 0], [3, 27, 18, 12]), Figure().add_subplot()
    draw_calibration(axes, observed, np.repeat([0.2, 0.9], 30))
    np.testing.assert_allclose(axes.lines[0].get_xydata(), [[0.2, 0.1], [0.9, 0.6]])
    for segment, count in zip(axes.collections[0].get_segments(), (3, 18), strict=True):
        np.testing.assert_allclose(segment[:, 1], binomtest(count, 30).proportion_ci(method="wilson"))


def test_a_biobank_gets_a_sample_of_dots_and_is_told_so():
    results = planted.connectome_results()
    figure = plots.plot_predictions(
        replace(results, predictions=results.predictions.sample(20_000, replace=True, random_state=0))
    )
    assert sum(len(dots.get_offsets()) for dots in figure.axes[0].collections) == MOST_DOTS
    assert any("n = 20,000, 3,000 drawn" in text.get_text() for text in figure.texts)
