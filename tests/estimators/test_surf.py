import logging

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics import average_precision_score
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

from surfimaging import InputError, SURFEnsembleRegressor, SURFRegressor
from surfimaging.simulate import correlated_connectomes
from surfimaging.solvers.data.problem import Problem

MODELS = [SURFRegressor(), SURFRegressor(procedure="paper"), SURFEnsembleRegressor(n_repeats=2)]
each_model = pytest.mark.parametrize("model", MODELS, ids=repr)


@pytest.fixture(scope="module")
def connectomes():
    return correlated_connectomes(240, 20, r2=0.7, seed=0)


def fitted(model, X, y, **changes):
    return type(model)(**model.get_params() | changes).fit(X, y)


def planted(modes, subjects, noise, seed):
    random = np.random.default_rng(seed)
    coef = np.ones(())
    for size in modes:
        coef = np.multiply.outer(coef, random.choice([-1.0, 1.0], size) * (np.arange(size) < 3))
    X = random.normal(size=(subjects, *modes))
    signal = np.tensordot(X, coef, len(modes))
    return X, signal + noise * signal.std() * random.normal(size=subjects), coef


@parametrize_with_checks(MODELS)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_works_in_a_pipeline_and_a_grid_search(connectomes):
    pipeline = make_pipeline(FunctionTransformer(np.tanh), SURFRegressor())
    search = GridSearchCV(pipeline, {"surfregressor__alpha": [1.0, 30.0]}, cv=GroupKFold(3))
    groups = np.arange(240) // 2
    search.fit(connectomes.X, connectomes.y, groups=groups, surfregressor__groups=groups)
    assert search.best_score_ > 0.3
    assert search.best_estimator_[-1].alpha_ == search.best_params_["surfregressor__alpha"]


@pytest.mark.parametrize("modes", [(12,), (8, 7), (6, 5, 4), (4, 4, 3, 3)])
def test_recovers_a_planted_pathway_of_any_order(modes):
    X, y, coef = planted(modes, 700, noise=0.1, seed=1)
    model = SURFRegressor().fit(X[:500], y[:500])
    assert model.score(X[500:], y[500:]) > 0.95
    first = model.pathways_[0].dense()
    assert np.vdot(first, coef) / np.linalg.norm(first) / np.linalg.norm(coef) > 0.97


@settings(max_examples=10)
@given(
    st.lists(st.integers(1, 5), min_size=1, max_size=3),
    st.sampled_from(["tuned", "paper"]),
    st.integers(0, 99),
)
def test_the_weights_are_the_pathways_in_order_of_variance(modes, procedure, seed):
    X, y, _ = planted(modes, 80, noise=0.5, seed=seed)
    X = 5 + X * np.random.default_rng(seed).uniform(0.5, 3, modes)
    model = SURFRegressor(procedure=procedure).fit(X, y)
    assert model.pathways_
    terms = [pathway.dense() for pathway in model.pathways_]
    np.testing.assert_allclose(model.weights_, sum(terms), atol=1e-12)
    np.testing.assert_allclose(model.coef_, model.weights_ / X.std(axis=0), atol=1e-10)
    np.testing.assert_allclose(model.predict(X), np.tensordot(X, model.coef_, len(modes)) + model.intercept_)
    assert model.predict(X).mean() == pytest.approx(y.mean(), abs=1e-8)
    variances = [np.tensordot(X / X.std(axis=0), term, len(modes)).var() for term in terms]
    assert (np.diff(variances) <= 1e-6).all()
    for pathway in model.pathways_:
        assert pathway.scale > 0
        np.testing.assert_allclose([np.abs(factor).sum() for factor in pathway.factors], 1)


def test_finds_two_planted_blocks_as_two_pathways():
    cohort = correlated_connectomes(656, 40, r2=0.5, seed=3)
    model = SURFRegressor().fit(cohort.X, cohort.y)
    edges = np.triu_indices(40, 1)
    truth = cohort.coef[edges] != 0
    assert average_precision_score(truth, np.abs(model.weights_ + model.weights_.T)[edges]) > 0.9
    leading = sum(pathway.dense() for pathway in model.pathways_[:2])
    assert average_precision_score(truth, np.abs(leading + leading.T)[edges]) > 0.9


@pytest.mark.parametrize("model", [MODELS[0], MODELS[2]], ids=repr)
@pytest.mark.parametrize(("factor", "shift"), [(1e-6, 0), (250.0, -1e4), (-3.0, 30)])
def test_rescaling_the_outcome_only_rescales_the_model(connectomes, model, factor, shift):
    X, y = connectomes.X, connectomes.y
    plain, moved = fitted(model, X, y), fitted(model, X, factor * y + shift)
    np.testing.assert_allclose(moved.coef_ / factor, plain.coef_, atol=1e-6)
    np.testing.assert_allclose((moved.predict(X) - shift) / factor, plain.predict(X), atol=1e-4)


@each_model
@pytest.mark.parametrize("seed", range(3))
def test_reordering_the_regions_only_reorders_the_model(connectomes, model, seed):
    order = np.random.default_rng(seed).permutation(20)
    plain = fitted(model, connectomes.X, connectomes.y)
    moved = fitted(model, connectomes.X[:, order][:, :, order], connectomes.y)
    np.testing.assert_allclose(moved.coef_, plain.coef_[order][:, order], atol=1e-5)


