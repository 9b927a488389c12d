import numpy as np
import pytest

from surfimaging.evaluation.replication import Association


def p_values(make, trials=400):
    return np.array(
        [Association.beyond(*make(np.random.default_rng(seed))).p_value() for seed in range(trials)]
    )


def only_through_size(rng):
    size = rng.lognormal(size=40)
    return [size], size + rng.exponential(size=40), size + rng.exponential(size=40), np.arange(40)


def repeated_scans(rng):
    persons = np.arange(60) // 4
    pathway, y = rng.normal(size=(2, 15))[:, persons] + 0.2 * rng.normal(size=(2, 60))
    return [], pathway, y, persons


def many_small_sites(rng):
    sites = np.eye(12)[np.arange(36) % 12]
    return [sites], *rng.normal(size=(2, 36)), np.arange(36)


@pytest.mark.parametrize("make", [only_through_size, repeated_scans, many_small_sites])
def test_a_pathway_that_adds_nothing_rarely_holds(make):
    assert 0.01 < np.mean(p_values(make) < 0.05) < 0.075


def test_a_pathway_holds_only_in_its_own_direction():
    pathway, noise = np.random.default_rng(0).normal(size=(2, 60))
    rising, falling = (
        Association.beyond([], pathway, sign * pathway + noise, np.arange(60)) for sign in (1, -1)
    )
    assert rising.p_value() < 0.001 and falling.p_value() > 0.999


def test_the_slope_is_that_of_least_squares_and_its_interval_covers_the_truth():
    covered = []
    for seed in range(200):
        age, own, noise = np.random.default_rng(seed).normal(size=(3, 50))
        pathway, y = age + own, 3 * age + 0.5 * (age + own) + noise * (1 + np.abs(own))
        slope = Association.beyond([age], pathway, y, np.arange(50)).slope()
        fitted = np.linalg.lstsq(np.column_stack([pathway, age, np.ones(50)]), y)[0][0]
        assert slope.value == pytest.approx(fitted)
        covered.append(slope.lower < 0.5 < slope.upper)
    assert 0.92 <= np.mean(covered) <= 0.99


def test_too_little_gives_no_figure():
    pathway, y = np.random.default_rng(0).normal(size=(2, 30))
    explained = Association.beyond([pathway], 2 * pathway, y, np.arange(30))
    one_group = Association.beyond([], pathway, pathway, np.zeros(30, int))
    assert explained.slope() is one_group.slope() is None
    assert explained.p_value() == one_group.p_value() == 1
