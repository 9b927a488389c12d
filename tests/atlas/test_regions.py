import numpy as np
import pandas as pd
import pytest

from surfimaging.atlas.regions import (
    BUILT_IN_ATLASES,
    Atlas,
    builtin_atlas,
    desikan_ids,
    find_region,
    numbered_atlas,
)
from surfimaging.errors import InputError


@pytest.mark.parametrize("name", BUILT_IN_ATLASES)
def test_every_row_matches_the_reference_table(name, shared):
    table = pd.read_csv(shared / "formats" / "region_orders.tsv", sep="\t")
    expected = table.dropna(subset=name).sort_values(name)
    atlas = builtin_atlas(name)
    assert atlas.names == tuple(expected["name"])
    assert atlas.freesurfer_ids == tuple(expected["freesurfer_id"])
    np.testing.assert_allclose(atlas.coordinates, expected[["x", "y", "z"]], atol=0.1)


@pytest.mark.parametrize(
    ("name", "left", "right"),
    [("dk84-mrtrix", 40, 47), ("dk84-ventraldc", 39, 81), ("dk84-freesurfer", 6, 14)],
)
def test_the_hippocampus_has_another_row_in_each_order(name, left, right):
    labels = builtin_atlas(name).labels
    assert (labels[left - 1], labels[right - 1]) == ("Left hippocampus", "Right hippocampus")


@pytest.mark.parametrize("name", BUILT_IN_ATLASES)
def test_side_agrees_in_label_hemisphere_and_position(name):
    atlas = builtin_atlas(name)
    sides = ["L" if x < 0 else "R" for x in atlas.coordinates[:, 0]]
    assert list(atlas.hemispheres) == sides == [label[0] for label in atlas.labels]


def test_labels_spell_out_the_freesurfer_names():
    atlas = builtin_atlas("dk68")
    for name, label in zip(atlas.names, atlas.labels, strict=True):
        if "bankssts" not in name:
            assert name.split("-")[2] == "".join(label.split()[1:])


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("ctx-lh-bankssts", "ctx-lh-bankssts"),
        ("ctx_rh_insula ", "ctx-rh-insula"),
        ("lh.bankssts", "ctx-lh-bankssts"),
        ("precuneus_R", "ctx-rh-precuneus"),
        ("L.HI", "Left-Hippocampus"),
        ("R.PHIG", "ctx-rh-parahippocampal"),
        ("L.CER", "Left-Cerebellum-Cortex"),
        ("Left-Thalamus", "Left-Thalamus-Proper"),
        ("Right.Thalamus.Proper", "Right-Thalamus-Proper"),
        ("Right superior frontal", "ctx-rh-superiorfrontal"),
    ],
)
def test_names_are_found_as_tools_spell_them(text, name):
    atlas = builtin_atlas("dk84-mrtrix")
    assert atlas.names[find_region(text, atlas)] == name


@pytest.mark.parametrize("text", ["Hippocampus", "Left-VentralDC", "", "17", "ctx-lh-unknown"])
def test_a_name_without_a_side_or_a_row_is_not_guessed(text):
    assert find_region(text, builtin_atlas("dk84-mrtrix")) is None


def test_a_users_names_are_found_unless_ambiguous():
    names = ("Left Area 1.12", "Left Area 11.2", "Pons", "Pons")
    atlas = Atlas("own.tsv", names, names, ("",) * 4)
    assert find_region("area_11_2_lh", atlas) == 1
    assert find_region("Pons", atlas) is None


def test_a_users_table_is_desikan_killiany_only_with_the_whole_cortex():
    known = builtin_atlas("dk68")
    names = ("brainstem", *(name.removeprefix("ctx-") for name in reversed(known.names)))
    assert list(desikan_ids(Atlas("own.tsv", names, names, ()))) == [0, *reversed(known.freesurfer_ids)]
    assert desikan_ids(Atlas("own.tsv", names[:-1], names[:-1], ())) is None


def test_numbered_regions_count_from_one_and_have_no_place():
    atlas = numbered_atlas(3)
    assert atlas.labels == ("Region 1", "Region 2", "Region 3")
    assert atlas.coordinates is None


def test_an_unknown_atlas_lists_the_known():
    with pytest.raises(InputError, match="dk84-mrtrix"):
        builtin_atlas("dk84")
