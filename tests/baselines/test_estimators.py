"""What holds for every baseline."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.utils.estimator_checks import parametrize_with_checks

from surfimaging.baselines import ACSRegressor, CPMRegressor, GLTRMRegressor, OrTRRRegressor, RemursRegressor
from surfimaging.baselines.elastic_net import ElasticNetRegressor
from surfimaging.baselines.registry import BASELINES, make_baseline
from surfimaging.errors import InputError
from surfimaging.tensor import CompactTensor
from tests.baselines.problems import planted, subjects_last

every_baseline = pytest.mark.parametrize("name", BASELINES)


def quick(name, **settings):
    return make_baseline(name, **settings).set_params(cv=2)


@parametrize_with_checks(
    [
        ACSRegressor(cv=2, rank=2),
        RemursRegressor(cv=2, l1_ratio=0.5),
        OrTRRRegressor(cv=2),
        GLTRMRegressor(cv=2),
        CPMRegressor(cv=2),
        ElasticNetRegressor(cv=2, l1_ratio=0.5),
    ]
)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@every_baseline
@pytest.mark.parametrize("modes", [(20,), (10, 8), (4, 5, 3)])
def test_defaults_predict_a_planted_rank_one_signal(name, modes):
    X, y = planted(modes, 700)
    model = make_baseline(name).fit(X[:500], y[:500] + 20)
    assert model.score(X[500:], y[500:] + 20) >= 0.85


@every_baseline
@pytest.mark.parametrize("scaling", ["feature", "global"])
def test_the_units_of_scans_and_outcome_change_only_the_units_of_the_model(name, scaling):
    X, y = planted((5, 4), 60, noise=0.5)
    units = np.random.default_rng(0).uniform(0.01, 50, (5, 4)) if scaling == "feature" else 50
    plain = quick(name, scaling=scaling).fit(X, y)
    scaled = clone(plain).fit(X * units + 7, 1000 * y - 3)
    assert plain.coef_.any()
    np.testing.assert_allclose(scaled.coef_ * units / 1000, plain.coef_, atol=1e-6)
    np.testing.assert_allclose(scaled.predict(X * units + 7), 1000 * plain.predict(X) - 3, atol=1e-2)
    np.testing.assert_allclose(plain.predict(X), np.einsum("mij,ij->m", X, plain.coef_) + plain.intercept_)


@every_baseline
def test_constant_features_get_no_weight(name):
    X, y = planted((5, 4), 60)
    X[:, 0] = 0.1
    X[:, 2, 1] = 0
    X[:, 3, 3] = np.arange(60) == 5  # constant in one inner fold only
    coef = quick(name).fit(X.astype(np.float32), y).coef_
    assert np.isfinite(coef).all()
    assert coef.any()
    assert not coef[0].any()
    assert coef[2, 1] == 0


@every_baseline
@pytest.mark.parametrize("constant", ["scans", "outcome"])
def test_with_nothing_to_learn_the_model_is_the_mean(name, constant):
    X, y = planted((4, 3), 20)
    X, y = (np.ones_like(X), y) if constant == "scans" else (X, np.full(20, 2.0))
    model = quick(name).fit(X, y)
    assert not model.coef_.any()
    assert model.intercept_ == pytest.approx(y.mean())


@pytest.mark.parametrize("name", ["cpm", "lasso", "elastic_net"])
@pytest.mark.parametrize("modes", [(6, 6), (6, 6, 2)])
def test_vector_methods_use_each_edge_once(name, modes):
    X, y = planted(modes, 100)
    X = X + X.swapaxes(1, 2)
    rows, columns = np.triu_indices(6, 1)
    on_matrices = quick(name).fit(X, y)
    on_edges = quick(name).fit(X[:, rows, columns].reshape(100, -1), y)
    assert on_edges.coef_.any()
    np.testing.assert_allclose(2 * on_matrices.coef_[rows, columns].ravel(), on_edges.coef_, atol=1e-9)
    np.testing.assert_array_equal(on_matrices.coef_, on_matrices.coef_.swapaxes(0, 1))
    assert not on_matrices.coef_[range(6), range(6)].any()


@pytest.mark.parametrize("name", ["acs", "lasso", "remurs"])
def test_groups_keep_repeated_scans_from_rewarding_an_overfit(name):
    rng = np.random.default_rng(0)
    people = np.repeat(np.arange(30), 3)
    X, y = rng.normal(size=(30, 8, 9))[people], rng.normal(size=30)[people]
    model = make_baseline(name).set_params(cv=3)
    assert model.fit(X, y).score(X, y) > 0.9
    assert model.fit(X, y, groups=people.astype(str)).score(X, y) < 0.5


def test_a_compact_tensor_gives_the_model_of_its_decoded_scans():
    X, y = planted((5, 4), 60)
    stored = CompactTensor(subjects_last((100 * X).astype(np.int16)), np.full(60, 0.01, np.float32))
    model = quick("gltrm").fit(stored, y)
    np.testing.assert_array_equal(model.predict(stored), quick("gltrm").fit(stored[:], y).predict(stored[:]))


def test_a_cohort_beyond_memory_is_refused_before_it_is_decoded():
    huge = CompactTensor(np.broadcast_to(np.uint8(0), (2000, 2000, 2000, 500)), np.ones(500, np.float32))
    with pytest.raises(InputError, match="larger voxels"):
        RemursRegressor().fit(huge, np.arange(500.0))


def test_bad_input_is_named():
    X, y = planted((5, 4), 30)
    with pytest.raises(InputError, match=r"\(5, 4\).*\(5, 3\)"):
        CPMRegressor().fit(X, y).predict(X[:, :, :3])
    with pytest.raises(InputError, match="at least 2 groups"):
        CPMRegressor().fit(X, y, groups=np.zeros(30))
    with pytest.raises(ValueError, match="'scaling' parameter"):
        CPMRegressor(scaling="voxel").fit(X, y)
    with pytest.raises(InputError, match=r"'laso'.*lasso"):
        make_baseline("laso")


def test_each_inner_fold_is_standardised_by_its_own_training_subjects():
    class KeepsFolds(CPMRegressor):
        def _fit_weights(self, sample, make_folds):
            self.folds_ = make_folds()
            return np.zeros(sample.modes)

    folds = KeepsFolds(cv=3).fit(*planted((5, 4), 30)).folds_
    assert [len(fold.held_out.y) for fold in folds] == [10, 10, 10]
    for fold in folds:
        np.testing.assert_allclose(fold.train.features.mean(axis=1), 0, atol=1e-12)
        np.testing.assert_allclose(fold.train.features.std(axis=1), 1)
        assert fold.train.y.mean() == pytest.approx(0)
        assert np.abs(fold.held_out.features.mean(axis=1)).max() > 0.1
