"""The block search against brute force, and the frame against scipy."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from surfimaging.solvers.core import blocks
from surfimaging.solvers.core.evidence import Candidate, log_bayes_factor
from surfimaging.solvers.core.frame import Frame
from surfimaging.solvers.core.shuffles import exchange_within_design, independent_people


def small_problem(modes, seed, people=60, signal=0.5):
    rng = np.random.default_rng(seed)
    data = rng.standard_normal((np.prod(modes) + 1, people)).astype(np.float32)
    data[-1] = 0
    rows = np.arange(np.prod(modes), dtype=np.uint32).reshape(modes)
    residual = (signal * data[rows[:2, 0].ravel()].sum(axis=0) + rng.standard_normal(people)).astype(
        np.float32
    )
    finder = blocks.BlockFinder(data, rows, False, people, np.zeros((0, sum(modes))), seed)
    return finder, data[rows].astype(float), residual / np.linalg.norm(residual)


def every_block(features, residual, levels, priors):
    """Each rising block's factors, and its log posterior up to a constant."""
    rows, columns, people = features.shape
    odds = np.log(np.minimum(3 / np.array([rows] * rows + [columns] * columns), 1))
    choices = np.array(list(product(range(len(levels)), repeat=rows + columns)))
    choices = choices[choices[:, :rows].any(axis=1) & choices[:, rows:].any(axis=1)]
    factors = np.array(levels)[choices]
    scores = np.einsum("bi,bj,ijm->bm", factors[:, :rows], factors[:, rows:], features)
    follows = np.maximum(scores @ residual, 0) / np.linalg.norm(scores, axis=1)
    return factors, log_bayes_factor(follows**2, people) + (
        (np.log(priors)[choices] + odds) * (choices > 0)
    ).sum(1)


def test_the_bayes_factor_is_the_ratio_of_two_multivariate_t_densities():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(11)
    y = x + rng.standard_normal(11)
    # Centring leaves 11 coordinates of 12 people, and a t of almost no freedom has a flat prior on the scale.
    densities = [
        stats.multivariate_t(shape=np.eye(11) + g * np.outer(x, x) / (x @ x), df=1e-7).logpdf(y)
        for g in (12, 0)
    ]
    explained = (x @ y) ** 2 / (x @ x * (y @ y))
    assert log_bayes_factor(explained, 12) == pytest.approx(densities[0] - densities[1], abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_search_finds_the_block_that_brute_force_finds(seed):
    finder, features, residual = small_problem((5, 4), seed, signal=0.8)
    factors, posterior = every_block(features, residual, (0.0, 1.0), (1.0, 1.0))
    found = finder.propose(residual)
    assert np.concatenate(found.factors).tolist() == factors[posterior.argmax()].tolist()
    assert found.evidence == pytest.approx(posterior.max(), abs=1e-3)


def test_the_probabilities_are_those_of_the_exact_posterior(monkeypatch):
    monkeypatch.setattr(blocks, "_SWEEPS", 20_000)
    finder, features, residual = small_problem((4, 3), seed=1, signal=0.35)
    factors, posterior = every_block(features, residual, blocks._LEVELS, blocks._LEVEL_PRIORS)
    shares = np.exp(posterior - posterior.max())
    exact = shares @ (factors > 0) / shares.sum()
    start = Candidate(tuple(np.split(factors[posterior.argmax()], [4])), 0.0, 0.0)
    assert ((exact > 0.1) & (exact < 0.9)).any()
    np.testing.assert_allclose(
        np.concatenate(finder.describe(start, residual).probabilities), exact, atol=0.03
    )


@pytest.mark.parametrize("strength", [0.0, 0.5, 5.0])
def test_whitening_finds_the_strength_of_a_diffuse_signal(strength):
    rng = np.random.default_rng(0)
    features, age = rng.standard_normal((400, 60)), rng.standard_normal(400)
    y = 3 * age + features @ rng.normal(0, np.sqrt(strength / 60), 60) + rng.standard_normal(400)
    frame = Frame.of_gram(features @ features.T, np.column_stack([np.ones(400), age]))
    weights, _ = frame.whitening(frame.rotate(y), np.zeros((0, 398)))
    assert np.abs(frame.rotate(age)).max() < 1e-3
    assert (weights[-1] ** -2 - 1) / frame.eigenvalues[-1] == pytest.approx(strength, rel=0.5, abs=0.03)


@given(st.lists(st.integers(1, 3), min_size=2, max_size=30), st.integers(0, 1000))
def test_a_shuffle_moves_whole_groups_within_their_stratum(sizes, seed):
    rng = np.random.default_rng(seed)
    units = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    strata = rng.integers(2, size=len(sizes))
    order = exchange_within_design(units, rng, strata)
    assert sorted(order) == list(range(len(units)))
    assert (strata[units[order]] == strata[units]).all()
    assert all(len(set(units[order][units == unit])) == 1 for unit in range(len(sizes)))


def test_a_person_scanned_twice_counts_once():
    scores = np.random.default_rng(0).standard_normal(50)
    assert independent_people(np.repeat(scores, 2), np.repeat(np.arange(50), 2)) == pytest.approx(50)
    assert independent_people(scores, np.arange(50)) == pytest.approx(50)
