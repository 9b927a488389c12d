"""Ridge regression with unpenalised covariates, tuned by leaving out one group at a time, in closed form."""

import numpy as np

from surfimaging.solvers.data.passes import correlate
from surfimaging.solvers.data.problem import Problem
from surfimaging.solvers.dense.features import DesignFeatures, FeatureMatrix
from surfimaging.solvers.dense.kernel import MOST_SUBJECTS, Kernel, free_of, orthonormal_basis, sample_of
from surfimaging.solvers.lapack import eigh

_PENALTIES = np.geomspace(1e-4, 1e4, 33)  # times the mean eigenvalue


def fit_ridge(problem: Problem) -> np.ndarray:
    """The weights in the design's shape. An edge's weight is shared between its two entries."""
    features, sample = distinct_features(problem), sample_of(problem.groups, MOST_SUBJECTS)
    target, covariates = problem.target[sample], orthonormal_basis(problem.covariates[sample])
    eigenvalues, vectors = _spectrum(features, sample, covariates)
    penalties = _PENALTIES[:, None] * (eigenvalues.mean() if eigenvalues.size else 1.0)
    directions = np.hstack([covariates, vectors])
    kept = np.hstack(
        [np.ones((len(penalties), covariates.shape[1])), eigenvalues / (eigenvalues + penalties)]
    )
    residuals = _left_out_residuals(directions, kept, target, problem.groups[sample])
    penalty = penalties[np.sum(residuals**2, axis=1).argmin()]
    if len(sample) == features.subjects:
        return design_weights(problem, vectors @ (target @ vectors / (eigenvalues + penalty)))
    features, everyone = features.kept(), np.ones((1, features.subjects))
    fit = Kernel([features], 1 / penalty).fit(everyone, problem.target, problem.covariates)
    return design_weights(problem, fit.duals[0] / penalty)


def distinct_features(problem: Problem) -> FeatureMatrix:
    """All that vary, with each edge of a symmetric matrix once."""
    return DesignFeatures(problem.distinct, problem.columns, np.flatnonzero(problem.distinct.scale))


def design_weights(problem: Problem, dual: np.ndarray) -> np.ndarray:
    """The weights F·dual of the `distinct_features`, in the design's shape."""
    weights = correlate(problem.distinct, problem.spread(dual)[None]).astype(np.float64)
    return problem.share_edges(weights.reshape(problem.design.modes))


def _spectrum(
    features: FeatureMatrix, sample: np.ndarray, covariates: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The nonzero eigenpairs of FᵀF, for the sample's features free of the `covariates`."""
    if features.count < len(sample):
        values = features.read(slice(None))[:, sample].T.astype(np.float64)
        values -= covariates @ (covariates.T @ values)
        vectors, singular, _ = np.linalg.svd(values, full_matrices=False)
        eigenvalues = singular**2
    else:
        eigenvalues, vectors = eigh(free_of(covariates, features.gram(sample)))
    # What is smaller than this is the rounding error of float32 features.
    real = eigenvalues > 1e-7 * max(eigenvalues.max(initial=0.0), 1.0)
    return eigenvalues[real], vectors[:, real]


def _left_out_residuals(
    directions: np.ndarray, kept: np.ndarray, target: np.ndarray, groups: np.ndarray
) -> np.ndarray:
    """(I − H_gg)⁻¹ r_g for each group g and each row of `kept`, with H the hat matrix: (rows, subjects)."""
    residuals = target - (kept * (target @ directions)) @ directions.T
    # A group with a confound level of its own has leverage one and no residual; the jitter makes that 0.
    one = 1 + 1e-9
    left_out = residuals / (one - kept @ (directions**2).T)
    for group in np.flatnonzero(np.bincount(groups) > 1):
        members = np.flatnonzero(groups == group)
        rows = directions[members]
        for index, shares in enumerate(kept):
            hat = (rows * shares) @ rows.T
            left_out[index, members] = np.linalg.solve(
                one * np.eye(len(rows)) - hat, residuals[index, members]
            )
    return left_out
