"""What all baselines share: input checks, standardisation, the intercept and prediction."""

from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils._param_validation import Interval, StrOptions
from sklearn.utils.validation import check_consistent_length, check_is_fitted, validate_data

from surfimaging.baselines.samples import Sample, SampleFold, Scaler, inner_splits
from surfimaging.baselines.search import Path, PathPoint, best_of_paths
from surfimaging.errors import InputError
from surfimaging.memory import total_memory
from surfimaging.solvers.symmetry import is_symmetric, symmetrised, upper_triangle

FLOAT_TYPES = [np.float64, np.float32]
AUTO_OR_POSITIVE = [StrOptions({"auto"}), Interval(Real, 0, None, closed="neither")]
POSITIVE_INTEGER = [Interval(Integral, 1, None, closed="left")]
WORKING_COPIES = 4  # of X, besides one for each inner fold


class Baseline(RegressorMixin, BaseEstimator):
    """A linear model of a tensor, fitted to standardised scans and an outcome of unit variance."""

    scaling: str
    cv: int
    random_state: Any

    # A method that ignores the tensor's structure sees a vector, with each edge and no constant in it.
    _takes_vectors: ClassVar[bool] = False
    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        "scaling": [StrOptions({"feature", "global"})],
        "cv": [Interval(Integral, 2, None, closed="left")],
        "random_state": ["random_state"],
    }

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Fit to scans of shape (subjects, *modes). No group is split across the inner folds."""
        self._validate_params()
        self._check_memory(X)
        X, y = validate_data(
            self, X, y, allow_nd=True, dtype=FLOAT_TYPES, y_numeric=True, ensure_min_samples=2
        )
        check_consistent_length(y, groups)
        y = y.astype(np.float64)
        symmetric = X.shape[1] > 1 and all(map(is_symmetric, X))
        usable = X.max(axis=0) > X.min(axis=0)
        if symmetric:
            edges = upper_triangle(usable.shape)
            usable &= edges if self._takes_vectors else edges | edges.swapaxes(0, 1)

        if self._takes_vectors and usable.any():
            coef = np.zeros(usable.shape)
            coef[usable] = self._fit_coef(X[:, usable], y, groups, usable[usable])
            if symmetric:
                coef = symmetrised(coef)
        else:
            coef = self._fit_coef(X, y, groups, usable)
        self.coef_ = coef
        self.intercept_ = float(y.mean() - np.vdot(X.mean(axis=0, dtype=np.float64), coef))
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Return `tensordot(X, coef_) + intercept_`."""
        check_is_fitted(self)
        X = validate_data(self, X, allow_nd=True, dtype=FLOAT_TYPES, reset=False)
        if X.shape[1:] != self.coef_.shape:
            raise InputError(f"Expected scans of shape {self.coef_.shape}, as in fit, but got {X.shape[1:]}.")
        return np.tensordot(X, self.coef_, axes=self.coef_.ndim) + self.intercept_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def _check_memory(self, X: Any) -> None:
        """Refuse a cohort that only fits on disk before it is decoded."""
        if not (hasattr(X, "shape") and isinstance(getattr(X, "dtype", None), np.dtype)):
            return
        needed = np.prod(X.shape, dtype=float) * max(X.dtype.itemsize, 4) * (self.cv + WORKING_COPIES)
        total = total_memory()
        if needed > total:
            raise InputError(
                f"{type(self).__name__} works in memory and needs about {needed / 2**30:.1f} GiB for scans "
                f"of shape {X.shape}, but this process may use {total / 2**30:.1f} GiB. Use larger voxels."
            )

    def _fit_coef(self, X: np.ndarray, y: np.ndarray, groups: Any, usable: np.ndarray) -> np.ndarray:
        unit = float(y.std()) or 1.0
        y = y / unit

        def make_folds() -> list[SampleFold]:
            folds = []
            for train, held_out in inner_splits(len(y), groups, self.cv, self.random_state):
                scans = X[train]
                inner = Scaler.learn(scans, y[train], self.scaling, usable)
                folds.append(SampleFold(inner.apply(scans, y[train]), inner.apply(X[held_out], y[held_out])))
            return folds

        scaler = Scaler.learn(X, y, self.scaling, usable)
        weights = self._fit_weights(scaler.apply(X, y), make_folds)
        return weights.reshape(usable.shape) * scaler.scale * unit

    def _fit_weights(self, sample: Sample, make_folds: Callable[[], list[SampleFold]]) -> np.ndarray:
        """Return the weights in standardised units, and record the chosen settings."""
        raise NotImplementedError


class PathBaseline(Baseline):
    """A baseline whose candidate models lie on a few paths. It takes the best point of them all."""

    # The hyperparameter that varies along a path. Its chosen value is kept under this name plus "_".
    _varied: ClassVar[str] = "penalty"
    # Whether each path is richer and dearer than the last, so that the search ends once they stop gaining.
    _paths_grow: ClassVar[bool] = False

    def _paths(self, sample: Sample) -> list[Path]:
        raise NotImplementedError

    def _choose(self, sample: Sample, make_folds: Callable[[], list[SampleFold]]) -> PathPoint:
        paths = self._paths(sample)
        if len(paths) == 1 and len(paths[0].values) == 1:
            choice = PathPoint(paths[0], 0)
        else:
            choice = best_of_paths(paths, make_folds(), patience=2 if self._paths_grow else len(paths))
        for name, value in {self._varied: choice.value, **choice.path.settings}.items():
            setattr(self, f"{name}_", value)
        return choice

    def _fit_weights(self, sample: Sample, make_folds: Callable[[], list[SampleFold]]) -> np.ndarray:
        return self._choose(sample, make_folds).refit(sample)


def candidates(setting: Any, automatic: Any) -> np.ndarray:
    """The values to try for a hyperparameter that is "auto" or fixed."""
    return np.asarray(automatic if setting == "auto" else [setting])


def falling(largest: float, count: int, smallest_share: float = 1e-3) -> np.ndarray:
    """`count` penalties from `largest` down, evenly spaced in the logarithm."""
    return largest * np.geomspace(1, smallest_share, count)
