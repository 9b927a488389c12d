"""Every way to store a volume gives the same tensor in the same place, or a message."""

import gzip
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surfimaging.cohort.load import load_cohort
from surfimaging.errors import InputError
from tests.cohort.damage import damaged, damages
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

LAS_8MM = MNI_8MM @ [[-1, 0, 0, 22], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]


def saver(kind=nib.Nifti1Image, dtype=np.float32, change=lambda data: data, affine=MNI_8MM):
    return lambda path, data: nib.save(kind(change(data).astype(dtype), affine), path)


def save_scaled(path, data):
    image = nib.Nifti1Image((data * 4 - 40).astype(np.int16), MNI_8MM)
    image.header.set_slope_inter(0.25, 10)
    nib.save(image, path)


def save_big_endian(path, data):
    header = nib.Nifti1Header(endianness=">")
    header.extensions.append(nib.nifti1.Nifti1Extension("comment", b"made by a test"))
    nib.save(nib.Nifti1Image(data.astype(np.float32), MNI_8MM, header), path)


def save_with_forms(sform, qform):
    def save(path, data):
        image = nib.Nifti1Image(data.astype(np.float32), MNI_8MM)
        image.set_sform(sform, code=0 if sform is None else 2)
        image.set_qform(qform, code=0 if qform is None else 1)
        nib.save(image, path)

    return save


def save_mislabelled(path, data):
    path.write_bytes(gzip.compress(nib.Nifti1Image(data.astype(np.float32), MNI_8MM).to_bytes()))


FORMS = {
    "nifti": (".nii", saver()),
    "gzip": (".nii.gz", saver(dtype=np.uint8)),
    "gzip without its suffix": (".nii", save_mislabelled),
    "mricron": (".voi", save_mislabelled),
    "las": (".nii", saver(change=lambda data: data[::-1], affine=LAS_8MM)),
    "rounding": (".nii", saver(affine=MNI_8MM + np.pad(np.full((3, 4), 1e-4), [(0, 1), (0, 0)]))),
    "qform only": (".nii", save_with_forms(None, MNI_8MM)),
    "one time point": (".nii", saver(change=lambda data: data[..., None])),
    "nan background": (
        ".nii",
        saver(dtype=np.float64, change=lambda data: np.where(data == 0, np.nan, data)),
    ),
    "scaled integers": (".nii", save_scaled),
    "big-endian": (".nii", save_big_endian),
    "nifti-2": (".nii", saver(nib.Nifti2Image)),
    "pair": (".hdr", saver(nib.Nifti1Pair, np.int16)),
    "pair by its voxels": (".img.gz", saver(nib.Nifti1Pair)),
    "spm analyze": (
        ".img",
        lambda path, data: nib.Spm2AnalyzeImage(data.astype(np.int16), MNI_8MM).to_filename(path),
    ),
    "mgz": (".mgz", saver(nib.MGHImage)),
    "mgh": (".mgh", saver(nib.MGHImage, np.int16, lambda data: data[::-1], LAS_8MM)),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("kind", "make"), [("intensity", heads), ("lesion", lesions)])
def test_every_form_loads_as_the_same_tensor(tmp_path, form, kind, make):
    suffix, save = FORMS[form]
    truth = make(2).astype(float)
    plain = load_cohort(volume_study(tmp_path / "plain", truth, kind=kind, normalise=False))
    cohort = load_cohort(volume_study(tmp_path / "form", truth, save, suffix, kind=kind, normalise=False))
    np.testing.assert_array_equal(cohort.X, plain.X)
    np.testing.assert_allclose(on_grid(cohort), truth, atol=truth.max() / 60_000)
    assert cohort.space.in_mni and not problems(cohort)


@given(
    axes=st.permutations(range(3)),
    flips=st.tuples(*[st.sampled_from([1, -1])] * 3),
    voxel_size=st.sampled_from([None, 12, 16]),
    seed=st.integers(0, 99),
)
def test_any_orientation_gives_the_same_tensor(axes, flips, voxel_size, seed):
    truth = heads(2, seed)
    with tempfile.TemporaryDirectory() as folder:
        manifest = volume_study(Path(folder), truth, suffix=".nii", voxel_size=voxel_size)
        plain = load_cohort(manifest)
        turned = nib.Nifti1Image(truth[0].astype(np.float32), MNI_8MM).as_reoriented(
            np.array([axes, flips]).T
        )
        nib.save(turned, Path(folder, "s0.nii"))
        cohort = load_cohort(manifest)
    np.testing.assert_array_equal(cohort.X, plain.X)
    np.testing.assert_array_equal(cohort.space.affine, plain.space.affine)
    assert "resampled" not in {each.code for each in cohort.findings}


@settings(max_examples=150)
@given(form=st.sampled_from(list(FORMS)), kind=st.sampled_from(["lesion", "intensity"]), damage=damages)
def test_a_damaged_image_is_read_or_refused_by_name(form, kind, damage):
    suffix, save = FORMS[form]
    with tempfile.TemporaryDirectory() as folder:
        manifest = volume_study(Path(folder), lesions(3).astype(float), save, suffix, kind=kind)
        victim = Path(folder, f"s0{suffix}")
        victim.write_bytes(damaged(victim.read_bytes(), damage))
        try:
            assert np.isfinite(load_cohort(manifest).X).all()
        except InputError as error:
            assert folder in str(error)


