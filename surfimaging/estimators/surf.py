"""One sparse low-rank model whose pathways can be read."""

import logging
from numbers import Integral
from typing import Any, ClassVar

from numpy.typing import ArrayLike
from sklearn.utils._param_validation import Interval

from surfimaging.estimators.base import TensorRegressor
from surfimaging.estimators.fitter import Fitter
from surfimaging.estimators.scan_model import ScanModel

logger = logging.getLogger("surfimaging")


class SURFRegressor(TensorRegressor):
    """Boosted sparse low-rank tensor regression (He et al. 2018), tuned by cross-validation.

    Parameters
    ----------
    alpha : "auto" or float
        The weight of the squared Frobenius norm of each pathway. "auto" chooses it inside the fit.
    scaling : "feature" or "global"
        z-score each feature (connectomes, intensity images), or give all one scale (lesion masks).
    random_state : int, RandomState or None
        Shuffles the inner folds.
    n_jobs : int
        Threads; -1 for all cores. The model does not depend on it.
    procedure : "tuned", "core" or "paper"
        "core" keeps at most five compact pathways, each of which stands a test against shuffled scores.
        "paper" is the published one: α = 1, ε = 0.1, no shrinkage and no smoothing.
    smoothness : "auto" or float
        Full width at half maximum of the factors' bumps, in millimetres. "auto" is 16 for volumes, and 0
        turns smoothing off. In the core procedure a number is the width of every blob, and "auto" lets the
        data choose each one's.
    voxel_size : float, one float for each mode, or None
        In millimetres. Without it, three-way scans whose neighbouring entries vary together are taken to be
        volumes 180 mm long.
    epsilon : "auto" or float
        A fixed step size in the units of y. "auto" sizes each step to the data.
    max_pathways : int or None
        By default 25, or 50 in the paper's procedure. The core procedure keeps no more than 5.
    cv : int
        Inner folds.

    Attributes
    ----------
    coef_, intercept_ : ndarray of shape modes, float
        In the units of X: `predict(X) == tensordot(X, coef_) + intercept_`.
    pathways_ : list
        Each has a `scale` and one sparse vector for each mode in `factors`. They are in order of the variance
        that they explain. The list is empty if validation supports none; the model then predicts the mean.
        A core pathway also has `probabilities`, one vector a mode, and is `focal` or not. A core model of
        images has their background in `coef_` too, such as a lesion's size.
    weights_ : ndarray of shape modes
        In standardised units: the sum of the pathways.
    alpha_ : float
        The α that was used.
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **TensorRegressor._parameter_constraints,
        "max_pathways": [None, Interval(Integral, 1, None, closed="left")],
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
        max_pathways: int | None = None,
        cv: int = 5,
    ) -> None:
        self.alpha = alpha
        self.scaling = scaling
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.procedure = procedure
        self.smoothness = smoothness
        self.voxel_size = voxel_size
        self.epsilon = epsilon
        self.max_pathways = max_pathways
        self.cv = cv

    def _fit_model(self, fitter: Fitter) -> ScanModel:
        model = fitter.fit("core" if self.procedure == "core" else "surf")
        self.pathways_ = list(model.pathways)
        if not self.pathways_ and self.procedure != "core":
            logger.warning("SURF found no pathway that predicts held-out subjects, so it predicts the mean.")
        return model
