"""Out-of-fold scores with their intervals, and paired tests between two models.

Predictions have the shape (repeats, subjects). Each repeat is scored alone and the scores are averaged:
averaging the predictions first would score an ensemble that nobody gets. A model that was fitted to
other people altogether is scored with `inflation` = 1.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import stdtr, stdtrit

from surfimaging.results import LOWEST_R2_BOUND, Estimate, Score

if TYPE_CHECKING:
    from surfimaging.evaluation.splits import Split

CONFIDENCE = 0.95
# A subject is tested in one fold and trains the others, and a jackknife of the errors sees only the test.
# Without signal, that makes a linear learner's true variance up to twice the jackknife's.
NULL_INFLATION = 2.0
# With signal, a subject who is easy to predict also teaches well. Where the model is still learning, the
# variance in simulations is nearly three times the jackknife's.
INTERVAL_INFLATION = 3.0
_TINY = 1e-12

Transform = Callable[[np.ndarray], np.ndarray]


def pooled_r2(y: np.ndarray, predictions: np.ndarray) -> float:
    return float(1 - np.mean((predictions - y) ** 2) / y.var())


def score(
    y: np.ndarray, predictions: np.ndarray, units: np.ndarray, inflation: float = INTERVAL_INFLATION
) -> Score:
    """R², RMSE, MAE and Pearson's r, with delete-one-group jackknife intervals."""
    spread = y.std()
    observed, errors = (y - y.mean()) / spread, (predictions - y) / spread
    squared = jackknife_means(errors**2, units)
    absolute = jackknife_means(np.abs(errors), units)
    variance = np.maximum(_jackknife_covariance(observed, observed, units), _TINY)
    unexplained = positive_interval(squared.mean(axis=0) / variance, inflation)
    r2 = 1 - unexplained.value
    return Score(
        r2=Estimate(r2, max(1 - unexplained.upper, min(r2, LOWEST_R2_BOUND)), 1 - unexplained.lower),
        rmse=positive_interval(spread * np.sqrt(squared).mean(axis=0), inflation),
        mae=positive_interval(spread * absolute.mean(axis=0), inflation),
        r=_correlation_interval(observed, observed + errors, units, inflation),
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
    return t_interval(gain, error, freedom), two_sided_p(gain, error, freedom)


def nested_model_p(
    y: np.ndarray,
    model: np.ndarray,
    reference: np.ndarray,
    units: np.ndarray,
    inflation: float = NULL_INFLATION,
) -> float:
    """Clark and West's (2007) test that what `model` adds to `reference` follows the latter's errors.

    The p-value is two-sided, and 1 if the addition points the wrong way.
    """
    agreement = jackknife_means((y - reference) * (model - reference) / y.var(), units).mean(axis=0)
    if agreement[0] <= 0:
        return 1.0
    return two_sided_p(agreement[0], standard_error(agreement[1:], inflation), len(agreement) - 2)


def jackknife_means(values: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Means over the last axis: first over everyone, then without each group in turn."""
    sums = np.apply_along_axis(lambda row: np.bincount(units, row), -1, values)
    total = sums.sum(axis=-1, keepdims=True)
    counts = len(units) - np.concatenate([[0], np.bincount(units)])
    return np.concatenate([total, total - sums], axis=-1) / counts


def _jackknife_covariance(first: np.ndarray, second: np.ndarray, units: np.ndarray) -> np.ndarray:
    product_of_means = jackknife_means(first, units) * jackknife_means(second, units)
    return jackknife_means(first * second, units) - product_of_means


def _correlation_interval(
    observed: np.ndarray, predicted: np.ndarray, units: np.ndarray, inflation: float
) -> Estimate:
    variances = _jackknife_covariance(observed, observed, units) * _jackknife_covariance(
        predicted, predicted, units
    )
    # A constant prediction correlates with nothing.
    scale = np.sqrt(np.where(variances > _TINY, variances, np.inf))
    correlations = (_jackknife_covariance(observed, predicted, units) / scale).mean(axis=0)
    return _interval(np.clip(correlations, _TINY - 1, 1 - _TINY), np.arctanh, np.tanh, inflation)


def positive_interval(values: np.ndarray, inflation: float) -> Estimate:
    # The cap keeps the exponential from overflowing.
    return _interval(np.maximum(values, _TINY), np.log, lambda logs: np.exp(np.minimum(logs, 200)), inflation)


def _interval(values: np.ndarray, forward: Transform, back: Transform, inflation: float) -> Estimate:
    """A t interval round `values[0]` from the jackknife values after it, on a scale without bounds."""
    transformed = forward(values)
    margin = t_quantile(len(values) - 2) * standard_error(transformed[1:], inflation)
    lower, upper = back(transformed[0] + np.array([-margin, margin]))
    return Estimate(float(values[0]), float(min(lower, values[0])), float(max(upper, values[0])))


def standard_error(jackknife_values: np.ndarray, inflation: float) -> float:
    return float(np.sqrt(inflation * (len(jackknife_values) - 1) * jackknife_values.var()))


def t_interval(value: float, error: float, freedom: int) -> Estimate:
    margin = float(t_quantile(freedom) * error)
    return Estimate(float(value), float(value - margin), float(value + margin))


def t_quantile(freedom: int) -> float:
    return float(stdtrit(freedom, (1 + CONFIDENCE) / 2))


def two_sided_p(value: float, error: float, freedom: int) -> float:
    if abs(value) < _TINY:
        return 1.0
    return float(2 * stdtr(freedom, -abs(value) / max(error, _TINY)))
