"""A quick model of a few edges, for many targets at once: the permutation test's stand-in for the pathways.

Each round supposes that one feature, or as likely none, explains some of what is left of the target, and adds
every feature's effect times the posterior chance that it is the one. So noise gets next to no weight.
"""

import numpy as np
from scipy.special import softmax

from surfimaging.estimators.scan_model import ScanProblem, Targets
from surfimaging.estimators.settings import FitSettings
from surfimaging.solvers.data.centring import Reader
from surfimaging.solvers.data.passes import contract_features
from surfimaging.solvers.dense.features import FeatureMatrix
from surfimaging.solvers.dense.ridge import distinct_features
from surfimaging.solvers.threads import SERIAL
from surfimaging.tensor import Scans

_ROUNDS = 4
_KEPT = 0.95  # of an effect's estimate, under a prior whose variance is 19 times the estimate's
_MAP_VALUES = 2**22


def few_feature_predictions(
    scans: Scans, targets: np.ndarray, train: np.ndarray, test: np.ndarray, nuisance: np.ndarray | None
) -> np.ndarray:
    """(rows, test): predictions for each row of `targets`. No row affects another."""
    # The training subjects' order stands in for a target, so that the test for symmetry has one.
    known = Targets(np.arange(len(scans), dtype=np.float64), None, nuisance).of(train)
    training = ScanProblem(Reader(scans, train), known, FitSettings(smoothness=0), SERIAL)
    covariates = (
        np.ones((len(scans), 1)) if nuisance is None else np.column_stack([np.ones(len(scans)), nuisance])
    )
    fit, scale = np.linalg.pinv(covariates[train], 1e-9), training.scans.scale.ravel()
    features, used = distinct_features(training.problem).kept(), training.problem.distinct.scale != 0
    explained = np.sum(features.weights(fit) * features.weights(covariates[train].T), axis=0)
    squares = np.where(explained < 0.999 * len(train), len(train) - explained, np.inf)

    def beyond_covariates(rows: np.ndarray) -> np.ndarray:
        return rows - rows @ fit.T @ covariates[train].T

    scores, step = np.zeros(targets.shape), max(1, _MAP_VALUES // scale.size)
    for rows in (slice(first, first + step) for first in range(0, len(targets) * used.any(), step)):
        left = targets[rows][:, train]
        maps = np.zeros((len(left), scale.size))
        for _ in range(_ROUNDS):
            left = beyond_covariates(left)
            weights = _one_effect(features, squares, left)
            left -= sum(weights[:, some].astype(np.float32) @ block for some, block in features.blocks())
            maps[:, used] += weights * scale[used]
        scores[rows] = contract_features(scans, maps.reshape(-1, *scans.shape[1:]))
    return scores[:, test] + (targets - scores)[:, train] @ fit.T @ covariates[test].T


def _one_effect(features: FeatureMatrix, squares: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """(rows, features): the posterior mean of the weights, if at most one of them is not zero."""
    slopes = features.weights(residuals)
    variances = np.maximum(residuals.var(axis=1, keepdims=True), 1e-300)
    log_odds = _KEPT * slopes**2 / squares / variances / 2 + np.log(np.sqrt(1 - _KEPT) / features.count)
    chances = softmax(np.column_stack([log_odds, np.zeros(len(residuals))]), axis=1)[:, :-1]
    return _KEPT * chances * slopes / squares
