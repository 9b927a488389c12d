"""How well probabilities tell two classes apart, with delete-one-group jackknife intervals.

Probabilities, and the thresholds and blocks that go with them, have the shape (repeats, subjects) or
broadcast to it. The AUC compares only people of the same block. Blocks are folds or sites: a fold that holds
more positives is predicted by a model that saw fewer, so an AUC across folds is too low, and one across sites
rewards telling sites apart.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logit

from surfimaging.evaluation.scores import (
    NULL_INFLATION,
    jackknife_means,
    positive_interval,
    standard_error,
    t_interval,
    t_quantile,
    two_sided_p,
)
from surfimaging.results import ClassScore, Estimate

_SUREST = 1e-15
# Rounding must not part people whom a model cannot tell apart.
_DECIMALS = 12


def called_positive(probabilities: np.ndarray, thresholds: ArrayLike) -> np.ndarray:
    return np.round(probabilities - thresholds, _DECIMALS) > 0


def adding_log_odds(model: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """`model` for `nested_model_p`: what it adds is in log odds, or a few sure cases would decide."""
    own, given = (logit(np.clip(each, _SUREST, 1 - _SUREST)) for each in (model, reference))
    return reference + np.round(own - given, _DECIMALS)


def class_score(
    y: np.ndarray,
    probabilities: np.ndarray,
    thresholds: ArrayLike,
    units: np.ndarray,
    blocks: ArrayLike = 0,
    inflation: float = NULL_INFLATION,
) -> ClassScore:
    """`y` is 0 or 1, and `thresholds` is the share of positives among those who trained the model."""
    right = called_positive(probabilities, thresholds) == y
    specificity, sensitivity = (_share_among(right, y == value, units) for value in (0, 1))
    n_negative, n_positive = (len(np.unique(units[y == value])) for value in (0, 1))
    fewer = min(n_negative, n_positive)
    chances = np.maximum(np.where(y == 1, probabilities, 1 - probabilities), _SUREST)
    return ClassScore(
        auc=_wilson(jackknife_auc(y, probabilities - thresholds, units, blocks), fewer, inflation),
        balanced_accuracy=_wilson((sensitivity + specificity) / 2, fewer, inflation),
        sensitivity=_wilson(sensitivity, n_positive, inflation),
        specificity=_wilson(specificity, n_negative, inflation),
        brier=positive_interval(jackknife_means((probabilities - y) ** 2, units).mean(axis=0), inflation),
        log_loss=positive_interval(jackknife_means(-np.log(chances), units).mean(axis=0), inflation),
    )


def auc_gain(
    y: np.ndarray,
    model: np.ndarray,
    reference: np.ndarray,
    units: np.ndarray,
    blocks: ArrayLike = 0,
    inflation: float = NULL_INFLATION,
) -> tuple[Estimate, float]:
    """The difference between two models' AUCs, and its two-sided p-value."""
    gains = jackknife_auc(y, model, units, blocks) - jackknife_auc(y, reference, units, blocks)
    error, freedom = standard_error(gains[1:], inflation), len(gains) - 2
    return t_interval(gains[0], error, freedom), two_sided_p(gains[0], error, freedom)


def jackknife_auc(y: np.ndarray, scores: np.ndarray, units: np.ndarray, blocks: ArrayLike = 0) -> np.ndarray:
    """The AUC of everyone, then without each group in turn; 0.5 where no pair is left. No pair is listed."""
    aucs = []
    for values, block in zip(np.round(scores, _DECIMALS), np.broadcast_to(blocks, scores.shape), strict=True):
        ranks, codes = (np.unique(labels, return_inverse=True)[1] for labels in (values, block))
        # A block's pairs grow with its size squared. Undivided, the largest site would set the figure.
        sizes = np.bincount(codes)[codes]
        each, inside = (_pairs_of(y, ranks, among) / sizes for among in (codes, codes * len(y) + units))
        # A pair inside a group is counted at both of its members, but leaves only once.
        lost = np.array([np.bincount(units, row) for row in each - inside / 2])
        total = each.sum(axis=1, keepdims=True) / 2
        ordered, pairs = np.hstack([total, total - lost])
        aucs.append(np.where(pairs > 1e-9, np.round(ordered / np.maximum(pairs, 1e-9), _DECIMALS), 0.5))
    return np.mean(aucs, axis=0)


def _pairs_of(y: np.ndarray, ranks: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """(2, subjects): each one's rightly ordered pairs with the other class in its block, and all such."""
    starts = np.unique(blocks, return_inverse=True)[1] * len(y)
    keys, counts = starts + ranks, np.empty((4, len(y)))
    for own in (y == 1, y != 1):
        others = np.sort(keys[~own])
        counts[:, own] = np.searchsorted(others, np.array([starts, keys, keys + 1, starts + len(y)])[:, own])
    first, lower, no_higher, last = counts
    middle = (lower + no_higher) / 2  # a tie counts half
    return np.array([np.where(y == 1, middle - first, last - middle), last - first])


def _share_among(right: np.ndarray, members: np.ndarray, units: np.ndarray) -> np.ndarray:
    size = jackknife_means(members.astype(np.float64), units)
    return jackknife_means((right & members).mean(axis=0), units) / np.where(size > 0, size, np.inf)


def _wilson(values: np.ndarray, n_units: int, inflation: float) -> Estimate:
    """Wilson's interval for a share, with the number of trials that gives it the jackknife's variance."""
    share, variance = float(values[0]), standard_error(values[1:], inflation) ** 2
    spread = share * (1 - share)
    # A perfect record has no variance, and is as sure as the number of people behind it.
    per_trial = variance / spread if spread > 1e-12 else inflation / max(n_units, 1)
    pull = t_quantile(len(values) - 2) ** 2 * per_trial
    centre, margin = (share + pull / 2) / (1 + pull), np.sqrt(pull * spread + pull**2 / 4) / (1 + pull)
    return Estimate(
        share, float(np.clip(centre - margin, 0, share)), float(np.clip(centre + margin, share, 1))
    )
