"""The tuned procedure's rounds: each adds a shrunk pathway whose λ the folds choose together."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from surfimaging.solvers.data.design import Design, Fold
from surfimaging.solvers.data.passes import correlate
from surfimaging.solvers.data.problem import Problem
from surfimaging.solvers.jit import kernel, step_kernel
from surfimaging.solvers.path.stagewise import (
    PathRecord,
    Rule,
    Workspace,
    extend_path,
    initial_step,
    remove_covariates,
)
from surfimaging.solvers.path.tracer import Tracer
from surfimaging.solvers.procedures.deflation import Deflation, FirstPath
from surfimaging.solvers.threads import Threads

_MAX_RELATIVE_STEPS, _MAX_FIXED_STEPS = 1_000, 20_000
_ROUNDING = 1e-7  # a covariance below this is the rounding error of float32
_XI = 1e-3  # of ε²: enough to rule out cycles
# Boosting ends once this many rounds have removed less than this share of the validation error.
_PATIENCE, _LEAST_GAIN = 6, 0.005


@dataclass(frozen=True)
class Boosting:
    """The settings of the rounds."""

    alpha: float
    first_step: float  # as a share of the weight that the first feature would get alone
    growth: float  # later steps are this share of ‖W‖₁, so a path takes tens of steps, not thousands
    grid: tuple[float, ...]  # λ as shares of λ_max
    shrinkage: float  # a round adds this share of its pathway's least-squares multiple
    max_rounds: int
    epsilon: float | None = None  # a fixed step size instead of the relative ones


class Stops(NamedTuple):
    """One fold's candidates in a round, one row for each λ of the grid."""

    points: np.ndarray
    factors: np.ndarray
    multiples: np.ndarray  # of the path's W
    residuals: np.ndarray
    errors: np.ndarray


@step_kernel
def shrink(work: Workspace, before: np.ndarray, shrinkage: float, stops: Stops, stop: int) -> None:
    """Keep ν·t·W as a candidate, where t = zᵀr / zᵀz is the least-squares multiple of W's scores z."""
    product, square, error = 0.0, 0.0, 0.0
    for subject in range(len(before)):
        score = before[subject] - work.residual[subject]
        product += work.training[subject] * score * before[subject]
        square += work.training[subject] * score * score
    multiple = shrinkage * product / square if square > 1e-24 else 0.0
    after = stops.residuals[stop]
    for subject in range(len(before)):
        after[subject] = before[subject] - multiple * (before[subject] - work.residual[subject])
        error += work.validation[subject] * after[subject] ** 2
    stops.multiples[stop], stops.errors[stop] = multiple, error
    for entry in range(len(work.factors)):
        stops.factors[stop, entry] = work.factors[entry]


class Descent(NamedTuple):
    """`Boosting` as the kernels read it. `epsilon` is 0 for relative steps."""

    alpha: float
    epsilon: float
    first_step: float
    growth: float
    shrinkage: float
    grid: np.ndarray
    variances: np.ndarray  # of the features


@kernel
def descend(
    design: Design, work: Workspace, record: PathRecord, stops: Stops, descent: Descent,
    residual: np.ndarray, covariances: np.ndarray,
) -> tuple[int, int]:  # fmt: skip
    """Follow the path from the feature that covaries most with the residual down the grid of λ.

    Returns that feature and the path's length.
    """
    feature: Any = np.int64(0)  # for a literal 0, numba would compile the steps once more
    covariance = 0.0
    for other in range(len(covariances)):
        if abs(covariances[other]) > covariance:
            feature, covariance = other, abs(covariances[other])
    curvature = descent.variances[feature] + descent.alpha
    size = descent.epsilon if descent.epsilon else descent.first_step * covariance / curvature
    rule = Rule(size, descent.alpha, _XI * size**2, 0.0 if descent.epsilon else descent.growth)
    for subject in range(len(residual)):
        work.residual[subject] = residual[subject]
    # Rounding leaves a trace of the covariates, which `shrink` would multiply round after round.
    remove_covariates(work)
    for subject in range(len(residual)):
        residual[subject] = work.residual[subject]
    record.lambdas[0] = 2 * covariance - size * curvature
    length = int(covariance > _ROUNDING and record.lambdas[0] > 0)
    if length:
        initial_step(design, work, record, feature, size if covariances[feature] > 0 else -size)
    for stop in range(len(descent.grid)):
        if length:
            length = extend_path(design, work, record, rule, length, 2 * covariance * descent.grid[stop])
        stops.points[stop] = length - 1
        shrink(work, residual, descent.shrinkage, stops, stop)
    return feature, length


