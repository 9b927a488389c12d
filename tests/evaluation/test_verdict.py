import numpy as np
import pytest

from surfimaging.evaluation.verdict import Evidence, reach_verdict
from surfimaging.results import ClassScore, Comparison, Estimate, PermutationTest, Score


def around(value):
    return Estimate(value, value - 0.1, value + 0.1)


def verdict(nested_p=0.001, permutation=None, n_units=100, more=None, **r2):
    figures = {"ensemble": 0.3, "surf": 0.25, "mean": -0.02} | r2
    scores = {name: Score(*[around(value)] * 4) for name, value in figures.items()}
    return reach_verdict(Evidence("ensemble", scores, nested_p, permutation, n_units, **more or {}), "MoCA")


def permutations(count, p_value):
    return PermutationTest(p_value, 0.3, np.zeros(count))


def test_a_clear_result_is_supported_with_its_figures():
    found = verdict()
    assert found.supported
    assert found.headline == "The scans predict MoCA."
    assert "R² = 0.30 (95% interval 0.20 to 0.40)" in found.detail


@pytest.mark.parametrize(
    "case",
    [
        {"nested_p": 0.06},
        {"ensemble": -0.1, "mean": -0.5},
        {"confounds": 0.31},
        {"ensemble": -0.01, "surf": 0.6, "ridge": 0.6},
        {"permutation": permutations(99, 0.2)},
    ],
    ids=[
        "chance",
        "negative R2",
        "confounds do as well",
        "only other models succeed",
        "permutations overrule",
    ],
)
def test_anything_less_is_no_evidence(case):
    found = verdict(**case)
    assert not found.supported
    assert found.headline.startswith("No evidence")


def test_with_confounds_the_verdict_is_on_what_the_scans_add():
    found = verdict(confounds=0.2)
    assert found.headline == "The scans predict MoCA beyond the confounds."
    assert "R² = 0.30 (95% interval 0.20 to 0.40) from the scans and the confounds together" in found.detail
    assert "The confounds alone reach R² = 0.20, so the scans add 0.10" in found.detail


def test_the_scans_get_no_credit_for_confounds_that_predict_nothing():
    detail = verdict(confounds=-0.3).detail
    assert "predict nothing (R² = -0.30)" in detail and "0.60" not in detail


def test_too_few_permutations_to_reach_significance_do_not_decide():
    assert verdict(permutation=permutations(9, 0.1)).supported
    assert verdict(nested_p=0.5, permutation=permutations(19, 0.05)).supported


def test_doubts_are_spelled_out():
    assert "interval reaches zero" in verdict(ensemble=0.05).detail
    assert "only 3 independent people or groups" in verdict(nested_p=0.2, n_units=3).detail


@pytest.mark.parametrize(("overall", "within", "supported"), [(0.8, -0.01, False), (-0.4, 0.2, True)])
def test_with_sites_only_the_accuracy_within_them_counts(overall, within, supported):
    more = {"within_sites": {"ensemble": around(within), "confounds": around(-0.02)}, "sites_only": True}
    found = verdict(ensemble=overall, confounds=overall - 0.1, more=more)
    assert found.supported == supported
    assert found.headline.endswith("predict MoCA within sites.")
    assert f"within sites, the SURF ensemble reaches R² = {within:.2f}" in found.detail


@pytest.mark.parametrize(("alone", "supported"), [(0.6, True), (0.8, False)])
def test_classes_are_judged_by_their_auc(alone, supported):
    aucs = {"ensemble": 0.75, "mean": 0.5, "confounds": alone}
    class_scores = {name: ClassScore(*[around(auc)] * 6) for name, auc in aucs.items()}
    found = verdict(confounds=0.1, more={"class_scores": class_scores})
    assert found.supported == supported
    assert "AUC = 0.75" in found.detail and "R²" not in found.detail


def test_lesion_size_gets_its_share_of_the_credit():
    more = {"comparisons": (Comparison("ensemble", "background", around(0.05), 0.3),), "lesions": True}
    detail = verdict(background=0.25, more=more).detail
    assert "Lesion size alone reaches R² = 0.25, and place adds 0.05 (95% interval -0.05 to 0.15)" in detail


def test_an_interval_that_was_cut_says_so():
    scores = {"ensemble": Score(*[Estimate(0.3, -1.0, 0.9)] * 4), "mean": Score(*[around(0)] * 4)}
    assert "below -1 to 0.90" in reach_verdict(Evidence("ensemble", scores, 0.5, None, 3), "MoCA").detail
