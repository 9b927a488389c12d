"""SURF's model, with each rank-one term found by alternating convex search in place of stagewise steps."""

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from sklearn.utils._param_validation import Interval, StrOptions

from surfimaging.baselines.acs_solver import acs_path
from surfimaging.baselines.base import AUTO_OR_POSITIVE, POSITIVE_INTEGER, Baseline, candidates, falling
from surfimaging.baselines.samples import Sample, SampleFold
from surfimaging.baselines.search import NEGLIGIBLE_GAIN, Path, PathPoint, best_on_path

N_PENALTIES = 100
MAX_RANK = 50
# A tenfold fall in the penalty. A later term often begins on noise, and gains only once it has grown.
PATIENCE = 33


class ACSRegressor(Baseline):
    """Add rank-one terms, each minimising mean(residual²) + penalty·‖W‖₁ + alpha·‖W‖² on what is left.

    With `penalty="auto"` each term's penalty is chosen on a warm-started path of 100, and each inner
    fold deflates its own residuals. With `rank="auto"` terms are added while the validation error falls.
    After `fit`, `rank_` is the number of terms and `penalties_` holds their penalties.
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **Baseline._parameter_constraints,
        "penalty": AUTO_OR_POSITIVE,
        "alpha": [Interval(Real, 0, None, closed="left")],
        "rank": [StrOptions({"auto"}), *POSITIVE_INTEGER],
    }

    def __init__(
        self,
        *,
        penalty: float | str = "auto",
        alpha: float = 1.0,
        rank: int | str = "auto",
        scaling: str = "feature",
        cv: int = 5,
        random_state: Any = 0,
    ) -> None:
        self.penalty = penalty
        self.alpha = alpha
        self.rank = rank
        self.scaling = scaling
        self.cv = cv
        self.random_state = random_state

    def _fit_weights(self, sample: Sample, make_folds: Callable[[], list[SampleFold]]) -> np.ndarray:
        folds = make_folds() if "auto" in (self.penalty, self.rank) else []
        weights = np.zeros(sample.modes)
        penalties = []
        for _ in range(MAX_RANK if self.rank == "auto" else int(self.rank)):
            path = self._path(sample)
            choice = best_on_path(path, folds) if folds else PathPoint(path, 0)
            error = sum(np.sum(fold.held_out.y**2) for fold in folds)
            if self.rank == "auto" and choice.error >= error * (1 - NEGLIGIBLE_GAIN):
                break
            term = choice.refit(sample)
            if not term.any():
                break
            weights += term
            penalties.append(choice.value)
            sample = sample.minus(term)
            folds = [fold.minus(each) for fold, each in zip(folds, choice.fold_weights, strict=True)]
        self.penalties_ = np.array(penalties)
        self.rank_ = len(penalties)
        return weights

    def _path(self, sample: Sample) -> Path:
        penalties = falling(2 * np.abs(sample.covariances()).max(), N_PENALTIES)
        return Path(partial(acs_path, alpha=self.alpha), candidates(self.penalty, penalties), PATIENCE)


def solution_path(X: np.ndarray, y: np.ndarray, alpha: float) -> np.ndarray:
    """One term's dense W at each of the 100 penalties. Like `surf_path`, it takes X and y as they are."""
    sample = Sample(np.ascontiguousarray(np.moveaxis(X, 0, -1)), y)
    return np.array(list(ACSRegressor(alpha=alpha)._path(sample).trace(sample)))
