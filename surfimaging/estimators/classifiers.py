"""SURF and its ensemble for two classes."""

from typing import Any

import numpy as np
from scipy.special import expit
from sklearn.base import ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets

from surfimaging.errors import InputError
from surfimaging.estimators.base import TensorEstimator
from surfimaging.estimators.ensemble import SURFEnsembleRegressor
from surfimaging.estimators.surf import SURFRegressor


class TensorClassifier(ClassifierMixin, TensorEstimator):
    """Fits the classes as 0 and 1, and turns that score into log odds by the inner folds' predictions."""

    def decision_function(self, X: Any) -> np.ndarray:
        """The log odds of `classes_[1]`, computed as the regressors compute their prediction."""
        return self._scores(X)

    def predict_proba(self, X: Any) -> np.ndarray:
        """(subjects, 2): the probability of each of `classes_`."""
        return expit(np.multiply.outer(self._scores(X), [-1, 1]))

    def predict(self, X: Any) -> np.ndarray:
        """The more probable class."""
        second = self._scores(X) > 0
        return self.classes_[second.astype(int)]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def _encode(self, y: np.ndarray) -> np.ndarray:
        check_classification_targets(y)
        classes, codes = np.unique(y, return_inverse=True)
        if len(classes) > 2:
            raise InputError(
                f"Only binary classification is supported. y has {len(classes)} classes: keep or make two."
            )
        if len(classes) < 2:
            raise InputError(f"y has only one class, {classes[0]}. A classifier needs subjects of two.")
        if np.bincount(codes).min() < 2:
            raise InputError(
                f"The class {classes[np.bincount(codes).argmin()]} has only 1 sample, so it cannot be both "
                "fitted and validated. Add subjects to it."
            )
        self.classes_ = classes
        return codes.astype(np.float64)


class SURFClassifier(TensorClassifier):
    """`SURFRegressor` for two classes, with the same parameters and attributes, and `classes_`.

    `coef_`, `intercept_` and the pathways are in log odds of `classes_[1]`.
    """

    _parameter_constraints = SURFRegressor._parameter_constraints
    __init__: Any = SURFRegressor.__init__
    _fit_model: Any = SURFRegressor._fit_model


class SURFEnsembleClassifier(TensorClassifier):
    """`SURFEnsembleRegressor` for two classes, with the same parameters and attributes, and `classes_`.

    `coef_` and `intercept_` are in log odds of `classes_[1]`.
    """

    _parameter_constraints = SURFEnsembleRegressor._parameter_constraints
    __init__: Any = SURFEnsembleRegressor.__init__
    _fit_model: Any = SURFEnsembleRegressor._fit_model
