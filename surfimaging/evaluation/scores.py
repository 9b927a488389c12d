"""Out-of-fold scores with their intervals, and paired tests between two models.

Predictions have the shape (repeats, subjects). Each repeat is scored alone and the scores are averaged:
averaging the predictions first would score an ensemble that nobody gets.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import stdtr, stdtrit

from surfimaging.results import Estimate, Score

if TYPE_CHECKING:
    from surfimaging.evaluation.splits import Split

CONFIDENCE = 0.95
# A subject is tested in one fold and trains the others, and a jackknife of the errors sees only the test.
# Without signal, that makes a linear learner's true variance up to twice the jackknife's.
NULL_INFLATION = 2.0
# With signal, a subject who is easy to predict also teaches well. Where the model is still learning, the
# variance in simulations is nearly three times the jackknife's.
INTERVAL_INFLATION = 3.0
# When one group holds nearly all the variance, R² has no lower bound to speak of.
_LOWEST_R2_BOUND = -100.0
_TINY = 1e-12

Transform = Callable[[np.ndarray], np.ndarray]


def pooled_r2(y: np.ndarray, predictions: np.ndarray) -> float:
    return float(1 - np.mean((predictions - y) ** 2) / y.var())


def score(y: np.ndarray, predictions: np.ndarray, units: np.ndarray) -> Score:
    """R², RMSE, MAE and Pearson's r, with delete-one-group jackknife intervals."""
    spread = y.std()
    observed, errors = (y - y.mean()) / spread, (predictions - y) / spread
    squared = _jackknife_means(errors**2, units)
    absolute = _jackknife_means(np.abs(errors), units)
    variance = np.maximum(_jackknife_covariance(observed, observed, units), _TINY)
    unexplained = _positive_interval(squared.mean(axis=0) / variance)
    r2 = 1 - unexplained.value
    return Score(
        r2=Estimate(r2, max(1 - unexplained.upper, min(r2, _LOWEST_R2_BOUND)), 1 - unexplained.lower),
        rmse=_positive_interval(spread * np.sqrt(squared).mean(axis=0)),
        mae=_positive_interval(spread * absolute.mean(axis=0)),
        r=_correlation_interval(observed, observed + errors, units),
    )


def corrected_t_test(
    y: np.ndarray, model: np.ndarray, reference: np.ndarray, splits: Sequence["Split"]
) -> tuple[Estimate, float]:
    """The gain in R² and its two-sided p-value, by Nadeau and Bengio's (2003) corrected resampled t-test."""
    gains = ((reference - y) ** 2 - (model - y) ** 2) / y.var()
    by_fold = np.array([gains[split.repeat, split.test].mean() for split in splits])
    test_size = np.mean([len(split.test) for split in splits])
    error = np.sqrt((1 / len(splits) + test_size / (len(y) - test_size)) * by_fold.var(ddof=1))
    gain, freedom = float(gains.mean()), len(splits) - 1
    margin = float(_quantile(freedom) * error)
    return Estimate(gain, gain - margin, gain + margin), _two_sided_p(gain, error, freedom)


def nested_model_p(y: np.ndarray, model: np.ndarray, reference: np.ndarray, units: np.ndarray) -> float:
    """Clark and West's (2007) test that what `model` adds to `reference` follows the latter's errors.

    The p-value is two-sided, and 1 if the addition points the wrong way.
    """
    agreement = _jackknife_means((y - reference) * (model - reference) / y.var(), units).mean(axis=0)
    if agreement[0] <= 0:
        return 1.0
    return _two_sided_p(agreement[0], _standard_error(agreement[1:], NULL_INFLATION), len(agreement) - 2)


def _jackknife_means(values: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Means over the last axis: first over everyone, then without each group in turn."""
    sums = np.apply_along_axis(lambda row: np.bincount(units, row), -1, values)
    total = sums.sum(axis=-1, keepdims=True)
    counts = len(units) - np.concatenate([[0], np.bincount(units)])
    return np.concatenate([total, total - sums], axis=-1) / counts


def _jackknife_covariance(first: np.ndarray, second: np.ndarray, units: np.ndarray) -> np.ndarray:
    product_of_means = _jackknife_means(first, units) * _jackknife_means(second, units)
    return _jackknife_means(first * second, units) - product_of_means


def _correlation_interval(observed: np.ndarray, predicted: np.ndarray, units: np.ndarray) -> Estimate:
    variances = _jackknife_covariance(observed, observed, units) * _jackknife_covariance(
        predicted, predicted, units
    )
    # A constant prediction correlates with nothing.
    scale = np.sqrt(np.where(variances > _TINY, variances, np.inf))
    correlations = (_jackknife_covariance(observed, predicted, units) / scale).mean(axis=0)
    return _interval(np.clip(correlations, _TINY - 1, 1 - _TINY), np.arctanh, np.tanh)


def _positive_interval(values: np.ndarray) -> Estimate:
    # The cap keeps the exponential from overflowing.
    return _interval(np.maximum(values, _TINY), np.log, lambda logs: np.exp(np.minimum(logs, 200)))


def _interval(values: np.ndarray, forward: Transform, back: Transform) -> Estimate:
    """A t interval round `values[0]` from the jackknife values after it, on a scale without bounds."""
    transformed = forward(values)
    margin = _quantile(len(values) - 2) * _standard_error(transformed[1:], INTERVAL_INFLATION)
    lower, upper = back(transformed[0] + np.array([-margin, margin]))
    return Estimate(float(values[0]), float(min(lower, values[0])), float(max(upper, values[0])))


def _standard_error(jackknife_values: np.ndarray, inflation: float) -> float:
    return float(np.sqrt(inflation * (len(jackknife_values) - 1) * jackknife_values.var()))


def _quantile(freedom: int) -> float:
    return float(stdtrit(freedom, (1 + CONFIDENCE) / 2))


def _two_sided_p(value: float, error: float, freedom: int) -> float:
    if abs(value) < _TINY:
        return 1.0
    return float(2 * stdtr(freedom, -abs(value) / max(error, _TINY)))
