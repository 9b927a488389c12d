import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nibabel.affines import from_matvec
from nilearn import datasets
from scipy import ndimage

from surfimaging.atlas.anatomy import REGIONS
from surfimaging.atlas.labels import LabelVolume, builtin_labels, mni_brain_mask

SHAPE = (46, 55, 46)
RAS = from_matvec(4 * np.eye(3), [-90, -126, -72])
PLACES = builtin_labels()
GREY = np.isin(PLACES.names, [region.name for region in REGIONS.values()])


@pytest.mark.parametrize(
    ("point", "phrase"),
    [
        ((-26, -20, -16), "the left hippocampus"),
        ((26, 4, 0), "the right putamen"),
        ((-10, -18, 8), "the left thalamus"),
        ((-38, 4, 0), "the left insula"),
        ((0, 50, 30), "superior frontal cortex"),
        ((0, -26, -32), "the brainstem"),
        ((6, 24, 8), "the corpus callosum"),
        ((26, -12, 32), "the right deep white matter"),
        ((-22, -14, 8), "the white matter between the left pallidum and thalamus (internal capsule)"),
        ((18, 10, 8), "the white matter between the right caudate and putamen (internal capsule)"),
        ((70, 70, 70), "outside the brain"),
        ((500, 0, 0), "outside the brain"),
    ],
)
def test_landmarks_have_their_names(point, phrase):
    assert PLACES.phrase(PLACES.at(np.array(point))).endswith(phrase)


def test_no_nucleus_touches_another_across_the_internal_capsule():
    above_commissure = PLACES.codes[..., round(-PLACES.affine[2, 3]) :]
    for side in ("Left", "Right"):
        thalamus, putamen, pallidum = (
            above_commissure == PLACES.names.index(f"{side}-{name}")
            for name in ("Thalamus-Proper", "Putamen", "Pallidum")
        )
        assert not (ndimage.binary_dilation(thalamus, iterations=2) & (putamen | pallidum)).any()


def test_every_place_has_its_own_name_and_lies_on_the_side_that_it_names():
    assert len(set(PLACES.names)) == len(set(PLACES.labels)) == len(PLACES.names)
    x = np.indices(PLACES.codes.shape)[0].ravel() + PLACES.affine[0, 3]
    centres = np.bincount(PLACES.codes.ravel(), x) / np.bincount(PLACES.codes.ravel())
    for label, centre in zip(PLACES.labels, centres, strict=True):
        assert not ("left" in label.lower() and centre > 0)
        assert not ("right" in label.lower() and centre < 0)


def test_a_coarse_grid_holds_every_region():
    assert set(np.flatnonzero(GREY)) <= set(PLACES.on_grid(SHAPE, RAS).ravel())


def test_a_mirrored_grid_gives_the_mirrored_array():
    las = from_matvec(np.diag([-4, 4, 4]), [90, -126, -72])
    np.testing.assert_array_equal(PLACES.on_grid(SHAPE, las)[::-1], PLACES.on_grid(SHAPE, RAS))


@given(st.integers(0, 10_000))
def test_a_tilted_grid_is_sampled_as_scipy_samples_it(seed):
    rng = np.random.default_rng(seed)
    volume = LabelVolume("own.nii", rng.integers(0, 9, (6, 7, 5)), np.eye(4), (), ())
    affine = from_matvec(np.eye(3) + rng.normal(0, 0.3, (3, 3)), rng.normal(size=3))
    shifted = affine + from_matvec(np.zeros((3, 3)), [1e-6] * 3) - np.diag([0, 0, 0, 1])  # as ties are broken
    expected = ndimage.affine_transform(volume.codes, shifted, order=0, mode="grid-constant")
    np.testing.assert_array_equal(volume.on_grid(expected.shape, affine), expected)


def test_mask_and_tissues_agree_with_the_template():
    template = datasets.load_mni152_brain_mask()
    theirs, ours = template.get_fdata() > 0, mni_brain_mask(template.shape, template.affine)
    assert 2 * (theirs & ours).sum() / (theirs.sum() + ours.sum()) > 0.93
    named_grey = GREY[PLACES.on_grid(template.shape, template.affine)]
    assert named_grey[datasets.load_mni152_gm_template().get_fdata() > 0.5].mean() > 0.93
    assert named_grey[datasets.load_mni152_wm_template().get_fdata() > 0.5].mean() < 0.05
