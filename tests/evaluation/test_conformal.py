import numpy as np
import pytest

from surfimaging.evaluation.conformal import half_width, out_of_fold_half_widths


@pytest.mark.parametrize(("n", "expected"), [(8, np.inf), (9, 9), (19, 18), (20, 19), (99, 90)])
def test_the_half_width_is_the_finite_sample_quantile(n, expected):
    assert half_width(-np.arange(1.0, n + 1)) == expected


def test_new_skewed_errors_are_covered_nine_times_in_ten():
    errors = np.random.default_rng(0).lognormal(size=(4000, 30)) - 1
    covered = [abs(row[0]) <= half_width(row[1:]) for row in errors]
    assert np.mean(covered) == pytest.approx(0.9, abs=0.015)


def test_an_interval_ignores_the_errors_of_the_subjects_own_group():
    errors, units = np.random.default_rng(0).normal(size=60), np.arange(60) % 6
    before = out_of_fold_half_widths(errors, units)
    after = out_of_fold_half_widths(np.where(units == 2, 100, errors), units)
    np.testing.assert_array_equal(after[units == 2], before[units == 2])
    assert (after[units != 2] == 100).all()
