import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal

from surfimaging.solvers.data.design import Design
from surfimaging.solvers.dense import features
from surfimaging.solvers.dense.evidence import ViewEvidence
from surfimaging.solvers.dense.features import DesignFeatures, FeatureMatrix
from surfimaging.solvers.dense.kernel import Kernel


def views(subjects, sizes, seed=0):
    random = np.random.default_rng(seed)
    return [(random.normal(size=(size, subjects)) / np.sqrt(size)).astype(np.float32) for size in sizes]


def evidence_of(values, covariates):
    kernels = [FeatureMatrix.of(each).gram(np.arange(each.shape[1])) for each in values]
    return ViewEvidence.of(kernels, np.ones(len(values)), covariates), kernels


@pytest.mark.parametrize("formed", [True, False], ids=["factorised", "iterated"])
def test_a_kernel_fit_is_weighted_ridge_in_feature_space(formed):
    random, values, variances = np.random.default_rng(1), views(60, (100, 4)), np.array([2.0, 0.3])
    age, y = random.normal(size=(2, 60))
    covariates = np.column_stack([np.ones(60), age, 2 * age])
    weights = random.uniform(0.2, 2, (3, 60)) * (random.random((3, 60)) < 0.8)
    matrix = sum(theta * each.T @ each for theta, each in zip(variances, values, strict=True))
    kernel = Kernel([FeatureMatrix.of(each) for each in values], variances, matrix if formed else None)
    design = np.column_stack([*(each.T for each in values), covariates[:, :2]])
    penalties = np.diag(np.repeat([*1 / variances, 0], (100, 4, 2)))
    for row, fitted in zip(weights, kernel.fit(weights, y, covariates).fitted, strict=True):
        expected = design @ np.linalg.solve((design.T * row) @ design + penalties, design.T @ (row * y))
        np.testing.assert_allclose(fitted, expected, atol=1e-5 if formed else 5e-3)


def test_the_gram_matrix_of_stored_lesions_is_that_of_their_standardised_values(monkeypatch):
    monkeypatch.setattr(features, "_BLOCK_VALUES", 1)
    random, voxels = np.random.default_rng(0), np.arange(1500)[:, None]
    stored = (np.abs(voxels - random.uniform(0, 1500, 30)) < random.uniform(5, 200, 30)).astype(np.uint8)
    own, mean, scale = (random.uniform(0.1, 1, size).astype(np.float32) for size in (30, 1500, 1500))
    design = Design.plain(stored, (1500,), np.float32)._replace(subject_scale=own, mean=mean, scale=scale)
    columns, chosen, sample = random.permutation(30)[:24], np.arange(100, 1500), np.arange(2, 24)
    values = ((stored * own - mean[:, None]) * scale[:, None])[chosen][:, columns[sample]]
    np.testing.assert_allclose(
        DesignFeatures(design, columns, chosen).gram(sample), values.T @ values, atol=1e-3
    )


def test_the_cost_is_the_likelihood_of_the_contrasts():
    random = np.random.default_rng(0)
    covariates, y = np.column_stack([np.ones(30), random.normal(size=30)]), random.normal(size=30)
    (evidence, kernels), contrasts = evidence_of(views(30, (50, 3)), covariates), null_space(covariates.T)
    free, differences = contrasts @ (y @ contrasts), []
    for logs in random.normal(size=(3, 2)):
        covariance = contrasts.T @ (np.eye(30) + np.tensordot(np.exp(logs), kernels, 1)) @ contrasts
        noise = y @ contrasts @ np.linalg.solve(covariance, y @ contrasts) / 28
        cost, slopes = evidence._cost(logs, free)
        likelihood = multivariate_normal(cov=noise * covariance).logpdf(y @ contrasts)
        differences.append(cost - evidence._prior_cost(np.exp(logs))[0] + 2 * likelihood)
        np.testing.assert_allclose(
            slopes, approx_fprime(logs, lambda at: evidence._cost(at, free)[0]), atol=1e-4
        )
    assert np.ptp(differences) < 1e-8


def test_the_weights_are_those_that_drew_the_target():
    random, values = np.random.default_rng(0), views(500, (100, 100, 100))
    y = (
        2 * random.normal(size=100) @ values[0]
        + random.normal(size=100) @ values[1]
        + random.normal(size=500)
    )
    evidence = evidence_of(values, np.ones((500, 1)))[0]
    strong, weak, none = evidence.best_weights(y)
    assert strong == pytest.approx(4, rel=0.35) and weak == pytest.approx(1, rel=0.35) and none < 0.15
    assert evidence.best_of_a_few(np.array([y, y[::-1]]))[0].sum(axis=1) == pytest.approx([5, 0], abs=1.5)
