import numpy as np
import pytest
from scipy import ndimage

from surfimaging import SURFEnsembleRegressor, SURFRegressor
from surfimaging.solvers.data import standardise
from surfimaging.solvers.data.centring import Reader
from surfimaging.solvers.data.smoothing import bump_basis, look_like_volumes
from surfimaging.tensor import CompactTensor

SHAPE, CENTRES = (20, 22, 18), [(5, 6, 5), (14, 15, 12)]


@pytest.fixture(scope="module")
def cohort():
    """Smooth int16 images of 8 mm voxels, of which two blobs give the score."""
    random = np.random.default_rng(0)
    images = ndimage.gaussian_filter(random.normal(size=(200, *SHAPE)), (0, 1, 1, 1))
    X = np.round(500 + 400 * images).astype(np.int16)
    signal = sum(
        X[:, i - 1 : i + 2, j - 1 : j + 2, k - 1 : k + 2].mean(axis=(1, 2, 3)) for i, j, k in CENTRES
    )
    return X, signal + 0.4 * signal.std() * random.normal(size=200)


def stored(X, scale=1.0):
    return CompactTensor(np.ascontiguousarray(np.moveaxis(X, 0, -1)), np.full(len(X), scale, np.float32))


@pytest.mark.parametrize("scaling", ["feature", "global"])
def test_each_planted_site_is_a_blob_of_its_own(cohort, scaling):
    model = SURFRegressor(scaling=scaling, voxel_size=8).fit(*cohort)
    maps = [pathway.dense() for pathway in model.pathways_]
    peaks = sorted(np.unravel_index(each.argmax(), SHAPE) for each in maps[:2])
    assert np.abs(np.subtract(peaks, CENTRES)).max() <= 1
    assert all(ndimage.label(each != 0)[1] == 1 for each in maps)
    np.testing.assert_allclose(model.weights_, sum(maps), atol=1e-12)
    assert model.score(*cohort) > 0.7


def test_a_bump_has_the_width_asked_for():
    bump = bump_basis(101, fwhm=20.0)[:, 3]
    assert np.count_nonzero(bump >= bump.max() / 2) == pytest.approx(20, abs=1)
    level = bump_basis(101, fwhm=20.0).sum(axis=1)[20:-20]
    assert np.ptp(level) < 0.1 * level.mean()


def test_mirroring_the_scans_mirrors_the_model(cohort):
    X, y = cohort
    plain, mirrored = (SURFRegressor(voxel_size=8).fit(scans, y).coef_ for scans in (X, X[:, ::-1]))
    np.testing.assert_allclose(mirrored[::-1], plain, atol=1e-3 * np.abs(plain).max())


def test_volumes_are_recognised_without_a_voxel_size(cohort):
    X, y = cohort
    everyone, random = np.arange(len(y)), np.random.default_rng(0)
    square = X[:, :18, :18].astype(np.float32)
    assert look_like_volumes(Reader(square, everyone))
    assert not look_like_volumes(Reader(random.normal(size=X.shape), everyone))
    assert not look_like_volumes(Reader(square + square.swapaxes(1, 2), everyone))
    guessed, told = SURFRegressor().fit(X, y), SURFRegressor(voxel_size=180 / 22).fit(X, y)
    np.testing.assert_array_equal(guessed.coef_, told.coef_)


def test_a_voxel_that_few_scans_reach_is_not_z_scored(cohort):
    X, y = cohort[0].copy(), cohort[1]
    X[5:, *CENTRES[0]] = 0
    coef = SURFRegressor(voxel_size=8).fit(X, y).coef_
    assert coef[CENTRES[0]] == 0 != coef[CENTRES[1]]


@pytest.mark.parametrize("smoothness", [0, "auto"])
def test_a_store_gives_the_model_of_its_values(cohort, smoothness):
    store = stored(cohort[0], scale=0.37)
    models = [
        SURFEnsembleRegressor(voxel_size=8, smoothness=smoothness, n_repeats=1).fit(X, cohort[1])
        for X in (store, np.asarray(store))
    ]
    np.testing.assert_array_equal(models[0].coef_, models[1].coef_)
    np.testing.assert_allclose(models[0].predict(store), models[1].predict(np.asarray(store)), rtol=1e-6)


def test_a_store_too_large_to_copy_is_read_in_place(cohort, monkeypatch, tmp_path):
    X, y = cohort
    model = SURFEnsembleRegressor(smoothness=0, n_repeats=1)
    expected = model.fit(X, y).predict(X)
    monkeypatch.setattr(standardise, "LARGEST_COPY_BYTES", 0)
    np.save(tmp_path / "store.npy", stored(X).data)
    mapped = np.moveaxis(np.load(tmp_path / "store.npy", mmap_mode="r"), -1, 0)
    np.testing.assert_allclose(model.fit(mapped, y).predict(X), expected, atol=0.01 * y.std())
