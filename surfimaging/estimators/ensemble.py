"""The average of many SURF models, for the best prediction."""

from numbers import Integral
from typing import Any, ClassVar

from numpy.typing import ArrayLike
from sklearn.utils._param_validation import Interval, StrOptions

from surfimaging.estimators.base import TensorRegressor
from surfimaging.estimators.fitter import Fitter
from surfimaging.estimators.scan_model import ScanModel


class SURFEnsembleRegressor(TensorRegressor):
    """The mean of SURF models fitted to resamples, blended with ridge as far as validation favours it.

    Parameters
    ----------
    alpha, scaling, random_state, n_jobs, procedure, smoothness, voxel_size, epsilon, cv
        As in `SURFRegressor`.
    n_repeats : int
        Splits into `cv` folds. Each fold's training subjects give one member.
    blend_ridge : bool
        Whether a dense ridge part may be added.

    Attributes
    ----------
    coef_, intercept_, alpha_
        As in `SURFRegressor`.
    weights_ : ndarray of shape modes
        `coef_` in standardised units.
    selection_frequency_ : ndarray of shape modes
        The share of members that give the edge or voxel at least a tenth of their largest weight.
    ridge_share_ : float
        The share of the variance of the fitted values that comes from the ridge part.
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **TensorRegressor._parameter_constraints,
        "procedure": [StrOptions({"tuned", "paper"})],
        "n_repeats": [Interval(Integral, 1, None, closed="left")],
        "blend_ridge": ["boolean"],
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

    def _fit_model(self, fitter: Fitter) -> ScanModel:
        model = fitter.fit("ensemble")
        self.selection_frequency_ = fitter.selection_frequency(model)
        self.ridge_share_ = model.ridge_share
        return model
