"""Remurs: regularised multilinear regression and selection (Song and Lu 2017)."""

from functools import partial
from numbers import Real
from typing import Any, ClassVar

from sklearn.utils._param_validation import Interval, StrOptions

from surfimaging.baselines.base import AUTO_OR_POSITIVE, PathBaseline, candidates, falling
from surfimaging.baselines.remurs_solver import remurs_path, zero_penalty
from surfimaging.baselines.samples import Sample
from surfimaging.baselines.search import Path

# The nuclear norm of a block is far below its ℓ1 norm, so the two penalties balance at a small ratio.
L1_RATIOS = (0.02, 0.15, 0.6)


class RemursRegressor(PathBaseline):
    """Least squares with an ℓ1 norm for sparsity and the unfoldings' nuclear norms for low rank.

    Minimises ½·mean(residual²) + penalty·(l1_ratio·‖W‖₁ + (1 − l1_ratio)·mean of ‖W₍ₙ₎‖_*). Settings left
    at "auto" are chosen by cross-validation, and kept as `penalty_` and `l1_ratio_`.
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **PathBaseline._parameter_constraints,
        "penalty": AUTO_OR_POSITIVE,
        "l1_ratio": [StrOptions({"auto"}), Interval(Real, 0, 1, closed="neither")],
    }

    def __init__(
        self,
        *,
        penalty: float | str = "auto",
        l1_ratio: float | str = "auto",
        scaling: str = "feature",
        cv: int = 5,
        random_state: Any = 0,
    ) -> None:
        self.penalty = penalty
        self.l1_ratio = l1_ratio
        self.scaling = scaling
        self.cv = cv
        self.random_state = random_state

    def _paths(self, sample: Sample) -> list[Path]:
        covariances = sample.covariances().reshape(sample.modes)
        return [
            Path(
                partial(remurs_path, l1_ratio=ratio),
                candidates(self.penalty, falling(zero_penalty(covariances, ratio), 18)),
                patience=2,
                settings={"l1_ratio": float(ratio)},
            )
            for ratio in candidates(self.l1_ratio, L1_RATIOS)
        ]
