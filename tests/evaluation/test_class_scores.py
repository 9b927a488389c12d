import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit
from scipy.stats import norm
from sklearn import metrics

from surfimaging.evaluation.accuracy import auc_blocks
from surfimaging.evaluation.class_scores import auc_gain, class_score, jackknife_auc
from surfimaging.evaluation.plan import People, Plan
from surfimaging.evaluation.splits import outer_splits


def shifted_classes(seed, n=80, repeats=1):
    rng = np.random.default_rng(seed)
    y = (np.arange(n) % 3 == 0).astype(float)
    return y, expit(y - 1 + rng.normal(size=(repeats, n)))


def test_the_figures_are_scikit_learns_averaged_over_repeats():
    y, probabilities = shifted_classes(0, repeats=2)
    found = class_score(y, probabilities, 0.3, np.arange(80) // 2)
    measures = {
        "auc": metrics.roc_auc_score,
        "balanced_accuracy": lambda y, p: metrics.balanced_accuracy_score(y, p > 0.3),
        "sensitivity": lambda y, p: metrics.recall_score(y, p > 0.3),
        "specificity": lambda y, p: metrics.recall_score(y, p > 0.3, pos_label=0),
        "brier": metrics.brier_score_loss,
        "log_loss": metrics.log_loss,
    }
    for name, measure in measures.items():
        estimate = getattr(found, name)
        assert estimate.value == pytest.approx(np.mean([measure(y, row) for row in probabilities])), name
        assert 0 < estimate.lower < estimate.value < estimate.upper < 1, name


@settings(max_examples=25)
@given(st.integers(0, 1000), st.integers(1, 3), st.integers(1, 8))
def test_the_jackknife_equals_counting_the_pairs_without_each_group(seed, n_blocks, n_units):
    rng = np.random.default_rng(seed)
    y, values, blocks = (rng.integers(top, size=24) for top in (2, 5, n_blocks))
    units = rng.permutation(np.arange(24) % n_units)
    pairs, order = (y[:, None] > y) & (blocks[:, None] == blocks), (np.sign(values[:, None] - values) + 1) / 2
    kept = [pairs & np.outer(units != unit, units != unit) for unit in range(-1, n_units)]
    weights = np.ones((24, 1)) / np.bincount(blocks)[blocks]
    expected = [np.average(order[each], weights=weights[each]) if each.any() else 0.5 for each in kept]
    np.testing.assert_allclose(jackknife_auc(y, values[None] / 5, units, blocks), expected, atol=1e-9)


def test_the_interval_of_a_fixed_model_covers_its_true_auc():
    truth = norm.cdf(1 / np.sqrt(2))
    found = [class_score(*shifted_classes(seed), 0.3, np.arange(80), inflation=1).auc for seed in range(150)]
    assert 0.91 <= np.mean([each.lower < truth < each.upper for each in found]) < 1


def test_a_perfect_record_in_few_people_is_not_called_certain():
    y, _ = shifted_classes(0, n=24)
    found = class_score(y, y[None], 0.3, np.arange(24))
    assert found.auc.value == found.sensitivity.upper == 1
    assert found.sensitivity.lower < found.specificity.lower < 0.8 and found.auc.lower < 0.8


@pytest.mark.parametrize("folds", [5, 80])
def test_the_folds_own_shares_of_positives_do_not_bias_the_auc(folds):
    y, _ = shifted_classes(0)
    splits, shares = outer_splits(Plan(folds=folds), People(y)), np.empty((1, 80))
    for split in splits:
        shares[0, split.test] = y[split.train].mean()
    assert metrics.roc_auc_score(y, shares[0]) < 0.45
    blocks = auc_blocks(y, splits)
    assert class_score(y, shares, shares, np.arange(80), blocks).auc.value == 0.5
    assert class_score(y, shares + y / 10, shares, np.arange(80), blocks).auc.value == 1


def test_the_gain_in_auc_is_paired():
    y, model = shifted_classes(0, n=300)
    worse = model + 0.15 * np.random.default_rng(1).normal(size=300)
    gain, p_value = auc_gain(y, model, worse, np.arange(300))
    assert gain.value == pytest.approx(
        metrics.roc_auc_score(y, model[0]) - metrics.roc_auc_score(y, worse[0])
    )
    assert (gain.lower > 0) == (p_value < 0.05)
    assert auc_gain(y, model, model**2, np.arange(300))[1] == 1
