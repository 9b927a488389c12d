"""What the SURF estimators share: their input checks, and prediction."""

import logging
from collections.abc import Sequence
from dataclasses import fields
from functools import cache
from itertools import compress
from numbers import Integral, Real
from typing import Any, ClassVar, Self

import numpy as np
from joblib import effective_n_jobs
from sklearn.base import BaseEstimator, RegressorMixin, is_classifier
from sklearn.utils import Tags, assert_all_finite, check_random_state
from sklearn.utils._param_validation import Interval, StrOptions
from sklearn.utils.validation import check_consistent_length, check_is_fitted, column_or_1d, validate_data
from threadpoolctl import ThreadpoolController

from surfimaging.errors import InputError
from surfimaging.estimators.fitter import Fitter
from surfimaging.estimators.scan_model import ScanModel, Targets, scan_scores
from surfimaging.estimators.settings import FitSettings
from surfimaging.learned.linear_model import LinearModel, TangentTerm
from surfimaging.solvers.data.centring import Reader
from surfimaging.solvers.data.passes import working_type
from surfimaging.solvers.threads import Threads
from surfimaging.tensor import CompactTensor, Scans

logger = logging.getLogger("surfimaging")

_AUTO = StrOptions({"auto"})
_ARRAY_CHECKS: dict[str, Any] = {"allow_nd": True, "dtype": [np.float64, np.float32], "order": "C"}


class TensorEstimator(BaseEstimator):
    """A linear model of scans of shape (subjects, *modes)."""

    random_state: Any
    n_jobs: int | None
    # Estimators that were pickled by version 0.1 have none of these.
    kind: str | Sequence[str] = "structural"
    _tangents: tuple[TangentTerm, ...] = ()
    _seen: tuple[float, float] | None = None

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        "alpha": [_AUTO, Interval(Real, 0, None, closed="left")],
        "scaling": [StrOptions({"feature", "global"})],
        "random_state": ["random_state"],
        "n_jobs": [Integral, None],
        "procedure": [StrOptions({"tuned", "paper", "core"})],
        "smoothness": [_AUTO, Interval(Real, 0, None, closed="left")],
        "voxel_size": [None, Interval(Real, 0, None, closed="neither"), "array-like"],
        "epsilon": [_AUTO, Interval(Real, 0, None, closed="neither")],
        "cv": [Interval(Integral, 2, None, closed="left")],
    }

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Tune and fit. Subjects with one value of `groups` always share an inner fold."""
        self._validate_params()
        scans, y = self._check_training_data(X, y)
        check_consistent_length(y, groups)
        targets = Targets(self._encode(y), None if groups is None else column_or_1d(groups))
        parameters = self.get_params()
        settings = FitSettings(
            **{f.name: parameters[f.name] for f in fields(FitSettings) if f.name in parameters},
            functional=self._functional(scans.shape),
            classes=is_classifier(self),
        )
        seed = self.random_state
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31 - 1)
        # Idle BLAS threads spin, and would take the cores from the kernels.
        with _thread_pools().limit(limits=1), Threads(effective_n_jobs(self.n_jobs)) as threads:
            model = self._fit_model(
                Fitter(Reader(scans, np.arange(len(y))), targets, settings, int(seed), threads)
            )
        self.coef_, self.intercept_, self.weights_ = model.coef, model.intercept, model.weights
        self.alpha_, self._tangents, self._seen = model.alpha, model.tangents, model.seen
        return self

    def _scores(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        if not isinstance(X, CompactTensor):
            X = validate_data(self, self._tidy(X), reset=False, **_ARRAY_CHECKS)
        if X.shape[1:] != self.coef_.shape:
            raise InputError(f"Expected scans of shape {self.coef_.shape}, as in fit, but got {X.shape[1:]}.")
        model = LinearModel(self.coef_, self.intercept_, np.zeros(0), self._tangents, self._seen)
        scores = scan_scores(model, X, np.arange(len(X)))
        if wild := np.flatnonzero(model.wild(scores)).tolist():
            logger.warning(
                "Scans %s score far beyond all training scans, so they get the nearest score seen.", wild
            )
        return model.complete(scores, None)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def _fit_model(self, fitter: Fitter) -> ScanModel:
        """Fit, and set the attributes that only this estimator has."""
        raise NotImplementedError

    def _encode(self, y: np.ndarray) -> np.ndarray:
        """The target as numbers."""
        numbers = np.asarray(y, np.float64)
        assert_all_finite(numbers, input_name="y")
        return numbers

    def _functional(self, shape: tuple[int, ...]) -> tuple[bool, ...]:
        """For each view of scans of this shape, whether it holds correlations."""
        kinds = [self.kind] * int(np.prod(shape[3:])) if isinstance(self.kind, str) else list(self.kind)
        if not set(map(str, kinds)) <= {"structural", "functional"}:
            raise InputError(f'kind must be "structural" or "functional", or one a view; got {self.kind!r}.')
        return tuple(bool(kind == "functional") for kind in kinds)

    def _tidy(self, X: Any) -> Any:
        """Zero the diagonal of correlations, which may be infinite, and the NaN of an empty region."""
        if isinstance(X, CompactTensor) or "functional" not in np.ravel(self.kind):
            return X
        scans = np.array(X, order="C")
        if scans.ndim not in (3, 4) or scans.shape[1] != scans.shape[2] or scans.dtype.kind not in "iuf":
            return X  # the later checks say what is wrong with it
        views = np.moveaxis(scans.reshape(*scans.shape[:3], -1), -1, 0)
        diagonal = np.eye(scans.shape[1], dtype=bool)
        for view in compress(views, self._functional(scans.shape)):
            empty = (np.isnan(view) | diagonal).all(axis=2)
            empty &= ~empty.all(axis=1, keepdims=True)
            view[diagonal | empty[:, :, None] | empty[:, None, :]] = 0
        return scans

    def _check_training_data(self, X: Any, y: Any) -> tuple[Scans, np.ndarray]:
        X = _without_copy(self._tidy(X))
        if isinstance(X, CompactTensor):
            y = column_or_1d(y, warn=True)
            check_consistent_length(X, y)
            self.n_features_in_ = X.shape[1]
            return X, y
        # Standardising reads every value anyway, and refuses those that are not finite.
        X, y = validate_data(self, X, y, ensure_min_samples=2, ensure_all_finite=False, **_ARRAY_CHECKS)
        if X.size == 0:
            raise InputError(f"X has shape {X.shape}, but each mode needs at least one entry.")
        return X, y


class TensorRegressor(RegressorMixin, TensorEstimator):
    """Predicts a number."""

    def predict(self, X: Any) -> np.ndarray:
        """Return `tensordot(X, coef_) + intercept_`, plus the tangent part of a functional model.

        A wild scan, whose score lies far beyond those of all training scans, gets the nearest of theirs.
        """
        return self._scores(X)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _without_copy(X: Any) -> Any:
    """Read a memory map with its subjects last, `np.moveaxis(memmap, -1, 0)`, in place."""
    if isinstance(X, np.memmap) and X.ndim > 2 and X.dtype.kind in "iuf" and X.dtype.isnative:
        data = np.moveaxis(X, 0, -1)
        if data.flags.c_contiguous and X.dtype != np.float16:
            return CompactTensor(data, np.ones(len(X), working_type(X.dtype)))
    return X
