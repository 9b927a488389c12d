"""The average of many SURF models, for the best prediction."""

import logging
from collections.abc import Sequence
from numbers import Integral
from typing import Any, ClassVar

from numpy.typing import ArrayLike
from sklearn.utils._param_validation import Interval, StrOptions

from surfimaging.estimators.base import TensorRegressor
from surfimaging.estimators.fitter import Fitter
from surfimaging.estimators.scan_model import ScanModel

logger = logging.getLogger("surfimaging")


class SURFEnsembleRegressor(TensorRegressor):
    """Ridge on several views of the scans, blended with the mean of many SURF models as far as that helps.

    Parameters
    ----------
    alpha, scaling, random_state, n_jobs, procedure, smoothness, voxel_size, epsilon, cv
        As in `SURFRegressor`.
    n_repeats : int
        Splits into `cv` folds. Each fold's training subjects give one member.
    blend_ridge : bool
        Whether there is a dense part. Without it the model is the mean of the members.
    kind : "structural", "functional", or one of them for each view
        "functional" is for correlations or their Fisher z. It adds their tangent space to the dense part, so
        `coef_` is then only the part of the model that is linear in the edges.

    Attributes
    ----------
    coef_, intercept_, alpha_
        As in `SURFRegressor`.
    weights_ : ndarray of shape modes
        `coef_` in standardised units.
    selection_frequency_ : ndarray of shape modes
        The share of members that give the edge or voxel at least a tenth of their largest weight.
    ridge_share_ : float
        The share of the variance of the fitted values that comes from the dense part.
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **TensorRegressor._parameter_constraints,
        "procedure": [StrOptions({"tuned", "paper"})],
        "n_repeats": [Interval(Integral, 1, None, closed="left")],
        "blend_ridge": ["boolean"],
        "kind": [str, "array-like"],
    }

    def __init__(
        self,
        alpha: float | str = "auto",
        scaling: str = "feature",
        random_state: Any = 0,
        n_jobs: int | None = 1,
        *,
        procedure: str = "tuned",
        smoothness: float | str = "auto",
        voxel_size: ArrayLike | None = None,
        epsilon: float | str = "auto",
        cv: int = 5,
        n_repeats: int = 4,
        blend_ridge: bool = True,
        kind: str | Sequence[str] = "structural",
    ) -> None:
        self.alpha = alpha
        self.scaling = scaling
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.procedure = procedure
        self.smoothness = smoothness
        self.voxel_size = voxel_size
        self.epsilon = epsilon
        self.cv = cv
        self.n_repeats = n_repeats
        self.blend_ridge = blend_ridge
        self.kind = kind

    def _fit_model(self, fitter: Fitter) -> ScanModel:
        model = fitter.fit("ensemble")
        self.selection_frequency_ = fitter.selection_frequency(model)
        self.ridge_share_ = model.ridge_share
        if model.wild_scans:
            logger.warning(
                "Scans %s are far from all others, so the fit left them out.", list(model.wild_scans)
            )
        return model
