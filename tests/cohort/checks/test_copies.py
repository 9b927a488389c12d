"""Near copies are found however many there are, and different people are left alone."""

import numpy as np
import pytest

from surfimaging.cohort.checks import copies
from surfimaging.cohort.load import load_cohort
from surfimaging.tensor import CompactTensor
from tests.cohort.writers import finding, heads, problems, structural, volume_study, write_manifest


def people(n, rng, n_values=500):
    """A common pattern, a few shared ways to differ from it, and each person's own."""
    shared = rng.normal(size=(n, 5)) @ rng.normal(size=(5, n_values)) / 5
    return 9 * rng.random(n_values) + shared + rng.normal(size=(n, n_values))


def pairs_in(X):
    return copies.near_pairs(copies.fingerprints(X)[0])


@pytest.mark.parametrize(("n", "n_twins"), [(6, 6), (40, 1), (40, 30), (40, 40), (3000, 5), (1500, 1500)])
def test_twins_are_found_however_many_there_are(n, n_twins):
    rng = np.random.default_rng(n_twins)
    X = people(n, rng)
    twins = 3 * (X[:n_twins] + rng.normal(0, 0.2, (n_twins, 500)))
    found, planted = set(pairs_in(np.vstack([X, twins]))), {(m, n + m) for m in range(n_twins)}
    assert found <= planted and len(found) >= 0.99 * n_twins


def test_five_visits_of_everyone_are_found():
    rng = np.random.default_rng(0)
    X = np.repeat(people(20, rng), 5, axis=0) + rng.normal(0, 0.2, (100, 500))
    assert pairs_in(X) == [(a, b) for a in range(100) for b in range(a + 1, 100) if a // 5 == b // 5]


def test_a_cohort_of_noisy_rescans_is_found():
    rng = np.random.default_rng(0)
    X = np.repeat(people(30, rng), 2, axis=0) + rng.normal(0, 0.8, (60, 500))
    found = pairs_in(X)
    assert len(found) > 22 and all(a // 2 == b // 2 for a, b in found)


@pytest.mark.parametrize("n_patterns", [1, 2, 5])
def test_people_who_differ_in_few_ways_are_no_copies(n_patterns):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, n_patterns)) @ rng.normal(size=(n_patterns, 500)) + 50 * rng.random(500)
    assert not pairs_in(X + rng.normal(0, 0.05, X.shape))


def test_the_comparisons_grow_with_the_scans_and_not_with_their_square():
    points = np.random.default_rng(0).normal(size=(40_000, 4)).astype(np.float32)
    few, many = (sum(len(leaf) ** 2 for leaf in copies._leaves(points[:n])) for n in (5_000, 40_000))
    assert many <= 8.1 * few


def test_a_store_has_the_fingerprints_of_its_array():
    X = np.random.default_rng(0).integers(0, 255, (12, 9, 9, 9)).astype(np.uint8)
    stored = CompactTensor(np.ascontiguousarray(np.moveaxis(X, 0, -1)), np.ones(12, np.float32))
    np.testing.assert_array_equal(
        copies.fingerprints(stored)[0], copies.fingerprints(X.astype(np.float32))[0]
    )


def test_twin_connectomes_are_a_warning_until_they_share_a_group(tmp_path):
    rescans = np.repeat(np.log1p(structural(10, "dk68")), 2, axis=0)
    np.save(tmp_path / "all.npy", np.triu(rescans + np.random.default_rng(0).normal(0, 0.05, rescans.shape)))
    rows = "".join(f"s{m},{m},{m // 2}\n" for m in range(20))
    (tmp_path / "people.csv").write_text(f"participant_id,score,who\n{rows}")
    connectomes = {"stack": "all.npy", "atlas": "none"}
    found = finding(load_cohort(write_manifest(tmp_path, connectomes=connectomes)), "near-duplicate")
    assert "s0 ≈ s1, s2 ≈ s3" in found.message and "20 scans of 20" in found.message
    grouped = write_manifest(tmp_path, participants={"groups": "who"}, connectomes=connectomes)
    assert "near-duplicate" not in problems(load_cohort(grouped))


def test_twin_volumes_are_a_warning(tmp_path):
    rescans = np.repeat(heads(6), 2, axis=0) * np.random.default_rng(0).normal(1, 0.005, (12, 23, 27, 22))
    assert "12 scans of 12" in finding(load_cohort(volume_study(tmp_path, rescans)), "near-duplicate").message
