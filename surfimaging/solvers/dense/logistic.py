"""Logistic ridge regression, by Newton's method on the kernel, tuned by the log loss of inner folds."""

import numpy as np
from scipy.special import expit

from surfimaging.solvers.data.problem import Problem
from surfimaging.solvers.dense.features import FeatureMatrix
from surfimaging.solvers.dense.kernel import Kernel, KernelFit, sample_of
from surfimaging.solvers.dense.ridge import design_weights, distinct_features

CONFOUND_SD = 2.5  # of the prior on each coded confound's slope, which keeps it finite if it separates
_STRENGTHS = np.geomspace(1e-2, 1e4, 13)  # the prior variance of the scans' log odds
_MOST_SUBJECTS = 1000
_PATIENCE = 2
_MOST_STEPS = 30


def fit_logistic_ridge(
    problem: Problem, classes: np.ndarray, confounds: np.ndarray, split: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """The weights of the design, the slopes of the centred `confounds`, and the intercept."""
    features, sample = distinct_features(problem), sample_of(problem.groups, _MOST_SUBJECTS)
    known = FeatureMatrix.of(confounds.T)
    of_scans, of_confounds = features.gram(sample), CONFOUND_SD**2 * known.gram(sample)
    whole, size = len(sample) == len(classes), np.diag(of_scans).mean() or 1.0

    def kernel(strength: float) -> Kernel:
        variances = np.array([strength / size, CONFOUND_SD**2])
        return Kernel([features, known], variances, variances[0] * of_scans + of_confounds)

    held_out = np.array([split[sample] == fold for fold in np.unique(split[sample])])
    odds, losses = np.zeros(held_out.shape), []
    for strength in _STRENGTHS:
        odds = _newton(kernel(strength), 1.0 * ~held_out, classes[sample], odds, 0.1).fitted
        losses.append(np.sum(held_out * log_loss(classes[sample], odds)))
        if np.argmin(losses) < len(losses) - _PATIENCE:
            break
    best = kernel(_STRENGTHS[np.argmin(losses)])
    if not whole:
        best = Kernel([features.kept(), known], best.variances)
    everyone = np.ones((1, len(classes)))
    fit = _newton(best, everyone, classes, 0 * everyone, 0.01)
    return (
        design_weights(problem, best.variances[0] * fit.duals[0]),
        CONFOUND_SD**2 * fit.duals[0] @ confounds,
        float(np.mean(fit.fitted - fit.scores)),
    )


def log_loss(classes: np.ndarray, odds: np.ndarray) -> np.ndarray:
    return np.logaddexp(0, odds) - classes * odds


def _newton(
    kernel: Kernel, used: np.ndarray, classes: np.ndarray, odds: np.ndarray, near: float
) -> KernelFit:
    """Each step is a weighted ridge fit. It ends once no log odds moves by `near`."""
    intercept = np.ones((len(classes), 1))
    for _ in range(_MOST_STEPS):
        chances = expit(odds)
        # The floor shortens the steps of subjects who are fitted well, and does not move the optimum.
        curvature = np.maximum(chances * (1 - chances), 1e-3)
        fit = kernel.fit(used * curvature, odds + (classes - chances) / curvature, intercept)
        moved, odds = np.abs(used * (fit.fitted - odds)).max(), fit.fitted
        if moved < near:
            break
    return fit
