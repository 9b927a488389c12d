import numpy as np
import pytest
from nibabel.affines import from_matvec
from nilearn import datasets

from surfimaging.atlas.anatomy import REGIONS
from surfimaging.atlas.labels import anatomy_grid, mni_brain_mask

SHAPE = (46, 55, 46)
RAS = from_matvec(4 * np.eye(3), [-90, -126, -72])


def label_grid(shape, affine):
    ids = anatomy_grid(shape, affine)
    return np.where(np.isin(ids, list(REGIONS)), ids, 0)


@pytest.mark.parametrize(
    ("point", "freesurfer_id"),
    [
        ((-26, -20, -16), 17),  # left hippocampus
        ((26, 4, 0), 51),  # right putamen
        ((-38, 4, 0), 1035),  # left insula
        ((0, -26, -32), 16),  # pons
        ((26, -12, 32), 41),  # right centrum semiovale
        ((70, 70, 70), 0),
        ((500, 0, 0), 0),
    ],
)
def test_landmarks_have_their_names(point, freesurfer_id):
    assert anatomy_grid((1, 1, 1), from_matvec(np.eye(3), point)).item() == freesurfer_id


def test_a_coarse_grid_holds_every_region_and_nothing_else():
    assert set(np.unique(label_grid(SHAPE, RAS))) == {0, *REGIONS}


def test_a_mirrored_grid_gives_the_mirrored_array():
    las = from_matvec(np.diag([-4, 4, 4]), [90, -126, -72])
    np.testing.assert_array_equal(label_grid(SHAPE, las)[::-1], label_grid(SHAPE, RAS))


def test_mask_and_labels_cover_an_independent_template():
    template = datasets.load_mni152_brain_mask()
    theirs, ours = template.get_fdata() > 0, mni_brain_mask(template.shape, template.affine)
    assert 2 * (theirs & ours).sum() / (theirs.sum() + ours.sum()) > 0.93
    grey = datasets.load_mni152_gm_template().get_fdata() > 0.5
    assert (label_grid(template.shape, template.affine)[grey] > 0).mean() > 0.93
