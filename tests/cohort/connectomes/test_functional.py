"""Correlations in any of their forms are functional, and counts are not."""

import numpy as np
import pytest

from pipelines.fuzz.tool_files import with_diagonal
from surfimaging.atlas.regions import builtin_atlas
from surfimaging.cohort.connectomes.functional import looks_functional
from surfimaging.cohort.load import load_cohort, load_new_scans
from surfimaging.formats.raw_matrix import Matrix
from tests.cohort.writers import counts, finding, problems, refusal, write_manifest, write_people


def correlations(n, atlas="dk68"):
    """Each region shares its signal with its mirror image, and with a network that ignores distance."""
    rng = np.random.default_rng(0)
    _, pair = np.unique(
        [label.split(" ", 1)[1] for label in builtin_atlas(atlas).labels], return_inverse=True
    )
    network = rng.integers(0, 6, pair.max() + 1)[pair]
    series = (
        rng.normal(size=(n, 6, 90))[:, network]
        + rng.normal(size=(n, pair.max() + 1, 90))[:, pair]
        + rng.normal(size=(n, len(pair), 90))
    )
    return np.array([np.corrcoef(each - each.mean(axis=0)) for each in series])


def study(folder, *views, **keys):
    write_people(folder, len(views[0]))
    for name, view in zip("ab", views, strict=False):
        np.save(folder / f"{name}.npy", view)
    stack = "a.npy" if len(views) == 1 else {"a": "a.npy", "b": "b.npy"}
    return write_manifest(folder, connectomes={"stack": stack, "atlas": "none", **keys})


@pytest.mark.parametrize("diagonal", [0, 1, 4, np.inf, np.nan])
@pytest.mark.parametrize("empty", [0, np.nan])
def test_fisher_z_with_any_diagonal_and_an_empty_region(tmp_path, diagonal, empty):
    truth = np.arctanh(correlations(4) * (1 - np.eye(68)))
    stored = np.array([with_diagonal(matrix, diagonal) for matrix in truth])
    stored[2, 5] = stored[2, :, 5] = empty
    truth[2, 5] = truth[2, :, 5] = 0
    cohort = load_cohort(study(tmp_path, stored, kind="functional"))
    np.testing.assert_allclose(cohort.X, truth, atol=1e-6)
    assert cohort.functional == (True,)
    assert problems(cohort) == {"empty-region" if empty == 0 else "missing-regions"}


@pytest.mark.parametrize("weights", [counts(4), counts(4) * 1.37, counts(4) > 9, np.log1p(counts(4))])
def test_counts_declared_functional_are_refused(tmp_path, weights):
    assert 'Set kind = "structural"' in refusal(study(tmp_path, weights, kind="functional"))


def test_the_key_is_offered_in_a_note_until_it_is_set(tmp_path):
    offer = finding(load_cohort(study(tmp_path, correlations(4))), "kind")
    assert offer.severity == "note" and 'kind = "functional"' in offer.message
    offer = finding(load_cohort(study(tmp_path, counts(4, 68), correlations(4))), "kind")
    assert 'kind = { "a" = "structural", "b" = "functional" }' in offer.message
    settled = load_cohort(study(tmp_path, correlations(4), kind="structural"))
    assert "kind" not in [each.code for each in settled.findings]


def test_what_looks_functional():
    signed = correlations(1)[0]
    assert looks_functional([Matrix("", with_diagonal(signed, 0))])
    assert looks_functional([Matrix("", abs(signed))])
    assert not looks_functional([Matrix("", with_diagonal(abs(signed), 0))])  # as FA is
    assert not looks_functional([Matrix("", signed * 500)])


def test_the_transform_is_for_the_structural_views_and_a_model_remembers_which(tmp_path):
    views = counts(4, 68), correlations(4) * (1 - np.eye(68))
    cohort = load_cohort(
        study(tmp_path, *views, transform="log", kind={"a": "structural", "b": "functional"})
    )
    np.testing.assert_allclose(cohort.X, np.stack([np.log1p(views[0]), views[1]], axis=-1), atol=1e-6)
    np.testing.assert_array_equal(load_new_scans(study(tmp_path, *views), cohort.recipe, ()).X, cohort.X)
    assert "Remove one" in refusal(study(tmp_path, views[1], transform="max", kind="functional"))


@pytest.mark.parametrize("form", [np.asarray, np.abs])
def test_functional_data_confirm_the_right_order_and_expose_a_wrong_one(tmp_path, form):
    def verdict(matrices, atlas):
        return finding(load_cohort(study(tmp_path, matrices, atlas=atlas)), "region-order")

    matrices = form(correlations(5, "dk84-ventraldc"))
    assert verdict(matrices, "dk84-ventraldc").severity == "note"
    assert 'Set atlas = "dk84-ventraldc"' in verdict(matrices, "dk84-mrtrix").message
    order = np.random.default_rng(0).permutation(84)
    assert verdict(matrices[:, order][:, :, order], "dk84-ventraldc").severity == "warning"
