"""Ridge regression with unpenalised covariates, tuned by leaving out one group at a time, in closed form."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from surfimaging.solvers.data.passes import combine, correlate
from surfimaging.solvers.data.problem import Problem

_PENALTIES = np.geomspace(1e-4, 1e4, 33)  # times the mean eigenvalue
_BLOCK_VALUES = 2**22


@dataclass(frozen=True, eq=False)
class Ridge:
    """The fitted values are `directions` × `kept` × `directions`ᵀ × target."""

    weights: np.ndarray  # in the design's shape
    directions: np.ndarray
    kept: np.ndarray
    target: np.ndarray

    def validation_residuals(self, assignment: np.ndarray) -> np.ndarray:
        """Each subject's residual in the model fitted without the subjects of its fold."""
        return _left_out_residuals(self.directions, self.kept[None], self.target, assignment)[0]


def fit_ridge(problem: Problem, *, with_total: bool = False) -> Ridge:
    """Fit to the problem's distinct features; an edge's weight is shared between its two entries.

    `with_total` adds the sum of the features, such as a lesion's size, with the variance of all of them
    together. Weights then shrink towards a common value instead of towards zero.
    """
    used = problem.distinct.scale != 0
    total = combine(problem.distinct, used[None])[0, problem.columns] if with_total else np.zeros(0)
    emphasis = (
        np.sqrt(problem.variances[used].sum() / total.var()) if total.size and total.var() > 1e-6 else 0.0
    )
    extra = (emphasis * total).reshape(-1, len(problem.target))
    covariates = problem.everyone.basis[:, problem.columns].T / np.sqrt(len(problem.target))
    eigenvalues, vectors = _spectrum(problem, extra, covariates)
    penalties = _PENALTIES[:, None] * (eigenvalues.mean() if eigenvalues.size else 1.0)
    directions = np.hstack([covariates, vectors])
    kept = np.hstack(
        [np.ones((len(penalties), covariates.shape[1])), eigenvalues / (eigenvalues + penalties)]
    )
    residuals = _left_out_residuals(directions, kept, problem.target, problem.groups)
    best = int(np.sum(residuals**2, axis=1).argmin())
    dual = vectors @ (problem.target @ vectors / (eigenvalues + penalties[best]))
    weights = correlate(problem.distinct, problem.spread(dual)[None]).astype(np.float64)
    weights = (weights + emphasis * np.sum(extra @ dual) * used).reshape(problem.design.modes)
    return Ridge(problem.share_edges(weights), directions, kept[best], problem.target)


def _blocks(problem: Problem) -> Iterator[np.ndarray]:
    """The standardised features, some at a time: (features, subjects)."""
    design, columns = problem.distinct, problem.columns
    used, step = np.flatnonzero(design.scale), max(1, _BLOCK_VALUES // design.n_columns)
    for first in range(0, len(used), step):
        features = used[first : first + step]
        block = design.data[features].take(columns, axis=1) * design.subject_scale[columns]
        block -= design.mean[features, None]
        block *= design.scale[features, None]
        yield block


def _spectrum(problem: Problem, extra: np.ndarray, covariates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nonzero eigenpairs of XXᵀ, for X with the `extra` features and free of the `covariates`."""
    subjects = len(covariates)
    if np.count_nonzero(problem.distinct.scale) < subjects:
        features = np.vstack([extra, *_blocks(problem)]).T
        features -= covariates @ (covariates.T @ features)
        vectors, singular, _ = np.linalg.svd(features, full_matrices=False)
        eigenvalues = singular**2
    else:
        gram = extra.T @ extra
        for block in _blocks(problem):
            gram += block.T @ block
        gram -= covariates @ (covariates.T @ gram)
        gram -= (gram @ covariates) @ covariates.T
        eigenvalues, vectors = eigh(gram, driver="evd", overwrite_a=True)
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
