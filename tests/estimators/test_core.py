"""The core procedure against planted signals, and against scores that have no place."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from surfimaging import SURFRegressor
from surfimaging.estimators.fitter import fit_models
from surfimaging.estimators.lesion_scaling import prefers_load
from surfimaging.estimators.scan_model import Targets
from surfimaging.estimators.settings import FitSettings
from surfimaging.pathway import pack_core, unpack_core
from surfimaging.simulate.connectomes import correlated_connectomes, edge_deviations
from surfimaging.solvers.core import search
from surfimaging.solvers.data.centring import Reader
from surfimaging.tensor import CompactTensor

VOXEL, SHAPE, SITE = 5.0, (18, 20, 16), np.array([6, 11, 8])
VOXELS = np.moveaxis(np.indices(SHAPE), 0, -1)
FROM_SITE = VOXEL * np.linalg.norm(VOXELS - SITE, axis=-1)


def core(X, y, groups=None, **options):
    return SURFRegressor(procedure="core", **options).fit(X, y, groups=groups)


def members(pathway):
    return [np.flatnonzero(chances > 0.8).tolist() for chances in pathway.probabilities]


def z_scored(values):
    return (values - values.mean()) / values.std()


def lesions(people, rng):
    centres = rng.uniform(3, np.array(SHAPE) - 4, (people, 1, 1, 1, 3))
    radii = np.exp(rng.uniform(0.4, 1.8, (people, 1, 1, 1)))
    return (np.linalg.norm(VOXELS - centres, axis=-1) <= radii).astype(np.float32)


def unit_norm(masks):
    return masks / np.sqrt(masks.sum(axis=(1, 2, 3), keepdims=True))


@pytest.fixture(scope="module")
def planted():
    return correlated_connectomes(400, 40, r2=0.6, seed=3)


@pytest.fixture(scope="module")
def stroke():
    rng = np.random.default_rng(0)
    masks = lesions(300, rng)
    load, size = masks[:, FROM_SITE <= 10].sum(axis=1), masks.sum(axis=(1, 2, 3))
    return masks, z_scored(load) + 0.5 * z_scored(size) + rng.standard_normal(300)


def test_two_planted_blocks_are_the_two_pathways(planted):
    model = core(planted.X, planted.y)
    assert [pathway.focal for pathway in model.pathways_] == [True, True]
    np.testing.assert_array_equal(np.sign(model.weights_ + model.weights_.T), np.sign(planted.coef))
    np.testing.assert_allclose(model.weights_, sum(pathway.dense() for pathway in model.pathways_))
    np.testing.assert_allclose(
        model.predict(planted.X), np.tensordot(planted.X, model.coef_) + model.intercept_
    )
    assert model.score(planted.X, planted.y) == pytest.approx(0.6, abs=0.05)
    chances = sum(pathway.probability_map(symmetric=True) for pathway in model.pathways_)
    np.testing.assert_array_equal(chances > 0.8, planted.coef != 0)


def test_a_seed_fixes_the_result_and_another_names_the_same_regions(planted):
    first, again, other = (
        core(planted.X, planted.y, random_state=seed, n_jobs=jobs) for seed, jobs in [(0, 1), (0, 2), (1, 1)]
    )
    np.testing.assert_array_equal(first.coef_, again.coef_)
    assert [members(each) for each in first.pathways_] == [members(each) for each in other.pathways_]


def test_max_pathways_limits_them(planted):
    assert len(core(planted.X, planted.y, max_pathways=1).pathways_) == 1


def test_pathways_survive_packing_and_pickling(planted, stroke):
    for model in (core(planted.X, planted.y), core(*stroke, scaling="global", voxel_size=VOXEL)):
        shape = model.coef_.shape
        for copies in (
            unpack_core(pack_core(model.pathways_, shape), shape),
            pickle.loads(pickle.dumps(model)).pathways_,
        ):
            for copy, pathway in zip(copies, model.pathways_, strict=True):
                np.testing.assert_array_equal(copy.dense(), pathway.dense())
                np.testing.assert_array_equal(copy.probability_map(), pathway.probability_map())
                assert (copy.focal, copy.p_value) == (pathway.focal, pathway.p_value)


def test_the_view_that_holds_the_signal_is_named(planted):
    other = 100 * edge_deviations(400, 40, np.random.default_rng(0))
    model = core(np.stack([other, planted.X], axis=-1), planted.y)
    assert [members(pathway)[2] for pathway in model.pathways_] == [[1], [1]]


@pytest.mark.parametrize("modes", [(30,), (12, 9), (7, 6, 8), (5, 6, 4, 5)])
def test_a_block_is_found_in_a_tensor_of_any_order(modes):
    rng = np.random.default_rng(len(modes))
    X, block = rng.standard_normal((250, *modes)), (slice(None), *[slice(1, 3)] * len(modes))
    y = -z_scored(X[block].reshape(250, -1).sum(axis=1)) + 0.7 * rng.standard_normal(250)
    (pathway,) = core(X, y).pathways_
    assert members(pathway) == [[1, 2]] * len(modes)
    assert pathway.dense().max() == 0 > pathway.dense().min()


@settings(max_examples=20)
@given(
    st.lists(st.integers(1, 5), min_size=1, max_size=3), st.integers(2, 40), st.integers(0, 99), st.booleans()
)
def test_any_small_input_gives_pathways_of_one_sign(modes, people, seed, binary):
    rng = np.random.default_rng(seed)
    X = rng.random((people, *modes))
    X = (X > 0.7).astype(float) if binary else X
    y = X.reshape(people, -1)[:, 0] + rng.choice([0, 0.1]) * rng.standard_normal(people)
    model = core(X, y, scaling="global" if binary else "feature")
    assert np.isfinite(model.predict(X)).all()
    for pathway in model.pathways_:
        assert (pathway.sign * pathway.dense() >= 0).all()
        assert all(((chances >= 0) & (chances <= 1)).all() for chances in pathway.probabilities)


def test_noise_rarely_gives_a_pathway_though_it_is_skewed_and_edges_are_rare():
    rng = np.random.default_rng(0)
    X = np.maximum(edge_deviations(80, 16, rng) - 1.8, 0)
    assert sum(bool(core(X, rng.lognormal(size=80)).pathways_) for _ in range(40)) <= 4


def test_repeated_scans_of_a_person_do_not_make_noise_a_pathway():
    rng = np.random.default_rng(0)
    X = np.repeat(edge_deviations(40, 16, rng), 3, axis=0) + 0.1 * edge_deviations(120, 16, rng)
    groups, scores = np.repeat(np.arange(40), 3), np.repeat(rng.standard_normal((20, 40)), 3, axis=1)
    assert sum(bool(core(X, y, groups).pathways_) for y in scores) <= 2


def test_a_diffuse_signal_has_small_peaks_that_are_not_focal():
    rng, pathways = np.random.default_rng(0), []
    X = edge_deviations(400, 24, rng)
    for _ in range(6):
        model = core(X, z_scored(np.tensordot(X, rng.standard_normal((24, 24)))) + rng.standard_normal(400))
        assert np.count_nonzero(model.weights_) <= 0.05 * 24 * 23 / 2
        pathways += model.pathways_
    assert len(pathways) >= 6
    assert sum(pathway.focal for pathway in pathways) <= 1


def test_what_a_confound_explains_is_no_pathway(planted):
    age = np.tensordot(planted.X, np.maximum(planted.coef, 0))[:, None]
    fits = fit_models(
        planted.X, planted.y, np.arange(400), settings=FitSettings(), nuisance=age, models=["core"]
    )
    np.testing.assert_array_equal(
        np.sign(fits["core"].coef + fits["core"].coef.T), np.minimum(np.sign(planted.coef), 0)
    )


def test_a_cohort_too_large_to_whiten_gives_the_same_pathways(planted, monkeypatch):
    whole = core(planted.X, planted.y)
    monkeypatch.setattr(search, "MOST_WHITENED", 350)
    np.testing.assert_array_equal(core(planted.X, planted.y).weights_ != 0, whole.weights_ != 0)


@pytest.mark.parametrize("prepare", [np.asarray, unit_norm])
def test_a_lesion_site_is_one_blob_however_the_masks_are_scaled(stroke, prepare):
    masks, y = stroke
    model = core(prepare(masks), y, scaling="global", voxel_size=VOXEL)
    (pathway,) = model.pathways_
    assert (pathway.focal, pathway.sign) == (True, 1)
    assert FROM_SITE.flat[model.weights_.argmax()] <= 8
    assert model.weights_[FROM_SITE <= 20].sum() > 0.9 * model.weights_.sum()
    assert (
        pathway.probability_map()[tuple(SITE)] > 0.9 > 0.01 > pathway.probability_map()[FROM_SITE > 30].max()
    )


def test_a_store_gives_the_pathways_of_an_array(stroke):
    masks, y = stroke
    store = CompactTensor(np.ascontiguousarray(np.moveaxis(masks, 0, -1), np.uint8), np.ones(300, np.float32))
    weights = [core(X, y, scaling="global", voxel_size=VOXEL).weights_ for X in (masks, store)]
    np.testing.assert_allclose(*weights, rtol=1e-3, atol=1e-9)


def test_no_pathway_has_weight_where_few_have_a_lesion(stroke):
    masks, y = stroke
    settings = FitSettings(scaling="global", voxel_size=VOXEL)
    model = fit_models(masks, y, np.arange(300), settings=settings, models=["core"])["core"]
    np.testing.assert_array_equal(model.feature_scale != 0, masks.sum(axis=0) >= 10)


@pytest.mark.parametrize("harm", [np.asarray, np.sqrt, np.log])
def test_lesion_size_alone_has_no_place_and_is_still_predicted(stroke, harm):
    masks, rng = stroke[0], np.random.default_rng(1)
    size = masks.sum(axis=(1, 2, 3))
    y = 2 * z_scored(harm(size)) + rng.standard_normal(300) * np.sqrt(size / size.mean())
    model = core(masks, y, scaling="global", voxel_size=VOXEL)
    assert model.pathways_ == []
    np.testing.assert_allclose(model.predict(masks), np.polyval(np.polyfit(size, y, 1), size), atol=1e-3)


def test_the_scaling_of_masks_follows_the_truth(stroke):
    masks, by_load = stroke
    scaled, settings = unit_norm(masks), FitSettings(scaling="global", voxel_size=VOXEL)
    by_share = z_scored(scaled[:, FROM_SITE <= 20].sum(axis=1)) + np.random.default_rng(0).standard_normal(
        300
    )
    choices = [
        prefers_load(Reader(scaled, np.arange(300)), Targets(y), settings) for y in (by_load, by_share)
    ]
    assert choices == [True, False]


@pytest.mark.parametrize("order", [2, 3])
def test_an_image_gives_a_blob_for_a_place_and_none_for_its_brightness(order):
    rng, distances = np.random.default_rng(0), FROM_SITE if order == 3 else FROM_SITE[..., SITE[2]]
    noise = ndimage.gaussian_filter(rng.standard_normal((150, *distances.shape)), (0, *[1] * order))
    brightness = rng.standard_normal(150)
    X = 10 + noise + 0.3 * brightness.reshape(-1, *[1] * order)
    assert core(X, brightness + 0.5 * rng.standard_normal(150), voxel_size=VOXEL).pathways_ == []
    y = brightness - z_scored(noise[:, distances <= 10].sum(axis=1)) + 0.5 * rng.standard_normal(150)
    (pathway,) = core(X, y, voxel_size=VOXEL).pathways_
    assert distances.flat[pathway.dense().argmin()] <= 8


@pytest.mark.parametrize("seed", range(3))
def test_a_hub_whose_edges_all_follow_the_score_is_named(seed):
    rng = np.random.default_rng(seed)
    X, y = edge_deviations(48, 60, rng), rng.standard_normal(48)
    X[:, 7] += 1.5 * y[:, None] * (np.arange(60) != 7)
    X[:, :, 7] = X[:, 7]
    first = core(X, y).pathways_[0]
    assert sum(first.probabilities)[7] > 0.8
