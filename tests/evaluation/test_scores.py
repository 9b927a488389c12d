from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import mean_absolute_error, r2_score, root_mean_squared_error

from surfimaging.evaluation.plan import People, Plan
from surfimaging.evaluation.scores import corrected_t_test, nested_model_p, score
from surfimaging.evaluation.splits import outer_splits


def noisy_predictions(seed, n=100, repeats=1):
    rng = np.random.default_rng(seed)
    signal = rng.normal(size=n)
    return signal + rng.normal(size=n), signal + 0.5 * rng.normal(size=(repeats, n))


@given(st.integers(0, 1000), st.integers(1, 3), st.sampled_from([1e-6, 1.0, 1e6]))
def test_scores_are_scikit_learns_averaged_over_repeats(seed, repeats, unit):
    y, predictions = (unit * (50 + values) for values in noisy_predictions(seed, repeats=repeats))
    found = score(y, predictions, np.arange(len(y)) // 3)
    measures = {
        "r2": r2_score,
        "rmse": root_mean_squared_error,
        "mae": mean_absolute_error,
        "r": lambda a, b: stats.pearsonr(a, b).statistic,
    }
    for name, measure in measures.items():
        estimate = getattr(found, name)
        assert estimate.value == pytest.approx(np.mean([measure(y, row) for row in predictions]))
        assert estimate.lower < estimate.value < estimate.upper


def test_a_biased_prediction_scores_badly_however_well_it_correlates():
    y, _ = noisy_predictions(0)
    found = score(y, y[None] + 10, np.arange(len(y)))
    assert found.r.value == pytest.approx(1)
    assert found.r2.upper < -10


@pytest.mark.parametrize("perfect", [1, 0])
def test_perfect_and_constant_predictions_have_finite_scores(perfect):
    y, _ = noisy_predictions(0)
    found = score(y, (y if perfect else np.full_like(y, y.mean()))[None], np.arange(len(y)))
    assert np.isfinite(astuple(found)).all()
    assert (found.r2.value, found.r.value) == pytest.approx((perfect, perfect), abs=1e-9)


def test_one_subject_with_all_the_variance_leaves_a_printable_interval():
    y = np.eye(40)[3]
    assert score(y, np.full((1, 40), 0.03), np.arange(40)).r2.lower == -1


def test_copies_of_a_subject_do_not_narrow_the_interval():
    y, predictions = noisy_predictions(0)
    once = score(y, predictions, np.arange(100))
    fourfold = score(np.tile(y, 4), np.tile(predictions, 4), np.tile(np.arange(100), 4))
    np.testing.assert_allclose(astuple(fourfold), astuple(once))


def test_the_interval_covers_the_true_r2():
    truth = 1 - 1.25 / 2
    intervals = [score(*noisy_predictions(seed), np.arange(100)).r2 for seed in range(200)]
    assert np.mean([each.lower < truth < each.upper for each in intervals]) >= 0.95
    assert np.mean([each.upper - each.lower for each in intervals]) < 0.75


@pytest.mark.parametrize("repeats", [1, 3])
def test_the_comparison_is_a_paired_t_test_with_nadeau_and_bengios_variance(repeats):
    y, model = noisy_predictions(0, repeats=repeats)
    reference = 0.3 * model
    splits = outer_splits(Plan(repeats=repeats), People(y))
    errors = [
        [np.mean((values[split.repeat, split.test] - y[split.test]) ** 2) for split in splits]
        for values in (reference, model)
    ]
    plain = stats.ttest_rel(*errors)
    corrected = plain.statistic / np.sqrt(1 + len(splits) / 4)

    gain, p_value = corrected_t_test(y, model, reference, splits)

    assert p_value == pytest.approx(2 * stats.t.sf(abs(corrected), plain.df))
    assert gain.value == pytest.approx(np.mean([r2_score(y, a) - r2_score(y, 0.3 * a) for a in model]))
    assert (gain.lower > 0) == (p_value < 0.05)


def test_equal_models_do_not_differ():
    y, model = noisy_predictions(0)
    gain, p_value = corrected_t_test(y, model, model, outer_splits(Plan(), People(y)))
    assert (astuple(gain), p_value) == ((0, 0, 0), 1)


def test_the_nested_test_finds_signal_and_only_in_the_right_direction():
    y, model = noisy_predictions(0)
    mean, units = np.zeros_like(model), np.arange(len(y))
    assert nested_model_p(y, model, mean, units) < 0.01
    assert nested_model_p(y, -model, mean, units) == 1
    assert nested_model_p(y, mean, mean, units) == 1


def test_the_nested_test_keeps_its_size_for_cross_validated_ridge():
    """Here the folds' overlap is at its worst: a test of independent errors rejects far too often."""
    rng, n, p_values = np.random.default_rng(0), 100, []
    same_fold = np.equal.outer(np.arange(n) % 5, np.arange(n) % 5)
    for _ in range(600):
        X, y = rng.normal(size=(n, 300)), rng.normal(size=n)
        heavy_ridge = np.where(same_fold, 0, X @ X.T) @ y / 1e4
        p_values.append(nested_model_p(y, heavy_ridge[None], np.zeros((1, n)), np.arange(n)))
    assert 0.005 < np.mean(np.array(p_values) < 0.05) < 0.045