class _Rounds:
    """The folds' residuals, their candidates for the next pathway, and the pathways so far."""

    def __init__(self, problem: Problem, folds: list[Fold], settings: Boosting) -> None:
        design, shape = problem.design, (len(folds), len(settings.grid))
        self.problem = problem
        self.descent = Descent(
            settings.alpha, settings.epsilon or 0.0, settings.first_step, settings.growth,
            settings.shrinkage, np.array(settings.grid), problem.variances,
        )  # fmt: skip
        max_points = _MAX_FIXED_STEPS if settings.epsilon else _MAX_RELATIVE_STEPS
        self.tracers = [Tracer(design, fold, max_points) for fold in folds]
        self.training = np.array([fold.training for fold in folds])
        self.validation = np.array([fold.validation for fold in folds])
        self.residuals = np.array([fold.project(problem.spread(problem.target)) for fold in folds])
        self.stops = Stops(
            points=np.zeros(shape, np.int64),
            factors=np.zeros((*shape, sum(design.modes))),
            multiples=np.zeros(shape),
            residuals=np.zeros((*shape, design.n_columns)),
            errors=np.zeros(shape),
        )
        self.fold_stops = [Stops(*rows) for rows in zip(*self.stops, strict=True)]
        self.accepted: list[np.ndarray] = []  # a round: (folds, entries), the multiple in the first factor
        self.first_path: FirstPath | None = None

    def validation_residuals(self) -> np.ndarray:
        return (self.residuals * self.validation).sum(axis=0)[self.problem.columns]

    def add(self, threads: Threads) -> None:
        """Trace a path in each fold, and keep the λ with the least validation error over all of them."""
        design = self.problem.mirrored
        covariances = correlate(self.problem.distinct, self.residuals * self.training, threads)

        def trace(fold: int) -> tuple[int, int]:
            work, record = self.tracers[fold].work, self.tracers[fold].record
            stops, residual = self.fold_stops[fold], self.residuals[fold]
            return descend(design, work, record, stops, self.descent, residual, covariances[fold])

        feature, length = threads.map(trace, range(len(self.tracers)))[0]
        errors = self.stops.errors.sum(axis=0) / len(self.problem.target)
        stop = int(errors.argmin())
        if length and not self.accepted:
            record, points = self.tracers[0].record.head(length), self.stops.points[0].copy()
            self.first_path = FirstPath(record, feature, design.modes, points, errors, stop)
        self.residuals[:] = self.stops.residuals[:, stop]
        self.accepted.append(self.stops.factors[:, stop].copy())
        self.accepted[-1][:, : design.shape[0]] *= self.stops.multiples[:, stop, None]


def boost(problem: Problem, folds: list[Fold], settings: Boosting, threads: Threads) -> Deflation:
    """Add rounds until the validation error stops falling."""
    rounds = _Rounds(problem, folds, settings)
    history = [rounds.validation_residuals()]
    errors = [history[0] @ history[0]]
    while len(errors) <= settings.max_rounds and not _has_stalled(errors):
        rounds.add(threads)
        history.append(rounds.validation_residuals())
        errors.append(history[-1] @ history[-1])
    return Deflation(settings.alpha, np.stack(rounds.accepted, axis=1), np.array(history), rounds.first_path)


def _has_stalled(errors: list[float]) -> bool:
    earlier, recent = errors[:-_PATIENCE], errors[-_PATIENCE:]
    return bool(earlier) and min(recent) >= (1 - _LEAST_GAIN) * min(earlier)
