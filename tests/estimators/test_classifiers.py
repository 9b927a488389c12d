import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, logit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from surfimaging import InputError, SURFClassifier, SURFEnsembleClassifier
from surfimaging.estimators.classes import stratified_folds
from surfimaging.estimators.fitter import FITS, fit_models
from surfimaging.estimators.settings import FitSettings
from surfimaging.simulate import correlated_connectomes
from surfimaging.solvers.dense import logistic

MODELS = [SURFClassifier(), SURFEnsembleClassifier(n_repeats=1)]
CLASSES = FitSettings(classes=True)


@pytest.fixture(scope="module")
def cohort():
    """Scans, classes of which about a third are positive, and the true log odds."""
    scans = correlated_connectomes(2300, 16, r2=0.5, seed=0)
    signal = np.tensordot(scans.X, scans.coef)
    odds = 2 * (signal - signal.mean()) / signal.std() - 1
    return scans.X, 1.0 * (np.random.default_rng(0).random(len(odds)) < expit(odds)), odds


@parametrize_with_checks(MODELS)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize("model", [*MODELS, SURFClassifier(procedure="core")], ids=repr)
def test_probabilities_are_calibrated_in_new_people(cohort, model):
    X, y, _ = cohort
    model.fit(X[:300], np.where(y[:300], "patient", "control"))
    decision = model.decision_function(X[300:])
    np.testing.assert_allclose(decision, np.tensordot(X[300:], model.coef_) + model.intercept_)
    assert roc_auc_score(model.predict(X[300:]) == "patient", decision) == 1
    assert roc_auc_score(y[300:], decision) > (
        0.6 if model.procedure == "core" else 0.77
    )  # the truth has 0.87
    line = LogisticRegression(C=1e6).fit(decision[:, None], y[300:])
    assert 0.75 < line.coef_.item() < 1.33 and abs(line.intercept_.item()) < 0.35


def test_pathways_are_in_log_odds(cohort):
    model = SURFClassifier().fit(cohort[0][:300], cohort[1][:300])
    np.testing.assert_allclose(model.weights_, sum(each.dense() for each in model.pathways_), atol=1e-12)


def test_noise_gives_about_the_prevalence(cohort):
    X, excess = cohort[0], []
    for seed in range(5):
        y = np.random.default_rng(seed).random(len(X)) < 0.3
        chances = SURFEnsembleClassifier().fit(X[:100], y[:100]).predict_proba(X[100:])
        excess.append(log_loss(y[100:], chances) - log_loss(y[100:], np.full(2200, y[:100].mean())))
    assert np.mean(excess) < 0.015


@pytest.mark.parametrize("name", FITS)
def test_a_confound_adds_its_log_odds_to_every_model(cohort, name):
    X, _, odds = cohort
    random = np.random.default_rng(1)
    age = 3 + random.normal(size=(len(X), 1))
    truth = odds + 1.5 * (age[:, 0] - 3)
    y, train, test = 1.0 * (random.random(len(X)) < expit(truth)), np.arange(400), np.arange(400, len(X))
    model = fit_models(X, y, train, settings=CLASSES, nuisance=age, models=[name])[name]
    chances = model.predict(X, test, age)
    alone = LogisticRegression().fit(age[train], y[train]).predict_proba(age[test])
    expected_gain = {"background": -0.001, "core": 0.02}.get(name, 0.08)
    assert log_loss(y[test], chances) < log_loss(y[test], alone) - expected_gain
    assert 0.75 < LogisticRegression(C=1e6).fit(logit(chances)[:, None], y[test]).coef_.item() < 1.33


@pytest.mark.parametrize("most", [1000, 100], ids=["factorised", "iterated"])
def test_logistic_ridge_is_scikit_learns(cohort, most, monkeypatch):
    monkeypatch.setattr(logistic, "_MOST_SUBJECTS", most)
    monkeypatch.setattr(logistic, "_STRENGTHS", np.array([3.0]))
    X, y = cohort[0][:200, 0, 1:], cohort[1][:200]
    scaled = (X - X.mean(axis=0)) / X.std(axis=0)
    expected = LogisticRegression(C=3 / 15, tol=1e-8).fit(scaled, y).predict_proba(scaled)[:, 1]
    model = fit_models(X, y, np.arange(200), settings=CLASSES, models=["ridge"])["ridge"]
    np.testing.assert_allclose(model.linear.predict(X), expected, atol=0.005)


@given(st.integers(2, 20), st.integers(2, 40), st.integers(1, 3), st.integers(2, 6))
def test_inner_folds_share_out_each_class_and_keep_groups_whole(patients, controls, scans, count):
    groups = np.repeat(np.arange(patients + controls), scans)
    classes = 1.0 * (groups < patients)
    folds = stratified_folds(classes, groups, count, np.random.default_rng(0))
    assert len(set(zip(groups, folds, strict=True))) == patients + controls
    assert np.bincount(folds).min() > 0
    for members in (classes, 1 - classes):
        assert np.ptp(np.bincount(folds, members)) <= scans


@pytest.mark.parametrize(
    ("labels", "message"),
    [("abc", "3 classes"), ("a", "only one class"), ("a" * 29 + "b", "class b has only 1")],
)
def test_other_than_two_classes_are_refused(cohort, labels, message):
    with pytest.raises(InputError, match=message):
        SURFClassifier().fit(cohort[0][:30], np.resize(list(labels), 30))
