"""Connectome-based predictive modelling (Shen et al. 2017)."""

from collections.abc import Iterator
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from scipy import stats
from sklearn.utils._param_validation import Interval, StrOptions

from surfimaging.baselines.base import PathBaseline, candidates
from surfimaging.baselines.samples import Sample
from surfimaging.baselines.search import Path

THRESHOLDS = (1e-8, 1e-6, 1e-5, 1e-4, 5e-4, 0.001, 0.005, 0.01, 0.05, 0.1)


class CPMRegressor(PathBaseline):
    """Regress the outcome on two sums: of the features that correlate with it positively, and negatively.

    `threshold` is the two-sided p-value of Pearson's r below which a feature counts; "auto" chooses it by
    cross-validation and keeps it as `threshold_`. With `scaling="global"` the sums are of the features as
    they are, as published; with "feature" they are of z-scores.
    """

    _takes_vectors = True
    _varied = "threshold"
    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **PathBaseline._parameter_constraints,
        "threshold": [StrOptions({"auto"}), Interval(Real, 0, 1, closed="right")],
    }

    def __init__(
        self, *, threshold: float | str = "auto", scaling: str = "feature", cv: int = 5, random_state: Any = 0
    ) -> None:
        self.threshold = threshold
        self.scaling = scaling
        self.cv = cv
        self.random_state = random_state

    def _paths(self, sample: Sample) -> list[Path]:
        return [Path(_network_weights, candidates(self.threshold, THRESHOLDS), patience=len(THRESHOLDS))]


def _network_weights(features: np.ndarray, y: np.ndarray, thresholds: np.ndarray) -> Iterator[np.ndarray]:
    lengths = np.linalg.norm(features, axis=1) * np.linalg.norm(y)
    correlations = features @ y.astype(features.dtype) / np.where(lengths > 0, lengths, 1)
    freedom = max(len(y) - 2, 1)
    for threshold in thresholds:
        t = stats.t.isf(threshold / 2, freedom)
        critical = t / np.sqrt(freedom + t**2)
        networks = np.stack([correlations > critical, correlations < -critical]).astype(features.dtype)
        strengths = (networks @ features).astype(np.float64)
        yield np.linalg.lstsq(strengths.T, y)[0] @ networks
