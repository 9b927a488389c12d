import numpy as np

from surfimaging.atlas.labels import LabelVolume, builtin_labels
from surfimaging.atlas.regions import builtin_atlas, numbered_atlas
from surfimaging.atlas.space import ConnectomeSpace
from surfimaging.atlas.surface import cortex_pictures, picture_ids, slice_pictures

ATLAS = builtin_atlas("dk84-mrtrix")


def as_a_users_volume():
    places = builtin_labels()
    rows = np.array([ATLAS.names.index(name) + 1 if name in ATLAS.names else 0 for name in places.names])
    volume = LabelVolume("own.nii", rows[places.codes], places.affine, (), ())
    return ConnectomeSpace(numbered_atlas(84), (), volume)


def test_a_volume_paints_the_cortex_as_the_labels_of_the_surface_do():
    drawn, sampled = cortex_pictures(ConnectomeSpace(ATLAS)), cortex_pictures(as_a_users_volume())
    for view, picture in drawn.items():
        ids = np.array([0, *ATLAS.freesurfer_ids])[sampled[view].ids]
        assert (ids == picture.ids)[picture.ids > 0].mean() > 0.75
        assert not ids[picture.ids == 0].any()


def test_only_deep_regions_get_a_slice_and_the_left_is_on_the_left():
    own, putamen, precuneus = as_a_users_volume(), 37, 23
    assert (ATLAS.names[putamen], ATLAS.names[precuneus]) == ("Left-Putamen", "ctx-lh-precuneus")
    assert not slice_pictures(own, [precuneus])
    assert not slice_pictures(ConnectomeSpace(ATLAS), [precuneus])
    (picture,) = slice_pictures(own, [precuneus, putamen]).values()
    columns = np.nonzero(picture.ids == picture_ids(own)[putamen])[1]
    assert 0 < columns.max() < picture.ids.shape[1] / 2
    assert picture_ids(ConnectomeSpace(numbered_atlas(84))) is None
