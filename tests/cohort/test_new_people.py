"""Files without a manifest, and a second cohort with its target, prepared by a model's recipe."""

import json

import numpy as np
import pytest

from surfimaging.cohort.load import load_cohort, load_new_scans
from surfimaging.cohort.recipe import Recipe
from tests.cohort.writers import counts, heads, lesions, matrix_study, refusal, stack_study, volume_study


def recipe_of(cohort):
    return Recipe.from_json(cohort.recipe.to_json())


@pytest.mark.parametrize(("kind", "make"), [("intensity", heads), ("lesion", lesions)])
def test_plain_images_get_their_training_values(tmp_path, kind, make):
    trained = load_cohort(volume_study(tmp_path, make(6), kind=kind, voxel_size=12))
    new = load_new_scans([tmp_path / "s4.nii.gz", str(tmp_path / "s1.nii.gz")], recipe_of(trained), ())
    np.testing.assert_array_equal(new.X, trained.X[[4, 1]])
    assert new.ids == ["s4", "s1"] and np.isnan(new.y).all()


def save_views(path, matrix):
    np.savez(path, count=matrix, length=matrix**0.5 + 1 - np.eye(len(matrix)))


@pytest.mark.parametrize("key", ["length", {"b": "length", "a": "count"}])
def test_plain_matrices_are_read_as_the_training_files_were(tmp_path, key):
    (tmp_path / "regions.txt").write_text("\n".join("abcdefg"))
    settings = {"key": key, "atlas": "regions.txt", "drop_rows": 3, "transform": "log"}
    trained = load_cohort(matrix_study(tmp_path, counts(4), save_views, ".npz", **settings))
    (tmp_path / "regions.txt").unlink()
    new = load_new_scans([tmp_path / "scans/s2.npz"], recipe_of(trained), ())
    np.testing.assert_array_equal(new.X, trained.X[[2]])


def test_plain_files_of_one_name_go_by_their_paths(tmp_path):
    recipe = load_cohort(matrix_study(tmp_path / "a", counts(3))).recipe
    matrix_study(tmp_path / "b", counts(1, seed=1))
    paths = [tmp_path / folder / "scans/s0.csv" for folder in "ab"]
    assert load_new_scans(paths, recipe, ()).ids == [path.as_posix() for path in paths]
    assert "gone.csv does not exist" in refusal([paths[0], tmp_path / "gone.csv"], load_new_scans, recipe, ())


def test_views_in_separate_files_need_a_manifest(tmp_path):
    matrix_study(tmp_path, counts(2, seed=1), suffix=".txt")
    views = {"a": "scans/{id}.csv", "b": "scans/{id}.txt"}
    recipe = load_cohort(matrix_study(tmp_path, counts(2), files=views)).recipe
    assert 'files = { a = "' in refusal([tmp_path / "scans/s0.csv"], load_new_scans, recipe, ())


@pytest.fixture
def classifier(tmp_path):
    columns = {"dx": ["AD", "CN"] * 6, "centre": ["Oslo"] * 6 + ["Rome"] * 6}
    return recipe_of(load_cohort(stack_study(tmp_path, columns, target="dx", positive="AD", site="centre")))


def second_cohort(manifest, recipe):
    return load_new_scans(manifest, recipe, (), with_target=True)


def test_a_second_cohort_is_coded_as_the_first(tmp_path, classifier):
    columns = {"dx": ["cn", "ad", "cn", ""], "Centre": ["ROME", "Bern", "", "Oslo"], "family": [1, 2, 1, 3]}
    cohort = second_cohort(stack_study(tmp_path, columns, target="dx", groups="family"), classifier)
    assert (cohort.y.tolist(), cohort.classes) == ([0, 1, 0], ("CN", "AD"))
    assert (cohort.sites.tolist(), cohort.groups.tolist()) == (["Rome", "Bern", ""], [0, 1, 0])
    renamed = second_cohort(stack_study(tmp_path, {"ill": [2, 1, 1]}, target="ill", positive=2), classifier)
    assert renamed.y.tolist() == [1, 0, 0] and renamed.sites is None


@pytest.mark.parametrize(
    ("labels", "positive", "cause"),
    [
        ([0, 1], None, 'which class stands for "AD"'),
        (["AD", "CN"], "CN", 'the model detects "AD"'),
        (["Dementia", "CN"], "CN", 'the model detects "AD"'),
    ],
)
def test_classes_that_may_be_crossed_are_refused(tmp_path, classifier, labels, positive, cause):
    manifest = stack_study(tmp_path, {"dx": labels * 2}, target="dx", positive=positive)
    assert cause in refusal(manifest, second_cohort, classifier)


def test_a_model_of_a_score_takes_no_classes(tmp_path):
    recipe = load_cohort(stack_study(tmp_path, {"dx": [0, 1, 1]})).recipe
    manifest = stack_study(tmp_path, {"dx": [0, 1, 1]}, target="dx", positive=1)
    assert "predicts a number" in refusal(manifest, second_cohort, recipe)


def test_a_recipe_of_version_1_still_prepares_scans(tmp_path):
    trained = load_cohort(matrix_study(tmp_path, counts(3), transform="log"))
    content = json.loads(trained.recipe.to_json())
    old = {"version": 1, **{key: content[key] for key in ("scans", "typical", "confounds")}}
    assert set(old["scans"]) == {
        "atlas", "names", "labels", "hemispheres", "coordinates", "freesurfer_ids", "views", "transform",
    }  # fmt: skip
    new = load_new_scans([tmp_path / "scans/s1.csv"], Recipe.from_json(json.dumps(old)), ())
    np.testing.assert_array_equal(new.X, trained.X[[1]])
