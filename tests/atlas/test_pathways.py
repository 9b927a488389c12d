import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nibabel.affines import from_matvec

from surfimaging.atlas.blobs import describe_blob
from surfimaging.atlas.labels import LabelVolume
from surfimaging.atlas.pathways import (
    core_edge_table,
    core_region_table,
    edge_table,
    oriented_factors,
    pathway_weights,
    region_table,
)
from surfimaging.atlas.regions import builtin_atlas, numbered_atlas
from surfimaging.atlas.space import ConnectomeSpace, VolumeSpace
from surfimaging.pathway import CorePathway


def spikes(length, entries):
    vector = np.zeros(length)
    vector[list(entries)] = list(entries.values())
    return vector


def test_an_edge_appears_once_with_its_summed_weight_and_its_frequency():
    space, mask = ConnectomeSpace(numbered_atlas(4)), np.ones((4, 4), bool)
    mask[1, 3] = mask[3, 1] = False
    term = (8.0, [spikes(4, {0: 0.75, 1: 0.25}), spikes(4, {0: 0.5, 1: 0.25, 3: -0.25})])
    selections = np.zeros((4, 4, 4), bool)
    selections[:2, 0, 1] = selections[2, 1, 0] = True

    edges = edge_table(space, [term], mask, selections)
    assert edges[["region_a", "region_b", "weight", "stability"]].to_numpy().tolist() == [
        ["Region 1", "Region 2", 2.5, 0.75],
        ["Region 1", "Region 4", -1.5, 0.0],
    ]
    regions = region_table(space, [term], mask, selections)
    assert regions[["region", "weight", "set", "stability"]].to_numpy().tolist() == [
        ["Region 1", 1.0, "A and B", 0.75 * 2.5 / 4],
        ["Region 2", 2.5, "A and B", 0.75],
        ["Region 4", -1.5, "B", 0.0],
    ]


@given(st.integers(0, 10_000))
def test_the_edge_table_scores_a_scan_as_the_factors_do(seed):
    rng = np.random.default_rng(seed)
    space = ConnectomeSpace(numbered_atlas(6), ("fact", "rk2"))
    factors = [rng.normal(size=n) * (rng.random(n) < 0.7) for n in (6, 6, 2)]
    scan = rng.normal(size=(6, 6, 2))
    scan = (scan + scan.swapaxes(0, 1)) * (1 - np.eye(6))[..., None]
    edges = edge_table(space, [(2.0, factors)], scan != 0, np.zeros((1, 6, 6, 2), bool))
    score = sum(
        e.weight * scan[e.row_a - 1, e.row_b - 1, space.views.index(e.view)] for e in edges.itertuples()
    )
    assert score == pytest.approx(2 * np.einsum("ijk,i,j,k", scan, *factors))


@given(st.integers(0, 10_000))
def test_orienting_keeps_the_product_and_forgets_arbitrary_signs(seed):
    u, v, w = np.random.default_rng(seed).normal(size=(3, 5))
    oriented = oriented_factors([u, v, w])
    np.testing.assert_allclose(np.einsum("i,j,k", *oriented), np.einsum("i,j,k", u, v, w))
    np.testing.assert_array_equal(oriented_factors([-u, v, -w]), oriented)
    np.testing.assert_array_equal(oriented_factors([-u, -v, w]), oriented)


def test_a_volume_pathway_is_named_by_where_it_lies():
    space = VolumeSpace((46, 55, 46), from_matvec(4 * np.eye(3), [-90, -126, -72]), in_mni=True)
    term = (-3.0, [spikes(46, {16: 0.75, 29: 0.25}), spikes(55, {26: 1}), spikes(46, {14: 1})])
    mask = np.ones(space.shape, bool)
    table = region_table(space, [term], mask, mask[None])
    assert table[["label", "weight", "share", "peak_x", "peak_y", "peak_z"]].to_numpy().tolist() == [
        ["Left hippocampus", -2.25, 0.75, -26, -22, -16],
        ["Right hippocampus", -0.75, 0.25, 26, -22, -16],
    ]
    mask[:23] = False
    assert not pathway_weights(space, term, mask)[:23].any()
    assert list(region_table(space, [term], mask, mask[None])["region"]) == ["Right-Hippocampus"]
    assert region_table(space, [term], mask & False, mask[None]).empty
    assert region_table(VolumeSpace(space.shape, space.affine, False), [term], mask, mask[None]).empty


