"""Checks that list everything, the fingerprint, and new scans for a trained model."""

import hashlib
import json
import subprocess
import sys

import numpy as np
import pytest
from nibabel.affines import from_matvec

from surfimaging.cohort.checks.check_report import check_manifest
from surfimaging.cohort.load import load_cohort, load_new_scans
from surfimaging.cohort.recipe import Recipe
from surfimaging.errors import InputError
from tests.cohort.writers import (
    MNI_8MM,
    counts,
    finding,
    heads,
    lesions,
    matrix_study,
    problems,
    refusal,
    save_csv,
    save_nifti,
    structural,
    table_study,
    volume_study,
    write_manifest,
)

NO_TABLE = {"table": None, "target": None}


def test_check_lists_every_problem_at_once(tmp_path):
    matrices = structural(12, "dk84-ventraldc")
    matrices[3] = matrices[4]
    keys = {"range": [0, 10], "confounds": "age"}
    manifest = matrix_study(tmp_path, matrices, atlas="dk84-mrtrix", participants=keys)
    (tmp_path / "scans" / "s0.csv").write_text("")
    save_csv(tmp_path / "scans" / "s1.csv", counts(1)[0])
    (tmp_path / "scans" / "s2.csv").unlink()
    report = check_manifest(manifest)
    errors = "\n".join(each.message for each in report.findings if each.severity == "error")
    for words in (
        "outside the range",
        'no column "age"',
        "s0.csv is empty",
        "s1.csv is 8×8",
        "s3 = s4",
        '"dk84-ventraldc"',
    ):
        assert words in errors
    assert report.included == [f"s{m}" for m in range(3, 12)]
    assert [exclusion.id for exclusion in report.excluded] == ["s2"]
    assert report.cohort is None


def test_check_reads_the_scans_even_without_the_table(tmp_path):
    manifest = volume_study(tmp_path, heads(3))
    (tmp_path / "people.csv").unlink()
    (tmp_path / "s1.nii.gz").write_bytes(b"")
    errors = "\n".join(each.message for each in check_manifest(manifest).findings)
    assert "people.csv does not exist" in errors and "s1.nii.gz is empty" in errors


def test_check_reads_the_scans_even_if_no_visit_can_be_chosen(tmp_path):
    manifest = matrix_study(tmp_path, counts(3)[[0, 0, 1]], participants={"where": {"visit": 1}})
    assert problems(check_manifest(manifest)) == {"column", "duplicate-scan"}


def test_check_lists_every_mistake_of_a_manifest(tmp_path):
    manifest = write_manifest(tmp_path, volumes={"file": "{id}.nii", "voxel_size": -1})
    assert [each.severity for each in check_manifest(manifest).findings] == ["error"] * 4


def test_a_copy_within_one_group_is_only_a_warning(tmp_path):
    manifest = matrix_study(tmp_path, counts(3)[[0, 0, 1]], participants={"groups": "family"})
    (tmp_path / "people.csv").write_text("id,family,score\ns0,A,1\ns1,A,2\ns2,B,3\n")
    assert finding(load_cohort(manifest), "duplicate-scan").severity == "warning"


def test_the_fingerprint_follows_inputs_and_settings_only(tmp_path):
    manifest = matrix_study(tmp_path / "here", counts(3))
    first = load_cohort(manifest)
    assert (
        first.checksums["scans/s1.csv"]
        == hashlib.sha256((tmp_path / "here/scans/s1.csv").read_bytes()).hexdigest()
    )
    moved = matrix_study(tmp_path / "there", counts(3))
    moved.write_text("# a comment\n" + moved.read_text())
    assert load_cohort(moved).fingerprint == first.fingerprint
    changed = [
        load_cohort(matrix_study(tmp_path / "here", counts(3), transform="log")),
        load_cohort(matrix_study(tmp_path / "here", counts(3, seed=1))),
    ]
    (tmp_path / "there/people.csv").write_text("id,score\ns0,0\ns1,1\ns2,3\n")
    assert len({cohort.fingerprint for cohort in (first, *changed, load_cohort(moved))}) == 4


