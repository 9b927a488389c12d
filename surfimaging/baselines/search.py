"""Cross-validated search along warm-started paths, which ends once the validation error has turned."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from surfimaging.baselines.samples import Sample, SampleFold

# A change in validation error below this share of it is no reason to go on along a path.
NEGLIGIBLE_GAIN = 1e-3


@dataclass(frozen=True, eq=False)
class Path:
    """Models from the simplest to the richest: `solve(scans, y, values)` yields the weights at each value.

    `patience` is the number of values in a row without a gain at which the search leaves the path.
    `settings` holds the hyperparameters that are fixed along it.
    """

    solve: Callable[[np.ndarray, np.ndarray, np.ndarray], Iterator[np.ndarray]]
    values: np.ndarray
    patience: int
    settings: dict[str, Any] = field(default_factory=dict)

    def trace(self, sample: Sample) -> Iterator[np.ndarray]:
        if not sample.covariances().any():
            return (np.zeros(sample.modes) for _ in self.values)
        return self.solve(sample.scans, sample.y, self.values)


@dataclass(frozen=True, eq=False)
class PathPoint:
    """A point on a path, with each fold's weights there and their summed squared validation error."""

    path: Path
    index: int
    error: float = np.inf
    fold_weights: tuple[np.ndarray, ...] = ()

    @property
    def value(self) -> float:
        return float(self.path.values[self.index])

    def refit(self, sample: Sample) -> np.ndarray:
        """Follow the path to this point, as the folds did: on a non-convex problem the route matters."""
        trace = self.path.trace(sample)
        for _ in range(self.index):
            next(trace)
        return next(trace)


def best_on_path(path: Path, folds: list[SampleFold]) -> PathPoint:
    """Move all folds along the path together, and return the point of least validation error."""
    best = PathPoint(path, 0)
    idle, last_gain = 0, np.inf
    for index, weights in enumerate(zip(*(path.trace(fold.train) for fold in folds), strict=True)):
        error = sum(fold.squared_error(each) for fold, each in zip(folds, weights, strict=True))
        if error < best.error:
            best = PathPoint(path, index, error, weights)
        if error < last_gain * (1 - NEGLIGIBLE_GAIN):
            idle, last_gain = 0, error
        elif all(each.any() for each in weights):  # until then the path has not begun in every fold
            idle += 1
        if idle >= path.patience:
            break
    return best


def best_of_paths(paths: list[Path], folds: list[SampleFold], patience: int) -> PathPoint:
    """The best point of all paths, taken in order until `patience` of them in a row bring no gain."""
    best, idle = best_on_path(paths[0], folds), 0
    for path in paths[1:]:
        choice = best_on_path(path, folds)
        best, idle = (choice, 0) if choice.error < best.error * (1 - NEGLIGIBLE_GAIN) else (best, idle + 1)
        if idle >= patience:
            break
    return best
