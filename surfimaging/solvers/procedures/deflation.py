"""What extracting pathways one after another leaves behind, whichever procedure did it."""

from dataclasses import dataclass

import numpy as np

from surfimaging.solvers.data.problem import Problem
from surfimaging.solvers.path.stagewise import PathRecord
from surfimaging.solvers.path.tracer import replay
from surfimaging.tuning import Tuning

_DRAWN_ENTRIES = 12
_DRAWN_POINTS = 200
_FEWEST_GROUPS_FOR_A_SPREAD = 10


@dataclass(frozen=True, eq=False)
class FirstPath:
    """The first round's path in the first fold, and the validation error of all folds along it."""

    record: PathRecord
    first_feature: int
    modes: tuple[int, ...]
    points: np.ndarray  # where λ crossed the grid
    errors: np.ndarray  # there, as a share of the variance
    chosen: int  # of the grid


@dataclass(frozen=True, eq=False)
class Deflation:
    """Rounds of extraction in which each fold deflated its own residuals."""

    alpha: float
    terms: np.ndarray  # (folds, rounds, entries): each term's factors end to end, its scale in the first
    residuals: np.ndarray  # (rounds + 1, subjects) out of fold, from before the first round on
    first_path: FirstPath | None

    @property
    def errors(self) -> np.ndarray:
        return np.mean(self.residuals**2, axis=1)

    @property
    def best_rounds(self) -> int:
        return int(np.argmin(self.errors))

    @property
    def best_losses(self) -> np.ndarray:
        return self.residuals[self.best_rounds] ** 2

    def tuning(self, rounds: int) -> Tuning:
        """The record for the figures, in units of the target's standard deviation."""
        path = self.first_path
        if path is None:
            return Tuning(self.alpha, np.zeros(0), np.zeros((0, 0)), np.zeros(0), 0.0, self.errors, rounds)
        norms, last = path.record.norms, int(path.points[-1])
        points = np.unique(np.linspace(0, last, _DRAWN_POINTS).astype(int))
        terms = [replay(path.record, path.first_feature, path.modes, point) for point in points]
        final = np.abs(terms[-1].dense()).ravel()
        largest = np.argsort(-final)[: min(_DRAWN_ENTRIES, np.count_nonzero(final))]
        indices = np.unravel_index(largest, path.modes)
        weights = [
            term.scale * np.prod([factor[at] for factor, at in zip(term.factors, indices, strict=True)], 0)
            for term in terms
        ]
        errors = np.interp(points, [-1, *path.points], [self.errors[0], *path.errors])
        chosen_norm = float(norms[path.points[path.chosen]]) if rounds else 0.0
        return Tuning(self.alpha, norms[points], np.array(weights), errors, chosen_norm, self.errors, rounds)


def standard_errors_gained(problem: Problem, before: np.ndarray, after: np.ndarray) -> float:
    """By how many standard errors the subjects' losses `after` are below those `before`."""
    gains = before - after
    if problem.groups.max() + 1 >= _FEWEST_GROUPS_FOR_A_SPREAD:
        gains = np.bincount(problem.groups, gains)
    spread = gains.std() / np.sqrt(len(gains))
    return float(gains.mean() / max(spread, np.finfo(float).eps))
