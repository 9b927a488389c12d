"""The CP regressions that penalise their factors: orTRR (Guo et al. 2012) and GLTRM (Zhou et al. 2013)."""

from collections.abc import Callable, Iterator
from functools import partial
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from sklearn.utils._param_validation import Interval, StrOptions

from surfimaging.baselines.base import AUTO_OR_POSITIVE, POSITIVE_INTEGER, PathBaseline, candidates, falling
from surfimaging.baselines.cp_terms import is_alive, sum_of_terms
from surfimaging.baselines.gltrm_solver import gltrm_path
from surfimaging.baselines.ortrr_solver import ortrr_path
from surfimaging.baselines.samples import Sample, SampleFold
from surfimaging.baselines.search import Path

RANKS = (1, 2, 4, 8, 16, 32)
# The outcome has unit variance, so a term can gain at most ½, and one range serves all data.
PENALTIES = falling(1.0, 36, 2e-4)
PATIENCE = 4


class OrTRRRegressor(PathBaseline):
    """CP tensor ridge regression that finds its own rank, up to `max_rank`.

    Minimises ½·mean(residual²) + penalty·Σ over terms of the ℓ2 norm of all that term's factors. With
    `penalty="auto"` it is chosen by cross-validation, and kept as `penalty_`. `rank_` is the rank found.
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **PathBaseline._parameter_constraints,
        "penalty": AUTO_OR_POSITIVE,
        "max_rank": POSITIVE_INTEGER,
    }

    def __init__(
        self,
        *,
        penalty: float | str = "auto",
        max_rank: int = 8,
        scaling: str = "feature",
        cv: int = 5,
        random_state: Any = 0,
    ) -> None:
        self.penalty = penalty
        self.max_rank = max_rank
        self.scaling = scaling
        self.cv = cv
        self.random_state = random_state

    def _paths(self, sample: Sample) -> list[Path]:
        solve = partial(_summed, partial(ortrr_path, max_rank=self.max_rank))
        return [Path(solve, candidates(self.penalty, PENALTIES), PATIENCE)]

    def _fit_weights(self, sample: Sample, make_folds: Callable[[], list[SampleFold]]) -> np.ndarray:
        choice = self._choose(sample, make_folds)
        *_, terms = ortrr_path(sample.scans, sample.y, choice.path.values[: choice.index + 1], self.max_rank)
        self.rank_ = int(is_alive(terms).sum())
        return sum_of_terms(terms, sample.modes)


class GLTRMRegressor(PathBaseline):
    """CP regression of fixed rank, with an elastic net on the entries of its factors.

    Minimises ½·mean(residual²) + penalty·Σ(l1_ratio·|b| + ½(1 − l1_ratio)·b²) over those entries b.
    Settings left at "auto" are chosen by cross-validation, and kept as `penalty_` and `rank_`.
    """

    _paths_grow = True
    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **PathBaseline._parameter_constraints,
        "penalty": AUTO_OR_POSITIVE,
        "rank": [StrOptions({"auto"}), *POSITIVE_INTEGER],
        "l1_ratio": [Interval(Real, 0, 1, closed="both")],
    }

    def __init__(
        self,
        *,
        penalty: float | str = "auto",
        rank: int | str = "auto",
        l1_ratio: float = 0.5,
        scaling: str = "feature",
        cv: int = 5,
        random_state: Any = 0,
    ) -> None:
        self.penalty = penalty
        self.rank = rank
        self.l1_ratio = l1_ratio
        self.scaling = scaling
        self.cv = cv
        self.random_state = random_state

    def _paths(self, sample: Sample) -> list[Path]:
        return [
            Path(
                partial(_summed, partial(gltrm_path, rank=rank, l1_ratio=self.l1_ratio)),
                candidates(self.penalty, PENALTIES),
                PATIENCE,
                settings={"rank": int(rank)},
            )
            for rank in candidates(self.rank, RANKS if len(sample.modes) > 1 else [1])
        ]


def _summed(
    solve: Callable[..., Iterator[np.ndarray]], scans: np.ndarray, y: np.ndarray, penalties: np.ndarray
) -> Iterator[np.ndarray]:
    return (sum_of_terms(terms, scans.shape[:-1]) for terms in solve(scans, y, penalties))
