"""Lasso and elastic net on the vectorised scans, solved by scikit-learn."""

from collections.abc import Iterator
from functools import partial
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from sklearn import config_context
from sklearn.linear_model import enet_path
from sklearn.utils._param_validation import Interval, StrOptions

from surfimaging.baselines.base import AUTO_OR_POSITIVE, PathBaseline, candidates, falling
from surfimaging.baselines.samples import Sample
from surfimaging.baselines.search import Path

L1_RATIOS = (0.01, 0.1, 0.5, 0.9)


class ElasticNetRegressor(PathBaseline):
    """Minimise ½·mean(residual²) + penalty·(l1_ratio·‖w‖₁ + ½(1 − l1_ratio)·‖w‖²); lasso at l1_ratio=1."""

    _takes_vectors = True
    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **PathBaseline._parameter_constraints,
        "penalty": AUTO_OR_POSITIVE,
        "l1_ratio": [StrOptions({"auto"}), Interval(Real, 0, 1, closed="right")],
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
        largest = np.abs(sample.covariances()).max()
        return [
            Path(
                partial(_screened_path, l1_ratio=ratio),
                candidates(self.penalty, falling(largest / ratio, 100)),
                patience=12,
                settings={"l1_ratio": float(ratio)},
            )
            for ratio in candidates(self.l1_ratio, L1_RATIOS)
        ]


def _screened_path(
    features: np.ndarray, y: np.ndarray, penalties: np.ndarray, l1_ratio: float
) -> Iterator[np.ndarray]:
    """Give scikit-learn only the features that break the optimality conditions, until none is left out."""
    weights = np.zeros(len(features))
    slopes = np.abs(features @ y.astype(features.dtype)) / len(y)
    for penalty in penalties:
        working = weights != 0
        entering = working | (slopes > penalty * l1_ratio)
        while entering.any():
            working |= entering
            design = features[working].astype(np.float64, copy=False).T
            weights[working] = _solve(design, y, weights[working], penalty, l1_ratio)
            slopes = np.abs(features @ (y - design @ weights[working]).astype(features.dtype)) / len(y)
            entering = ~working & (slopes > penalty * l1_ratio)
        yield weights.copy()


def _solve(
    design: np.ndarray, y: np.ndarray, start: np.ndarray, penalty: float, l1_ratio: float
) -> np.ndarray:
    with config_context(skip_parameter_validation=True):  # it would cost more than a warm solve
        _, weights, _ = enet_path(
            design,
            y,
            l1_ratio=l1_ratio,
            alphas=np.array([penalty]),
            coef_init=start,
            precompute=False,
            check_input=False,
            max_iter=20_000,
        )
    return weights[:, 0]
