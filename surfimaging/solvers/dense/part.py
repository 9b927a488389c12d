"""The ensemble's dense part: ridge regression on several views of the scans, weighted by the evidence."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import softmax

from surfimaging.solvers.data.problem import Problem
from surfimaging.solvers.dense.evidence import ViewEvidence
from surfimaging.solvers.dense.kernel import MOST_SUBJECTS, Kernel, orthonormal_basis, sample_of
from surfimaging.solvers.dense.views import ScanView

_SHARE_SD, _FOCAL_CHANCE = 0.2, 0.03
# Before any data a view weighs in step with its number of features, but a summary no less than this.
_LEAST_EXPECTED = 0.02


@dataclass(frozen=True, eq=False)
class DenseFit:
    """In the units of the problem's target."""

    weights: list[np.ndarray]  # of each view's features
    scores: np.ndarray  # of the training subjects
    residuals: np.ndarray  # (splits, subjects) out of fold
    emphasis: np.ndarray  # of each subject: less than one for the repeated scans of a person

    @property
    def error(self) -> float:
        return float(np.mean(self.residuals**2))


class DensePart:
    """The kernels of one training set, which do not depend on the target."""

    def __init__(self, problem: Problem, views: Sequence[ScanView]) -> None:
        self.problem, self.views = problem, views
        self.sample = sample_of(problem.groups, MOST_SUBJECTS)
        grams = [view.features.gram(self.sample) for view in views]
        self.sizes = np.array([np.diag(gram).mean() or 1.0 for gram in grams])
        self.kernels = [np.divide(gram, size, out=gram) for gram, size in zip(grams, self.sizes, strict=True)]

    def fit(self, splits: Sequence[np.ndarray]) -> DenseFit:
        """`splits` give each subject's inner fold.

        Scans of one person share their score and resemble each other, which the likelihood takes for signal.
        So with groups it is also asked about their means alone, and the held-out groups say which was right:
        the means for repeated scans, and the single scans for sites.
        """
        sizes = np.bincount(self.problem.groups)[self.problem.groups]
        fits = [self._fit(sparse.eye_array(len(self.sample)), np.ones(len(sizes)), splits)]
        if sizes.max() > 1:
            fits.append(self._fit(self._group_means(), 1 / sizes, splits))
        return min(fits, key=lambda fit: fit.error)

    def quick_weights(self, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each view's variance and the dual, for each row of `targets`. Only the sample is fitted."""
        means = self._group_means()
        # Many small groups are people or families, and a few large ones are sites.
        rows = means if means.shape[0] ** 2 > 2 * len(self.sample) else sparse.eye_array(len(self.sample))
        weights, row_duals = self._evidence(rows).best_of_a_few(targets[:, self.sample] @ rows.T)
        duals = np.zeros(targets.shape)
        duals[:, self.sample] = row_duals @ rows
        return weights / self.sizes, duals

    def _group_means(self) -> sparse.sparray:
        """(groups, sample): takes each group's mean."""
        _, codes, sizes = np.unique(self.problem.groups[self.sample], return_inverse=True, return_counts=True)
        return sparse.csr_array((1 / sizes[codes], (codes, np.arange(len(codes)))))

    def _evidence(self, rows: sparse.sparray) -> ViewEvidence:
        merged = rows.shape[0] < len(self.sample)
        kernels = [rows @ (rows @ kernel).T for kernel in self.kernels] if merged else self.kernels
        counts = np.array([view.features.count for view in self.views])
        expected = np.maximum(counts / counts.max(), _LEAST_EXPECTED)
        return ViewEvidence.of(kernels, expected, rows @ self.problem.covariates[self.sample])

    def _fit(self, rows: sparse.sparray, emphasis: np.ndarray, splits: Sequence[np.ndarray]) -> DenseFit:
        problem, features = self.problem, [view.features for view in self.views]
        weights = self._evidence(rows).best_weights(rows @ problem.target[self.sample])
        matrix = None
        if len(self.sample) == len(problem.target):
            matrix = np.tensordot(weights, np.array(self.kernels), axes=1)
        splits = splits[: max(1, 2 * MOST_SUBJECTS // len(emphasis))]  # many subjects need few splits
        kernel = Kernel(features, weights / self.sizes, matrix)
        held_out = np.array([split == fold for split in splits for fold in range(split.max() + 1)])
        fit = kernel.fit(np.vstack([emphasis, emphasis * ~held_out]), problem.target, problem.covariates)
        left = (held_out * (problem.target - fit.fitted[1:])).reshape(len(splits), -1, len(emphasis))
        return DenseFit(
            [
                theta * each.weights(fit.duals[:1])[0]
                for theta, each in zip(kernel.variances, features, strict=True)
            ],
            fit.scores[0],
            without_covariates(problem, left.sum(axis=1)),
            emphasis,
        )


def without_covariates(problem: Problem, rows: np.ndarray) -> np.ndarray:
    basis = orthonormal_basis(problem.covariates)
    return rows - (rows @ basis) @ basis.T


def pathways_share(dense: DenseFit, residuals: np.ndarray, expected: float) -> float:
    """The weight of the fold models, whose out-of-fold `residuals` these are, in a blend with the dense part.

    It is the posterior mean. Validation flatters them, since it chose each λ and the rounds. So the prior
    holds their weight near the `expected`, but for a small chance that it is anything.
    """
    difference = dense.residuals - residuals
    along, spread = (np.mean((each * difference) @ dense.emphasis) for each in (dense.residuals, difference))
    noise = max(min(dense.error, float(np.mean(residuals**2))), 1e-12)
    shares = np.linspace(-1, 1, 201)
    near = np.exp(-(((shares - expected) / _SHARE_SD) ** 2) / 2) / (_SHARE_SD * np.sqrt(2 * np.pi))
    prior = (1 - _FOCAL_CHANCE) * near + _FOCAL_CHANCE * (shares >= 0)
    posterior = softmax(np.log(prior) + (shares * along - shares**2 * spread / 2) / noise)
    return max(float(shares @ posterior), 0.0)