def test_masks_of_1_and_of_255_are_the_same_lesion(tmp_path):
    mask = lesions(1)[0]
    cohort = load_cohort(volume_study(tmp_path, [mask, mask * 255], kind="lesion", voxel_size=12))
    np.testing.assert_array_equal(cohort.X[0], cohort.X[1])
    assert np.linalg.norm(cohort.X[0]) == pytest.approx(1)
    assert cohort.scaling == "global"
    assert problems(cohort) == {"duplicate-scan"}


def test_qform_and_sform_that_disagree_need_the_manifest(tmp_path):
    save, truth = save_with_forms(MNI_8MM, LAS_8MM), lesions(2)
    doubt = finding(load_cohort(volume_study(tmp_path, truth, save, kind="lesion")), "left-right")
    assert (
        doubt.severity == "error"
        and "s0.nii.gz" in doubt.message
        and 'orientation = "sform"' in doubt.message
    )
    for orientation, expected in (("sform", truth), ("qform", truth[:, ::-1])):
        cohort = load_cohort(volume_study(tmp_path, truth, save, kind="lesion", orientation=orientation))
        np.testing.assert_array_equal(on_grid(cohort) > 0, expected)
        assert not problems(cohort)


@pytest.mark.parametrize(
    ("suffix", "save"),
    [
        (".nii", save_with_forms(None, None)),
        (".hdr", lambda path, data: nib.AnalyzeImage(data, MNI_8MM).to_filename(path)),
    ],
)
def test_an_image_without_orientation_needs_the_manifest(tmp_path, suffix, save):
    masks = lesions(2)  # at the start of the first axis
    doubt = finding(load_cohort(volume_study(tmp_path, masks, save, suffix, kind="lesion")), "left-right")
    assert doubt.severity == "error" and 'orientation = "LAS"' in doubt.message
    for orientation, side in (("RAS", -1), ("LAS", 1)):
        cohort = load_cohort(
            volume_study(tmp_path, masks, save, suffix, kind="lesion", orientation=orientation)
        )
        x = nib.affines.apply_affine(cohort.space.affine, np.argwhere(cohort.X[0]))[:, 0]
        assert (np.sign(x) == side).all() and "left-right" not in problems(cohort)


def claim_huge_grid(path):
    header = nib.Nifti1Header()
    header.set_data_shape((30_000,) * 3)
    path.write_bytes(gzip.compress(header.binaryblock + bytes(100)))


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[-6] ^= 1  # in the checksum
    path.write_bytes(content)


def dangle(path):
    path.unlink()
    path.symlink_to("../.git/annex/objects/MD5E-s1--0.nii.gz")


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: save_nifti(path, np.ones((4, 4, 4, 9))), "is a 4D series (4×4×4×9)"),
        (lambda path: save_nifti(path, np.ones((4, 4))), "not a 3D volume"),
        (lambda path: save_nifti(path, np.full((4, 4, 4), np.inf)), "infinite"),
        (lambda path: path.write_bytes(path.read_bytes()[:-2000]), "cut off"),
        (flip_a_bit, "damaged"),
        (lambda path: path.write_bytes(b""), "is empty"),
        (
            lambda path: path.write_text("version https://git-lfs.github.com/spec/v1\noid sha256:0\n"),
            "git lfs pull",
        ),
        (lambda path: path.write_text("/annex/objects/MD5E-s1--0.nii.gz\n"), "datalad get"),
        (dangle, "datalad get"),
        (lambda path: path.write_text("<html>Sign in</html>"), "not a NIfTI"),
        (lambda path: save_nifti(path, np.ones((4, 4, 4)), np.diag([8, 2e-4, 8, 1])), "damaged header"),
        (claim_huge_grid, "more than the limit of 134,217,728 voxels"),
    ],
    ids=range(12),
)
def test_a_bad_image_is_refused_with_its_cause(tmp_path, spoil, cause):
    manifest = volume_study(tmp_path, heads(3))
    spoil(tmp_path / "s1.nii.gz")
    [message] = refusal(manifest).splitlines()
    assert "s1.nii.gz" in message and cause in message


@pytest.mark.parametrize(
    ("suffix", "content", "name"),
    [
        (".nrrd", b"NRRD0004\ntype: float\ndimension: 3\n", "an NRRD image"),
        (".mif.gz", gzip.compress(b"mrtrix image\ndim: 2,2,2\n"), "an MRtrix3 image"),
        (".nii", bytes(128) + b"DICM" + bytes(400), "a DICOM file"),
        ("+tlrc.BRIK.gz", gzip.compress(bytes(4000)), "an AFNI dataset"),
        (".mnc", b"\x89HDF\r\n\x1a\n" + bytes(400), "a MINC image"),
    ],
    ids=range(5),
)
def test_a_format_that_is_not_read_is_named_and_not_called_damaged(tmp_path, suffix, content, name):
    message = refusal(volume_study(tmp_path, heads(1), lambda path, _: path.write_bytes(content), suffix))
    assert f"is {name}, which is not read" in message and "Convert" in message and "damaged" not in message


def test_a_pair_without_its_voxels_is_refused(tmp_path):
    manifest = volume_study(tmp_path, heads(2), FORMS["pair"][1], ".hdr")
    (tmp_path / "s1.img").unlink()
    assert "s1.img does not exist" in refusal(manifest)
