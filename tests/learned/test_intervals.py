import numpy as np
import pytest

from surfimaging.learned.intervals import (
    coverage_by_quarter,
    interval_bounds,
    learn_margins,
    out_of_fold_bounds,
)


def with_ceiling(n, rng):
    """A simulated MoCA: most people score near 30, and the impaired are the hardest to predict."""
    signal, noise = rng.normal(size=(2, n))
    score = np.clip(np.round(31 - np.exp(1.2 - 0.53 * (signal + noise))), 0, 30)
    return score, np.clip(26.6 + 2.1 * signal, 0, 30)


def even(n, rng):
    signal, noise = rng.normal(size=(2, n))
    return 0.6 * signal + 0.8 * noise, 0.6 * signal


def one_width(observed, predicted, new):
    width = np.sort(np.abs(observed - predicted))[int(np.ceil(0.9 * (len(observed) + 1))) - 1]
    return np.array([new - width, new + width])


def following(observed, predicted, new):
    return interval_bounds(learn_margins(observed, predicted), new)


def try_out(method, simulate, n, trials):
    """In new people: the mean coverage of each quarter, and the mean interval score, where less is better."""
    rng = np.random.default_rng(0)
    observed, predicted = simulate(4000, rng)
    quarters, scores = [], []
    for _ in range(trials):
        lower, upper = method(*simulate(n, rng), predicted)
        quarters.append([each.coverage for each in coverage_by_quarter(observed, predicted, lower, upper)])
        scores.append(np.mean(upper - lower + 20 * np.abs(observed - np.clip(observed, lower, upper))))
    return np.mean(quarters, axis=0), np.mean(scores)


def test_every_quarter_is_covered_under_a_ceiling_where_one_width_fails():
    assert try_out(one_width, with_ceiling, 400, 20)[0][0] < 0.78
    assert try_out(following, with_ceiling, 400, 20)[0].min() > 0.85


@pytest.mark.parametrize("simulate", [even, with_ceiling])
@pytest.mark.parametrize("n", [20, 70])
def test_a_small_cohort_does_as_well_as_with_one_width(simulate, n):
    quarters, score = try_out(following, simulate, n, 100)
    assert quarters.mean() > 0.88
    assert score < 1.02 * try_out(one_width, simulate, n, 100)[1]


def test_the_interval_reaches_further_on_the_side_of_the_long_tail():
    rng = np.random.default_rng(0)
    predicted = rng.normal(size=2000)
    margins = learn_margins(predicted + 1 - rng.exponential(size=2000), predicted)
    assert np.mean(margins.below) == pytest.approx(-1 - np.log(0.05), rel=0.1)
    assert np.mean(margins.above) == pytest.approx(1 + np.log(0.95), rel=0.15)


@pytest.mark.parametrize("n", [10, 20, 58])
def test_errors_without_trend_or_skew_give_the_conformal_interval_of_crepes(n):
    crepes = pytest.importorskip("crepes")
    sizes = np.random.default_rng(n).exponential(size=n // 2)
    errors, predicted, new = np.concatenate([sizes, -sizes[::-1]]), np.arange(n) / 7, np.array([-3.0, 1, 50])
    expected = crepes.ConformalRegressor().fit(errors).predict_int(new, confidence=0.9, y_min=-3.5)
    found = interval_bounds(learn_margins(predicted + errors, predicted), new, (-3.5, np.inf))
    np.testing.assert_allclose(found.T, expected)


def test_eight_errors_bound_nothing_and_nine_do():
    errors = np.array([1.0, -1, 2, -2, 0, -2, 2, -1, 1])
    assert learn_margins(errors[:8], np.zeros(8)) is None
    assert interval_bounds(None, np.array([5.0]), (0, 30)).tolist() == [[0], [30]]
    assert following(errors, np.zeros(9), np.array([5.0])).tolist() == [[3], [7]]


def test_perfect_predictions_get_no_width():
    scores = np.arange(100.0)
    np.testing.assert_array_equal(following(scores, scores, scores), [scores, scores])


def test_the_order_of_the_people_does_not_matter_though_predictions_tie():
    observed, predicted = with_ceiling(300, np.random.default_rng(1))
    predicted, order = predicted.round(), np.argsort(observed)
    np.testing.assert_allclose(
        following(observed[order], predicted[order], predicted), following(observed, predicted, predicted)
    )


def test_an_interval_ignores_the_errors_of_the_subjects_own_group():
    (observed, predicted), units = even(120, np.random.default_rng(0)), np.arange(120) % 6
    before = out_of_fold_bounds(observed, predicted, units)
    after = out_of_fold_bounds(np.where(units == 2, 100, observed), predicted, units)
    np.testing.assert_array_equal(after[:, units == 2], before[:, units == 2])
    assert np.median(after[1, units != 2]) > 50


def test_quarters_run_from_the_lowest_predictions_to_the_highest():
    predicted = np.arange(8.0)[::-1]
    observed = predicted + np.array([0, 0, 0, 1, 0, 5, 5, -5])
    quarters = coverage_by_quarter(observed, predicted, predicted - 1, predicted + 1)
    assert [(each.lowest, each.coverage) for each in quarters] == [(0, 0), (2, 0.5), (4, 1), (6, 1)]
