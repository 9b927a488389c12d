from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import RidgeCV

from surfimaging.estimators.fitter import fit_models
from surfimaging.estimators.scan_model import ScanProblem, Targets
from surfimaging.estimators.settings import FitSettings
from surfimaging.pathway import sum_of_rows
from surfimaging.solvers.data.centring import Reader
from surfimaging.solvers.procedures.boosting import boost
from surfimaging.solvers.procedures.tuned import COMPACT
from surfimaging.solvers.threads import SERIAL

SUBJECTS = 90


def confounded(modes, seed=0):
    random = np.random.default_rng(seed)
    nuisance = random.normal(size=(SUBJECTS, 2)) * [10, 1] + [60, 0]
    X = random.normal(size=(SUBJECTS, *modes)) + 0.1 * nuisance[:, 0, None, None]
    return X, X[:, :2, :2].sum(axis=(1, 2)) + nuisance @ [0.3, -2] + random.normal(size=SUBJECTS), nuisance


def problem_of(X, y, **known):
    return ScanProblem(Reader(X, np.arange(len(y))), Targets(y, **known), FitSettings(), SERIAL).problem


@pytest.mark.parametrize("modes", [(4, 5), (12, 11)], ids=["tall", "wide"])
def test_ridge_is_scikit_learns(modes):
    X, y, _ = confounded(modes)
    scaled = ((X - X.mean(axis=0)) / X.std(axis=0)).reshape(SUBJECTS, -1)
    eigenvalue = np.sum(scaled**2) / min(SUBJECTS - 1, scaled.shape[1])
    expected = RidgeCV(alphas=eigenvalue * np.geomspace(1e-4, 1e4, 33)).fit(scaled, y)
    model = fit_models(X, y, np.arange(SUBJECTS), settings=FitSettings(), models=["ridge"])["ridge"]
    np.testing.assert_allclose(model.weights.ravel(), expected.coef_, atol=1e-4)


@pytest.mark.parametrize("modes", [(6, 5), (30, 21)], ids=["whole", "narrowed"])
def test_each_fold_deflates_its_own_residuals_free_of_its_own_confound_fit(modes):
    X, y, nuisance = confounded(modes)
    problem, assignment = problem_of(X, y, nuisance=nuisance), np.arange(SUBJECTS) % 5
    run = boost(problem, problem.folds(assignment), COMPACT[0], SERIAL)
    scaled, covariates = (X - X.mean(axis=0)) / X.std(axis=0), np.column_stack([np.ones(SUBJECTS), nuisance])
    for fold, terms in enumerate(run.terms):
        left = problem.target - np.tensordot(scaled, sum_of_rows(terms, modes))
        held = assignment == fold
        left -= covariates @ np.linalg.lstsq(covariates[~held], left[~held])[0]
        np.testing.assert_allclose(run.residuals[-1, held], left[held], atol=1e-4)


@pytest.mark.parametrize("name", ["surf", "ensemble", "ridge"])
def test_confounds_take_all_that_they_can_explain(name):
    X, y, nuisance = confounded((6, 5))
    train = np.arange(70)
    # A repeated and a constant column add nothing.
    nuisance = np.column_stack([nuisance, 2 * nuisance[:, 0], np.ones(SUBJECTS)])
    plain, moved = (
        fit_models(X, target, train, settings=FitSettings(), nuisance=nuisance, models=[name])[name]
        for target in (y, y + 100 * nuisance[:, 1])
    )
    assert plain.coef.any()
    np.testing.assert_allclose(moved.coef, plain.coef, atol=1e-6)
    residuals = y[train] - plain.predict(X, train, nuisance)
    np.testing.assert_allclose(residuals @ nuisance[train] / len(train), 0, atol=1e-4)


def test_a_first_step_that_overshoots_is_not_undone_into_an_empty_pathway():
    X = np.random.default_rng(0).normal(size=(20, 1, 1))
    problem = problem_of(X, X.ravel())
    # Understated variances, as in a fold that holds an outlier, make the first step three times too long.
    problem = replace(problem, variances=problem.variances * 0.3)
    run = boost(problem, problem.folds(np.arange(20) % 5), replace(COMPACT[0], alpha=0.0), SERIAL)
    assert (run.first_path.record.norms > 0).all()
    assert run.errors[-1] < 0.01


@pytest.mark.parametrize("procedure", ["tuned", "paper"])
def test_subjects_outside_the_training_set_are_never_read(procedure):
    X, y, nuisance = confounded((6, 5))
    train, settings = np.arange(20, SUBJECTS), FitSettings(procedure=procedure)
    before = fit_models(X, y, train, settings=settings, nuisance=nuisance)
    X[:20] = y[:20] = nuisance[:20] = np.nan
    for name, model in fit_models(X, y, train, settings=settings, nuisance=nuisance).items():
        np.testing.assert_array_equal(model.coef, before[name].coef)
        assert model.intercept == before[name].intercept
