"""Two classes: folds that hold both, and a score of the 0/1 target turned into log odds."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from surfimaging.estimators.scan_model import ScanModel, ScanProblem
from surfimaging.solvers.dense.logistic import CONFOUND_SD, log_loss

_LOG_SLOPE_SD = 0.7  # of the prior about the slope that two Gaussian classes would have


def stratified_folds(
    classes: np.ndarray, groups: np.ndarray, count: int, random: np.random.Generator
) -> np.ndarray:
    """Each subject's fold. Whole groups, in random order, each join the fold with least of their classes."""
    members = np.column_stack([np.bincount(groups, classes), np.bincount(groups, 1 - classes)])
    totals = np.maximum(members.sum(axis=0), 1)
    filled, folds = np.zeros((min(count, len(members)), 2)), np.empty(len(members), np.int64)
    for group in random.permutation(len(members)):
        folds[group] = np.lexsort((filled.sum(axis=1), filled @ (members[group] / totals**2)))[0]
        filled[folds[group]] += members[group]
    return folds[groups]


def calibrated(model: ScanModel, training: ScanProblem, held_out: np.ndarray) -> ScanModel:
    """The model whose score is the log odds, by a logistic fit to the scans' (splits, subjects) scores.

    Those are free of the confounds, which get slopes of their own. The scans' slope is positive, so that
    each pathway keeps its sign.
    """
    classes, plain = training.y, training.without_scans()
    confounds = training.nuisance - training.nuisance_mean
    expected = -np.log(max(training.unit**2 - held_out.var(), training.unit**2 / 10) or 1.0)
    spreads = np.array([_LOG_SLOPE_SD, np.inf, *[CONFOUND_SD] * confounds.shape[1]])

    def cost(values: np.ndarray) -> tuple[float, np.ndarray]:
        scans = np.exp(expected + values[0]) * held_out
        odds = scans + values[1] + confounds @ values[2:]
        errors = (expit(odds) - classes) / len(held_out)
        slopes = np.array([np.vdot(errors, scans), errors.sum(), *errors.sum(axis=0) @ confounds])
        loss = log_loss(classes, odds).sum() / len(held_out)
        return loss + np.sum((values / spreads) ** 2) / 2, slopes + values / spreads**2

    bounds = [(-10, 10), *[(None, None)] * (len(spreads) - 1)]
    values = minimize(cost, np.zeros(len(spreads)), jac=True, bounds=bounds, options={"ftol": 1e-13}).x
    slope = float(np.exp(expected + values[0]))
    return replace(
        model.scaled(slope),
        intercept=float(
            slope * (model.intercept - plain.intercept) + values[1] - training.nuisance_mean @ values[2:]
        ),
        nuisance_coef=slope * (model.nuisance_coef - plain.nuisance_coef) + values[2:],
        classes=True,
    )