@pytest.mark.parametrize("unit", [1e-25, 1e25])
def test_single_precision_scans_may_have_extreme_units(unit):
    X, y, _ = planted((6, 5), 150, noise=0.5, seed=0)
    plain, moved = (SURFRegressor().fit((X * each).astype(np.float32), y) for each in (1, unit))
    np.testing.assert_allclose(moved.coef_ * unit, plain.coef_, atol=1e-4)


def test_the_units_of_each_feature_do_not_matter():
    X, y, _ = planted((6, 5), 150, noise=0.5, seed=0)
    units = np.geomspace(1e-6, 1e6, 30).reshape(6, 5)
    plain, moved = SURFRegressor().fit(X, y), SURFRegressor().fit((X + 1e6) * units, y)
    np.testing.assert_allclose(moved.coef_ * units, plain.coef_, atol=1e-4)


@each_model
def test_threads_do_not_change_the_model(connectomes, model):
    one = fitted(model, connectomes.X, connectomes.y)
    for n_jobs in (2, 3):
        np.testing.assert_array_equal(
            fitted(model, connectomes.X, connectomes.y, n_jobs=n_jobs).coef_, one.coef_
        )


@each_model
def test_constant_features_get_no_weight(connectomes, model):
    X = connectomes.X.copy()
    region = np.flatnonzero(connectomes.coef.any(axis=0))[0]
    X[:, region] = X[:, :, region] = 0.1
    coef = fitted(model, X, connectomes.y).coef_
    assert coef.any() and not (coef[region].any() or coef[:, region].any() or coef.diagonal().any())


def test_noise_mostly_gives_no_pathway_and_says_so(caplog):
    empty = 0
    for seed in range(10):
        cohort = correlated_connectomes(120, 20, r2=0, seed=seed)
        caplog.clear()
        with caplog.at_level(logging.WARNING, "surfimaging"):
            model = SURFRegressor().fit(cohort.X, cohort.y)
        assert ("no pathway" in caplog.text) == (not model.pathways_)
        if not model.pathways_:
            empty += 1
            np.testing.assert_allclose(model.predict(cohort.X), cohort.y.mean())
    assert empty >= 7


@each_model
@pytest.mark.parametrize("constant", ["X", "y"])
def test_nothing_to_learn_predicts_the_mean(model, constant):
    X, y, _ = planted((4, 4), 40, noise=0.1, seed=0)
    X, y = (np.ones_like(X), y) if constant == "X" else (X, np.full(40, 0.1))
    np.testing.assert_allclose(fitted(model, X, y).predict(X), y.mean())


def test_groups_keep_copies_of_a_subject_from_validating_each_other():
    cohort = correlated_connectomes(60, 20, r2=0, seed=1)
    X, y, groups = (np.repeat(each, 4, axis=0) for each in (cohort.X, cohort.y, np.arange(60).astype(str)))
    assert SURFRegressor().fit(X, y).pathways_
    assert not SURFRegressor().fit(X, y, groups=groups).pathways_


@given(st.lists(st.integers(1, 6), min_size=2, max_size=30), st.integers(2, 7))
def test_inner_folds_hold_whole_groups_and_are_even(sizes, count):
    groups = np.repeat(np.arange(len(sizes)), sizes)
    folds = Problem(None, None, None, None, None, groups).assign_folds(count, np.random.default_rng(0))
    assert len(set(zip(groups, folds, strict=True))) == len(sizes)
    filled = np.bincount(folds)
    assert len(filled) == min(count, len(sizes)) and 0 < filled.min() >= filled.max() - max(sizes)


def test_max_pathways_is_a_limit(connectomes):
    for procedure in ("tuned", "paper"):
        model = SURFRegressor(max_pathways=1, procedure=procedure).fit(connectomes.X, connectomes.y)
        assert len(model.pathways_) == 1


def test_selection_frequency_marks_the_planted_edges(connectomes):
    frequency = SURFEnsembleRegressor().fit(connectomes.X, connectomes.y).selection_frequency_
    np.testing.assert_array_equal(frequency, frequency.T)
    assert frequency[connectomes.coef != 0].mean() > 0.8 > 0.2 > frequency[connectomes.coef == 0].mean()


def test_ridge_is_blended_in_for_a_dense_signal_and_hardly_for_a_sparse_one():
    X, sparse, _ = planted((15, 15), 250, noise=0.3, seed=0)
    dense = np.tensordot(X, np.random.default_rng(1).normal(size=(15, 15)))
    assert SURFEnsembleRegressor().fit(X, dense).ridge_share_ > 0.6
    assert SURFEnsembleRegressor().fit(X, sparse).ridge_share_ < 0.1
    assert SURFEnsembleRegressor(blend_ridge=False).fit(X, dense).ridge_share_ == 0


def test_bad_input_is_named(connectomes):
    X, y = connectomes.X, connectomes.y
    with pytest.raises(InputError, match="one group"):
        SURFRegressor().fit(X, y, groups=np.zeros(len(y)))
    with pytest.raises(InputError, match="needs voxel_size"):
        SURFRegressor(smoothness=8).fit(X, y)
    with pytest.raises(InputError, match="each of the 2 modes"):
        SURFRegressor(voxel_size=(1, 2, 3)).fit(X, y)
    with pytest.raises(InputError, match=r"\(20, 20\).*\(20, 19\)"):
        SURFRegressor().fit(X, y).predict(X[:, :, 1:])
    with pytest.raises(InputError, match="NaN or infinity"):
        SURFRegressor().fit(np.where(X > 3, np.inf, X), y)