def test_without_pathways_the_tables_keep_their_header():
    space, mask = ConnectomeSpace(builtin_atlas("dk68")), np.ones((68, 68), bool)
    assert list(region_table(space, [], mask, mask[None]))[:4] == ["pathway", "region", "weight", "stability"]
    assert "stability" not in edge_table(space, [], mask, np.zeros((0, 68, 68), bool))


def test_core_tables_give_each_region_and_edge_its_probability():
    space, mask = ConnectomeSpace(numbered_atlas(5)), np.ones((5, 5), bool)
    factors = (spikes(5, {3: -1}), spikes(5, {0: 0.75, 4: 0.25}))
    chances = (spikes(5, {3: 0.9, 4: 0.1}), spikes(5, {0: 1, 4: 0.5, 1: 0.2}))
    pathway = CorePathway(4.0, factors, chances, True, 0.01, np.zeros((0, 5)))
    regions = core_region_table(space, [pathway], mask)
    assert regions[["pathway", "region", "weight", "probability"]].to_numpy().tolist() == [
        [1, "Region 4", -4, 0.9],
        [1, "Region 1", -3, 1],
        [1, "Region 5", -1, 0.6],
    ]
    edges = core_edge_table(space, [pathway], mask)
    assert edges[["row_a", "row_b", "weight", "probability"]].to_numpy().tolist() == [
        [1, 4, -3, 0.9],
        [4, 5, -1, 0.45],
    ]
    assert list(core_region_table(space, [], mask)) == list(regions)
    assert list(core_edge_table(space, [], mask)) == list(edges)


def blob_at(space, point, radius):
    """A Gaussian that falls to half at `radius` millimetres."""
    centre, radii = np.linalg.solve(space.affine, [*point, 1])[:3], radius / space.voxel_size
    factors = tuple(
        0.5 ** (((np.arange(n) - c) / r) ** 2) for n, c, r in zip(space.shape, centre, radii, strict=True)
    )
    return CorePathway(1.0, factors, factors, True, 0.01, np.array([[0.8, *centre, *radii]]))


def test_a_blob_has_a_peak_a_volume_and_a_place():
    space = VolumeSpace((91, 109, 91), from_matvec(2 * np.eye(3), [-90, -126, -72]), in_mni=True)
    pathway, mask = blob_at(space, (-26, 4, 0), 9), np.ones(space.shape, bool)
    blob = describe_blob(space, pathway, mask)
    assert (blob.peak, blob.place) == ((-26, 4, 0), "Left putamen")
    assert blob.volume_ml == pytest.approx(4 / 3 * np.pi * 0.9**3, rel=0.05)
    assert blob.where.startswith("in the left putamen")
    table = core_region_table(space, [pathway], mask).set_index("region")
    assert table.index[0] == "Left-Putamen"
    assert table.loc[["Left-Putamen", "Right-Putamen"], "probability"].tolist() == [0.8, 0]
    assert describe_blob(VolumeSpace(space.shape, space.affine, False), pathway, mask).place == ""


@given(st.integers(0, 10_000))
def test_a_users_labels_pool_a_volume_as_brute_force_does(seed):
    rng = np.random.default_rng(seed)
    codes, names = rng.integers(0, 4, (5, 6, 4)), ("Unknown", "a", "b", "c")
    flipped = LabelVolume("own.nii", codes[::-1], from_matvec(np.diag([-2, 2, 2]), [8, 0, 0]), names, names)
    space = VolumeSpace(codes.shape, np.diag([2.0, 2, 2, 1]), False, flipped)
    factors = [rng.normal(size=n) * (rng.random(n) < 0.8) for n in codes.shape]
    mask, selections = rng.random(codes.shape) < 0.8, rng.random((3, *codes.shape)) < 0.5
    weights = np.einsum("i,j,k", *factors) * mask
    table = region_table(space, [(1.0, factors)], mask, selections)
    assert set(table["region"]) == {names[code] for code in codes[weights != 0]}
    for row in table.itertuples():
        own = weights * (codes == names.index(row.region))
        assert row.weight == pytest.approx(own.sum())
        assert row.stability == pytest.approx(np.average(selections.mean(axis=0), weights=np.abs(own)))
        assert row.volume_ml == pytest.approx(np.count_nonzero(own) * 0.008)
        assert (
            np.abs(own[int(row.peak_x) // 2, int(row.peak_y) // 2, int(row.peak_z) // 2]) == np.abs(own).max()
        )
