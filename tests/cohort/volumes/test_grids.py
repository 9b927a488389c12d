"""Resampling, normalisation, the space, and the checks on where scans lie."""

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nibabel.affines import apply_affine, from_matvec
from nibabel.eulerangles import euler2mat

from surfimaging.cohort.load import load_cohort
from surfimaging.cohort.store.cropped_scans import Box, CroppedScan
from surfimaging.cohort.volumes.resampling import resample
from tests.cohort.writers import (
    MNI_8MM,
    finding,
    heads,
    lesions,
    on_grid,
    problems,
    refusal,
    save_nifti,
    volume_study,
)

MNI_4MM = MNI_8MM @ from_matvec(np.eye(3) / 2, [-0.25] * 3)


def finer(volume, factor=2):
    return np.kron(volume, np.ones((factor,) * 3, volume.dtype))


@given(
    old=st.tuples(*[st.integers(1, 4)] * 3),
    new=st.tuples(*[st.integers(1, 4)] * 3),
    shift=st.tuples(*[st.integers(0, 5)] * 3),
)
def test_resampling_is_the_mean_over_each_new_voxel(old, new, shift):
    """Voxels of whole millimetres: spread the image over a 1 mm grid, and average blocks of that."""
    values = np.random.default_rng(0).normal(size=(5, 4, 3))
    fine = CroppedScan.at(shift, np.kron(values, np.ones(old))).on(Box.whole((36, 24, 24)))
    truth = fine.reshape(-1, new[0], 24 // new[1], new[1], 24 // new[2], new[2]).mean(axis=(1, 3, 5))
    to_mm = [
        from_matvec(np.diag(size).astype(float), np.divide(size, 2) + corner)
        for size, corner in ((old, shift), (new, 0))
    ]
    result = resample(CroppedScan.at((0, 0, 0), values), np.linalg.solve(to_mm[1], to_mm[0]))
    np.testing.assert_allclose(result.on(Box.whole(truth.shape)), truth, atol=1e-5)


def test_a_tilted_grid_keeps_the_mass_and_its_place():
    mapping = from_matvec(euler2mat(0.3, 0.2, -0.1) / 2, [3, -2, 5])
    result = resample(CroppedScan.at((2, 3, 4), np.ones((16, 20, 12))), mapping)
    assert result.values.sum() == pytest.approx(16 * 20 * 12 / 8, rel=0.01)
    centre = np.indices(result.box.shape).reshape(3, -1) @ result.values.ravel() / result.values.sum()
    np.testing.assert_allclose(centre + result.box.start, apply_affine(mapping, [9.5, 12.5, 9.5]), atol=0.05)


def test_voxel_size_averages_and_keeps_world_coordinates(tmp_path):
    truth = heads(2)
    chequered = [finer(head) * (0.5 + np.indices(finer(head).shape).sum(axis=0) % 2) for head in truth]
    manifest = volume_study(
        tmp_path, chequered, lambda p, d: save_nifti(p, d, MNI_4MM), voxel_size=8, normalise=False
    )
    np.testing.assert_allclose(on_grid(load_cohort(manifest)), truth, atol=0.01)


@pytest.mark.parametrize(("kind", "make"), [("intensity", heads), ("lesion", lesions)])
def test_other_grids_in_one_space_are_resampled_and_reported(tmp_path, kind, make):
    truth = make(4)
    manifest = volume_study(tmp_path, truth, kind=kind)
    plain = load_cohort(manifest)
    save_nifti(tmp_path / "s0.nii.gz", finer(truth[0]), MNI_4MM)
    save_nifti(tmp_path / "s1.nii.gz", truth[1][2:, 1:], MNI_8MM @ from_matvec(np.eye(3), [2, 1, 0]))
    cohort = load_cohort(manifest)
    np.testing.assert_array_equal(on_grid(cohort), on_grid(plain))
    assert "s0, s1" in finding(cohort, "resampled").message and not problems(cohort)


def test_a_scan_s_values_depend_on_that_scan_alone(tmp_path):
    scans = heads(3)
    before = on_grid(load_cohort(volume_study(tmp_path, scans)))
    after = on_grid(load_cohort(volume_study(tmp_path, [scans[0], scans[1] * 1000, scans[2] + 40])))
    np.testing.assert_array_equal(after[0], before[0])
    np.testing.assert_allclose(after[1], before[1], atol=1e-4)
    np.testing.assert_allclose(before[0], scans[0] / scans[0][scans[0] > 0].mean(), atol=1e-4)


def test_the_tensor_is_cropped_to_what_anyone_uses(tmp_path):
    masks = lesions(6)
    cohort = load_cohort(volume_study(tmp_path, masks, kind="lesion"))
    assert cohort.space.shape == tuple(np.ptp(np.argwhere(masks.any(axis=0)), axis=0) + 1 + 2 * 2)
    np.testing.assert_array_equal(on_grid(cohort) > 0, masks)


def test_a_mask_on_another_grid_blanks_the_rest(tmp_path):
    scans, mask = heads(2), np.zeros((23, 27, 22), np.uint8)
    mask[:11] = 1
    save_nifti(tmp_path / "mask.nii", finer(mask), MNI_4MM)
    cohort = load_cohort(volume_study(tmp_path, scans, mask="mask.nii", normalise=False))
    np.testing.assert_allclose(on_grid(cohort), scans * mask, atol=0.01)
    assert "mask.nii" in cohort.checksums


def save_in(affine, code=2):
    def save(path, data):
        image = nib.Nifti1Image(data, affine)
        image.set_sform(affine, code)
        nib.save(image, path)

    return save


CENTRED = from_matvec(np.eye(3) * 8, [-88, -104, -84])


@pytest.mark.parametrize(
    ("affine", "code", "suffix", "space", "in_mni"),
    [
        (MNI_8MM, 2, ".nii", "auto", True),
        (CENTRED, 2, ".nii", "auto", False),
        (CENTRED, 4, ".nii", "auto", True),
        (MNI_8MM, 3, ".nii", "auto", False),
        (CENTRED, 2, "_space-MNI152NLin6Asym.nii", "auto", True),
        (MNI_8MM, 2, "_space-ACPC.nii", "auto", False),
        (CENTRED, 2, ".nii", "mni", True),
        (MNI_8MM, 4, ".nii", "other", False),
    ],
)
def test_mni_space_needs_evidence(tmp_path, affine, code, suffix, space, in_mni):
    cohort = load_cohort(volume_study(tmp_path, heads(2), save_in(affine, code), suffix, space=space))
    assert cohort.space.in_mni == in_mni
    assert problems(cohort) == ({"space"} if space == "auto" and not in_mni else set())


@pytest.mark.parametrize("how", ["voxels", "header", "size"])
def test_an_unregistered_head_is_named(tmp_path, how):
    scans = heads(12)
    manifest = volume_study(tmp_path, scans)
    assert not problems(load_cohort(manifest))
    affine = {
        "voxels": MNI_8MM,
        "header": from_matvec(euler2mat(0.2), [0, 18, 9]) @ MNI_8MM,
        "size": np.diag([0.8, 0.8, 0.8, 1]) @ MNI_8MM,
    }
    save_nifti(tmp_path / "s7.nii.gz", np.roll(scans[7], 2 * (how == "voxels"), axis=1), affine[how])
    stray = finding(load_cohort(manifest), "unregistered")
    assert stray.severity == "error" and "head: s7 (" in stray.message and stray.message.count("centre") == 1


def test_noise_in_the_air_is_not_taken_for_the_head(tmp_path):
    scans, rng = heads(10), np.random.default_rng(0)
    noisy = [scan + (scan == 0) * rng.rayleigh(1.5 * m, scan.shape) for m, scan in enumerate(scans)]
    cohort = load_cohort(volume_study(tmp_path, noisy))
    assert not problems(cohort)
    np.testing.assert_allclose(on_grid(cohort)[:, scans[0] > 0].mean(axis=1), 1, atol=0.01)


def test_lesions_in_native_space_are_named(tmp_path):
    masks = lesions(8)
    manifest = volume_study(tmp_path, masks, kind="lesion")
    save_nifti(tmp_path / "s3.nii.gz", masks[3], from_matvec(euler2mat(0.1)) @ MNI_8MM)
    assert "masks of s3 lie" in finding(load_cohort(manifest), "unregistered").message
    save_nifti(tmp_path / "s3.nii.gz", masks[3], from_matvec(np.eye(3), [0, 24, 0]) @ MNI_8MM)
    assert "masks of s3 lie" in finding(load_cohort(manifest), "unregistered").message
    save_nifti(tmp_path / "s3.nii.gz", masks[3][:, :-1], from_matvec(np.eye(3) * 7.5, [-85, -96, -80]))
    assert "masks of s3 lie" in finding(load_cohort(manifest), "unregistered").message
    save_nifti(tmp_path / "s3.nii.gz", masks[3][:12], from_matvec(np.eye(3) * 8, [500, 0, 0]))
    cohort = load_cohort(manifest)
    assert "lesions of s3 lie outside" in finding(cohort, "unregistered").message
    assert cohort.space.shape[0] < 23
    for m, mask in enumerate(masks):
        save_nifti(tmp_path / f"s{m}.nii.gz", mask, from_matvec(np.eye(3), [m * 0.7, 0, 0]) @ MNI_8MM)
    assert finding(load_cohort(manifest), "unregistered").severity == "error"


def test_odd_lesions_get_warnings(tmp_path):
    masks = lesions(6).astype(float)
    masks[0], masks[1], masks[2] = 0, np.roll(masks[1], -5, axis=0), 1 - masks[2]
    masks[3, 7, 9, 9], masks[4, 7, 9, 9] = 0.5, -0.01
    cohort = load_cohort(volume_study(tmp_path, masks, kind="lesion"))
    codes = ["empty-scan", "outside-brain", "outlying-size", "graded-lesion", "negative-lesion"]
    assert problems(cohort) == set(codes)
    for m, code in enumerate(codes):
        assert finding(cohort, code).severity == "warning" and f" s{m}" in finding(cohort, code).message
    assert not cohort.X[0].any() and cohort.X.min() == 0


@pytest.mark.parametrize(("length", "severity"), [(2, "warning"), (8, "error")])
def test_equal_lesions_stop_a_run_unless_they_are_tiny(tmp_path, length, severity):
    masks = lesions(3)
    masks[:2] = 0
    masks[:2, 6:8, 10 : 10 + length, 10:13] = 1
    copies = finding(load_cohort(volume_study(tmp_path, masks, kind="lesion")), "duplicate-scan")
    assert copies.severity == severity and "s0 = s1" in copies.message


def test_odd_heads_are_named(tmp_path):
    scans = heads(12)
    scans[0], scans[1] = 0, scans[2]
    scans[3] = (
        (scans[3] > 0) * np.random.default_rng(0).uniform(50, 400, scans[3].shape) * np.linspace(0.5, 2, 22)
    )
    cohort = load_cohort(volume_study(tmp_path, scans))
    assert "of s0 hold" in finding(cohort, "empty-scan").message
    assert "s1 = s2" in finding(cohort, "duplicate-scan").message
    assert ": s3 (" in finding(cohort, "outlying-scan").message


def test_a_grid_past_the_limit_is_refused(tmp_path):
    assert "more than the limit" in refusal(volume_study(tmp_path, heads(2), voxel_size=0.1))
