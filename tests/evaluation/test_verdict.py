import numpy as np
import pytest

from surfimaging.evaluation.verdict import Evidence, reach_verdict
from surfimaging.results import Estimate, PermutationTest, Score


def verdict(nested_p=0.001, permutation=None, n_units=100, **r2):
    figures = {"ensemble": 0.3, "surf": 0.25, "mean": -0.02} | r2
    scores = {
        name: Score(*[Estimate(value, value - 0.1, value + 0.1)] * 4) for name, value in figures.items()
    }
    return reach_verdict(Evidence("ensemble", scores, nested_p, permutation, n_units), "MoCA")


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
    assert "the scans add 0.10" in found.detail


def test_the_scans_get_no_credit_for_confounds_that_predict_nothing():
    detail = verdict(confounds=-0.3).detail
    assert "predict nothing (R² = -0.30)" in detail and "0.60" not in detail


def test_too_few_permutations_to_reach_significance_do_not_decide():
    assert verdict(permutation=permutations(9, 0.1)).supported
    assert verdict(nested_p=0.5, permutation=permutations(19, 0.05)).supported


def test_doubts_are_spelled_out():
    assert "interval reaches zero" in verdict(ensemble=0.05).detail
    assert "only 3 independent people or groups" in verdict(nested_p=0.2, n_units=3).detail
