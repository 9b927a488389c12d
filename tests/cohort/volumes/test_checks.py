"""Alarms that must name the right cause, and sound cohorts that must raise none."""

import numpy as np
import pytest
from nibabel.affines import from_matvec
from scipy import ndimage

from surfimaging.cohort.load import load_cohort, load_new_scans
from surfimaging.cohort.recipe import Recipe
from tests.cohort.volumes.test_forms import LAS_8MM
from tests.cohort.writers import (
    MNI_8MM,
    MNI_SHAPE,
    finding,
    heads,
    lesions,
    on_grid,
    problems,
    save_nifti,
    volume_study,
)

BRAIN = heads(1)[0] > 0


def fields(n, seed=0):
    noise = ndimage.gaussian_filter(
        np.random.default_rng(seed).normal(size=(n, *MNI_SHAPE)), (0, 1.5, 1.5, 1.5)
    )
    return noise / noise.std()


def contrasts(n_positive, n=12):
    """The positive ones are bright at the front."""
    maps = fields(n)
    maps[:n_positive] = np.abs(maps[:n_positive]) + 8 * (np.indices(MNI_SHAPE)[1] > 17)
    return maps


@pytest.mark.parametrize("n_positive", [0, 1, 6, 11])
@pytest.mark.parametrize("background", [0, np.nan, None])
def test_contrasts_are_registered_whatever_their_sign(tmp_path, n_positive, background):
    maps = contrasts(n_positive) if background is None else np.where(BRAIN, contrasts(n_positive), background)
    manifest = volume_study(tmp_path, maps, suffix=".nii", normalise=False)
    cohort = load_cohort(manifest)
    assert "unregistered" not in problems(cohort)
    assert "unregistered" not in problems(load_new_scans([tmp_path / "s0.nii"], cohort.recipe, ()))


@pytest.mark.parametrize("stray", [0, 5])
def test_a_shifted_contrast_is_still_named(tmp_path, stray):
    maps = contrasts(1) * BRAIN
    maps[stray] = np.roll(maps[stray], 2, axis=2)
    message = finding(load_cohort(volume_study(tmp_path, maps)), "unregistered").message
    assert f"head: s{stray} (" in message and message.count("centre") == 1


def test_thresholded_maps_are_not_called_unregistered(tmp_path):
    maps = fields(12) * BRAIN
    cohort = load_cohort(volume_study(tmp_path, maps * (np.abs(maps) > 1.8), normalise=False))
    assert not problems(cohort) and finding(cohort, "no-outline").severity == "note"


def test_smoothed_masks_read_as_intensities_are_pointed_out(tmp_path):
    masks = np.array([np.roll(mask, (m % 3 * 5, m // 3 * 2), (0, 1)) for m, mask in enumerate(lesions(12))])
    smoothed = ndimage.gaussian_filter(masks.astype(float), (0, 0.6, 0.6, 0.6))
    cohort = load_cohort(volume_study(tmp_path, smoothed))
    assert 'kind = "lesion"' in finding(cohort, "no-outline").message
    assert "unregistered" not in problems(cohort)


def test_an_old_stroke_is_no_failed_scan(tmp_path):
    scans = heads(12) * (1 + 0.15 * fields(12))
    scans[4, 4:10, 13:21, 8:15] *= 0.2
    assert not problems(load_cohort(volume_study(tmp_path, scans)))


@pytest.mark.parametrize(("kind", "make"), [("lesion", lesions), ("intensity", heads)])
@pytest.mark.parametrize(
    ("usual", "reset"),
    [
        (LAS_8MM, np.diag([8, 8, 8, 1])),
        (LAS_8MM, from_matvec(np.eye(3) * 8, [-88, -104, -84])),
        (MNI_8MM, from_matvec(np.diag([-8, -8, 8]), [0, 0, 0])),
        (LAS_8MM, np.eye(4)),
    ],
)
def test_a_reset_header_is_said_to_mirror_the_scan(tmp_path, kind, make, usual, reset):
    scans = make(6)
    manifest = volume_study(tmp_path, scans, lambda path, data: save_nifti(path, data, usual), kind=kind)
    save_nifti(tmp_path / "s2.nii.gz", scans[2], reset)
    mirrored = finding(load_cohort(manifest), "left-right")
    assert mirrored.severity == "error" and "headers of s2 mirror" in mirrored.message


def test_a_scan_rightly_stored_the_other_way_is_not_mirrored(tmp_path):
    masks = lesions(6)
    manifest = volume_study(tmp_path, masks, kind="lesion")
    save_nifti(tmp_path / "s2.nii.gz", masks[2][::-1], from_matvec(np.eye(3), [1, 0, 0]) @ LAS_8MM)
    assert not problems(load_cohort(manifest))


@pytest.mark.parametrize("storage", ["memory", "disk"])
def test_a_lesion_outside_the_mask_is_told_from_an_empty_file(tmp_path, storage):
    masks = lesions(6)
    masks[1], masks[4] = np.roll(masks[1], 10, axis=1), 0
    save_nifti(tmp_path / "back.nii", (np.indices(MNI_SHAPE)[1] < 17).astype(np.uint8))
    manifest = volume_study(tmp_path, masks, kind="lesion", mask="back.nii", voxel_size=16)
    cohort = load_cohort(manifest, storage=storage, cache=tmp_path / "cache")
    assert "lesions of s1 lie wholly outside" in finding(cohort, "outside-mask").message
    assert "masks of s4 are empty" in finding(cohort, "empty-scan").message


@pytest.mark.parametrize("kind", ["lesion", "intensity"])
def test_a_scan_saved_again_with_small_changes_is_a_near_copy(tmp_path, kind):
    scans = (fields(20) > 0.8) * BRAIN * 1.0 if kind == "lesion" else (10 + fields(20)) * BRAIN
    assert "near-duplicate" not in problems(load_cohort(volume_study(tmp_path, scans, kind=kind)))
    scans[13] = scans[2] if kind == "lesion" else (scans[2] * 20).round()
    scans[13, *np.argwhere(scans[2])[:3].T] = 0
    assert (
        "s2 ≈ s13" in finding(load_cohort(volume_study(tmp_path, scans, kind=kind)), "near-duplicate").message
    )


@pytest.mark.parametrize(("normalise", "chosen"), [(None, True), (True, False), (False, False)])
def test_normalise_decides_the_scale_of_lesions(tmp_path, normalise, chosen):
    masks = lesions(8)
    manifest = volume_study(tmp_path, masks * np.uint8(255), kind="lesion", normalise=normalise)
    cohort, norms = load_cohort(manifest), np.sqrt(masks.sum(axis=(1, 2, 3), keepdims=True))
    np.testing.assert_allclose(on_grid(cohort), masks if normalise is False else masks / norms, rtol=1e-6)
    assert cohort.choose_scaling == chosen
    recipe = Recipe.from_json(cohort.recipe.to_json())
    np.testing.assert_array_equal(load_new_scans([tmp_path / "s7.nii.gz"], recipe, ()).X[0], cohort.X[7])


def test_a_lesion_model_of_version_1_keeps_unit_norm_whatever_it_says(tmp_path):
    manifest = volume_study(tmp_path, lesions(3), kind="lesion", normalise=False)
    released = load_cohort(manifest).recipe.to_json().replace(',"raw_masks":true', "")
    assert np.linalg.norm(load_new_scans(manifest, Recipe.from_json(released), ()).X[0]) == pytest.approx(1)