def test_importing_the_loader_is_light():
    code = (
        "import sys, surfimaging.cohort.load; "
        "sys.exit(len({'nilearn', 'numba', 'sklearn', 'pandas', 'scipy'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def saved_recipe(cohort):
    return Recipe.from_json(cohort.recipe.to_json())


@pytest.mark.parametrize(("kind", "make"), [("intensity", heads), ("lesion", lesions)])
def test_one_new_volume_gets_exactly_its_training_values(tmp_path, kind, make):
    scans = make(12)
    save_nifti(tmp_path / "mask.nii", (np.indices(scans[0].shape)[1] > 8).astype(np.uint8))
    trained = load_cohort(volume_study(tmp_path, scans, kind=kind, voxel_size=12, mask="mask.nii"))
    las = MNI_8MM @ from_matvec(np.diag([-1, 1, 1]), [22, 0, 0])
    manifest = volume_study(
        tmp_path / "new",
        [scans[5, ::-1]],
        lambda p, d: save_nifti(p, d, las),
        participants=NO_TABLE,
        kind=kind,
    )
    new = load_new_scans(manifest, saved_recipe(trained), [])
    np.testing.assert_array_equal(new.X, trained.X[[5]])
    np.testing.assert_array_equal(new.space.affine, trained.space.affine)
    assert new.ids == ["s0"] and np.isnan(new.y).all() and not new.findings


def test_a_lesion_beyond_the_training_box_keeps_its_whole_norm(tmp_path):
    recipe = saved_recipe(load_cohort(volume_study(tmp_path, lesions(6), kind="lesion")))
    mask = lesions(1)[0]
    mask[15:17, 10:16, 10:13] = 1
    new = load_new_scans(volume_study(tmp_path / "new", [mask], kind="lesion"), recipe, [])
    assert new.X.max() == pytest.approx(1 / np.sqrt(12 + 36))
    assert problems(new) == {"outlying-scan"}


def test_new_volumes_of_another_kind_or_space_are_refused(tmp_path):
    recipe, new = saved_recipe(load_cohort(volume_study(tmp_path, heads(4)))), tmp_path / "new"
    native = from_matvec(np.eye(3) * 8, [-88, -104, -84])
    assert '"intensity"' in refusal(volume_study(new, lesions(1), kind="lesion"), load_new_scans, recipe, [])
    assert "in MNI space" in refusal(
        volume_study(new, heads(1), lambda p, d: save_nifti(p, d, native)), load_new_scans, recipe, []
    )
    assert "trained on volumes" in refusal(matrix_study(new, counts(1)), load_new_scans, recipe, [])
    shifted = load_new_scans(volume_study(new, np.roll(heads(1), 2, axis=1)), recipe, [])
    assert finding(shifted, "unregistered").severity == "error"


def test_new_matrices_follow_the_model_s_atlas_and_transform(tmp_path):
    matrices, new = structural(12, "dk84-mrtrix"), tmp_path / "new"
    trained = load_cohort(matrix_study(tmp_path, matrices, atlas="dk84-mrtrix", transform="log"))
    recipe = saved_recipe(trained)
    same = load_new_scans(
        matrix_study(new, matrices[:1], participants=NO_TABLE, atlas="dk84-mrtrix"), recipe, []
    )
    np.testing.assert_array_equal(same.X, trained.X[:1])
    assert not problems(same)
    for atlas in ("dk84-freesurfer", "none"):
        assert "dk84-mrtrix" in refusal(
            matrix_study(new, matrices[:1], atlas=atlas), load_new_scans, recipe, []
        )
    assert "is 68×68" in refusal(
        matrix_study(new, counts(1, 68), atlas="dk84-mrtrix"), load_new_scans, recipe, []
    )
    other = load_new_scans(
        matrix_study(new, structural(1, "dk84-freesurfer") * 50, atlas="dk84-mrtrix"), recipe, []
    )
    assert problems(other) == {"region-order", "outlying-scan", "outlying-size"}


def test_new_views_are_put_in_the_model_s_order(tmp_path):
    matrix_study(tmp_path, counts(2, seed=1), suffix=".txt")
    views = {"a": "scans/{id}.csv", "b": "scans/{id}.txt"}
    trained = load_cohort(matrix_study(tmp_path, counts(2), files=views))
    swapped = matrix_study(tmp_path, counts(2), files=dict(reversed(views.items())))
    np.testing.assert_array_equal(load_new_scans(swapped, trained.recipe, []).X, trained.X)
    assert "trained on a, b" in refusal(matrix_study(tmp_path, counts(2)), load_new_scans, trained.recipe, [])


def test_new_people_need_the_model_s_confounds_and_no_target(tmp_path):
    table = "id,sex,age,score\na,F,60,1\nb,M,70,2\n"
    recipe = saved_recipe(load_cohort(table_study(tmp_path, table, "ab", confounds=["sex", "age"])))
    new = load_new_scans(table_study(tmp_path, "id,Sex,age\na,m,89+\nb,f,\n", "ab"), recipe, ["sex", "age"])
    assert new.confounds.to_dict("list") == {"sex": ["M"], "age": [89]}
    assert 'no column "age"' in refusal(
        table_study(tmp_path, "id,sex\na,M\n", "a"), load_new_scans, recipe, ["sex", "age"]
    )


def test_a_damaged_or_newer_recipe_gets_a_message(tmp_path):
    text = load_cohort(volume_study(tmp_path, heads(2))).recipe.to_json()
    content = json.loads(text)
    with pytest.raises(InputError, match="Upgrade"):
        Recipe.from_json(json.dumps({**content, "version": 3}))
    huge = {**content, "scans": {**content["scans"], "stop": [10**6] * 3}}
    ragged = {**content, "typical": {**content["typical"], "sketch": [[1.0], [2.0, 3.0]]}}
    for broken in (text[:-9], "[]", json.dumps(huge), json.dumps(ragged)):
        with pytest.raises(InputError, match="damaged"):
            Recipe.from_json(broken)
