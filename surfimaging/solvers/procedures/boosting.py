"""The tuned procedure's rounds: each adds a shrunk pathway whose λ the folds choose together."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from surfimaging.solvers.data.design import Design, Fold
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
from surfimaging.solvers.procedures.screening import best_feature, narrow, prepare_covariances, shortlist
from surfimaging.solvers.threads import Threads

_MAX_RELATIVE_STEPS, _MAX_FIXED_STEPS = 1_000, 20_000
_ROUNDING = 1e-7  # a covariance below this is the rounding error of float32
_XI = 1e-3  # of ε²: enough to rule out cycles
# Boosting ends once this many rounds have removed less than this share of the validation error.
_PATIENCE, _LEAST_GAIN = 6, 0.005
_SHORTLISTED, _ROUNDS_A_SHORTLIST = 64, 4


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
    width: int | None = None  # screen the starts, and give a path this many indices of each mode


class Folds(NamedTuple):
    """The folds as the kernels read them, one row each."""

    training: np.ndarray
    validation: np.ndarray
    bases: np.ndarray  # padded with rows of zeros
    residuals: np.ndarray


class Stops(NamedTuple):
    """The candidates of a round: (folds, λ of the grid, …)."""

    points: np.ndarray
    factors: np.ndarray  # end to end, the multiple of the path's W in the first
    residuals: np.ndarray
    errors: np.ndarray


class Descent(NamedTuple):
    """`Boosting` as the kernels read it. `epsilon` is 0 for relative steps."""

    alpha: float
    epsilon: float
    first_step: float
    growth: float
    shrinkage: float
    grid: np.ndarray
    variances: np.ndarray  # of the features


@step_kernel
def enter_fold(work: Workspace, folds: Folds, fold: int) -> None:
    """The folds take turns in one workspace, which then stays in the cache."""
    for subject in range(len(work.residual)):
        work.training[subject] = folds.training[fold, subject]
        work.validation[subject] = folds.validation[fold, subject]
        work.residual[subject] = folds.residuals[fold, subject]
    for covariate in range(len(work.basis)):
        for subject in range(len(work.residual)):
            work.basis[covariate, subject] = folds.bases[fold, covariate, subject]
    # Rounding leaves a trace of the covariates, which `shrink` would multiply round after round.
    remove_covariates(work)
    for subject in range(len(work.residual)):
        folds.residuals[fold, subject] = work.residual[subject]


@step_kernel
def shrink(work: Workspace, before: np.ndarray, shrinkage: float, stops: Stops, fold: int, stop: int) -> None:
    """Keep ν·t·W as a candidate, where t = zᵀr / zᵀz is the least-squares multiple of W's scores z."""
    product, square, error = 0.0, 0.0, 0.0
    for subject in range(len(before)):
        score = before[subject] - work.residual[subject]
        product += work.training[subject] * score * before[subject]
        square += work.training[subject] * score * score
    multiple = shrinkage * product / square if square > 1e-24 else 0.0
    after, factors = stops.residuals[fold, stop], stops.factors[fold, stop]
    for subject in range(len(before)):
        after[subject] = before[subject] - multiple * (before[subject] - work.residual[subject])
        error += work.validation[subject] * after[subject] ** 2
    stops.errors[fold, stop] = error
    for place in range(len(factors)):
        factors[place] = 0.0
    for entry in range(len(work.factors) if multiple else 0):
        factors[work.places[entry]] = work.factors[entry] * (multiple if entry < work.starts[1] else 1.0)


@kernel
def descend(
    design: Design, work: Workspace, record: PathRecord, folds: Folds, stops: Stops, descent: Descent,
    shortlists: np.ndarray, part: int, parts: int,
) -> tuple[int, int]:  # fmt: skip
    """In each fold of this part, follow the path from the best feature of its shortlist down the grid of λ.

    The part's first fold comes last. Returns that fold's feature and the length of its path in `record`.
    """
    feature: Any = np.int64(0)  # for a literal 0, numba would compile the steps once more
    length = 0
    for fold in range(len(shortlists) - 1, -1, -1):
        if fold % parts != part:
            continue
        enter_fold(work, folds, fold)
        total = prepare_covariances(design, work)
        feature, signed = best_feature(design, work, total, shortlists[fold])
        covariance, curvature = abs(signed), descent.variances[feature] + descent.alpha
        size = descent.epsilon if descent.epsilon else descent.first_step * covariance / curvature
        rule = Rule(size, descent.alpha, _XI * size**2, 0.0 if descent.epsilon else descent.growth)
        record.lambdas[0] = 2 * covariance - size * curvature
        length = int(covariance > _ROUNDING and record.lambdas[0] > 0)
        if length:
            narrow(design, work, total, feature)
            initial_step(design, work, record, feature, size if signed > 0 else -size)
        for stop in range(len(descent.grid)):
            if length:
                length = extend_path(design, work, record, rule, length, 2 * covariance * descent.grid[stop])
            stops.points[fold, stop] = length - 1
            shrink(work, folds.residuals[fold], descent.shrinkage, stops, fold, stop)
    return feature, length


class _Rounds:
    """The folds' residuals, their candidates for the next pathway, and the pathways so far."""

    def __init__(self, problem: Problem, folds: list[Fold], settings: Boosting, threads: Threads) -> None:
        design, shape = problem.design, (len(folds), len(settings.grid))
        self.problem, self.settings, self.threads = problem, settings, threads
        self.descent = Descent(
            settings.alpha, settings.epsilon or 0.0, settings.first_step, settings.growth,
            settings.shrinkage, np.array(settings.grid), problem.variances,
        )  # fmt: skip
        bases = np.zeros((len(folds), max(len(fold.basis) for fold in folds), design.n_columns))
        for padded, fold in zip(bases, folds, strict=True):
            padded[: len(fold.basis)] = fold.basis
        self.folds = Folds(
            training=np.array([fold.training for fold in folds]),
            validation=np.array([fold.validation for fold in folds]),
            bases=bases,
            residuals=np.array([fold.project(problem.spread(problem.target)) for fold in folds]),
        )
        max_points = _MAX_FIXED_STEPS if settings.epsilon else _MAX_RELATIVE_STEPS
        # `enter_fold` overwrites a tracer's fold, so each gets one of its own.
        rooms = [Fold(*(each[0].copy() for each in self.folds[:3])) for _ in folds[: threads.count]]
        self.tracers = [Tracer(design, room, max_points, settings.width) for room in rooms]
        self.stops = Stops(
            points=np.zeros(shape, np.int64),
            factors=np.zeros((*shape, sum(design.modes))),
            residuals=np.zeros((*shape, design.n_columns)),
            errors=np.zeros(shape),
        )
        self.accepted: list[np.ndarray] = []  # a round: (folds, entries), the multiple in the first factor
        self.first_path: FirstPath | None = None

    def validation_residuals(self) -> np.ndarray:
        return (self.folds.residuals * self.folds.validation).sum(axis=0)[self.problem.columns]

    def add(self) -> None:
        """Trace a path in each fold, and keep the λ with the least validation error over all of them."""
        design, folds, parts = self.problem.mirrored, self.folds, len(self.tracers)
        if self.settings.width is None or len(self.accepted) % _ROUNDS_A_SHORTLIST == 0:
            length = _SHORTLISTED if self.settings.width else 1
            weighted = folds.residuals * folds.training
            self.shortlists = shortlist(self.problem.distinct, weighted, length, self.threads)

        def trace(part: int) -> tuple[int, int]:
            work, record = self.tracers[part].work, self.tracers[part].record
            return descend(
                design, work, record, folds, self.stops, self.descent, self.shortlists, part, parts
            )

        feature, length = self.threads.map(trace, range(parts))[0]
        errors = self.stops.errors.sum(axis=0) / len(self.problem.target)
        stop = int(errors.argmin())
        if length and not self.accepted:
            record, points = self.tracers[0].record.head(length), self.stops.points[0].copy()
            self.first_path = FirstPath(record, feature, design.modes, points, errors, stop)
        folds.residuals[:] = self.stops.residuals[:, stop]
        self.accepted.append(self.stops.factors[:, stop].copy())


def boost(problem: Problem, folds: list[Fold], settings: Boosting, threads: Threads) -> Deflation:
    """Add rounds until the validation error stops falling."""
    rounds = _Rounds(problem, folds, settings, threads)
    history = [rounds.validation_residuals()]
    errors = [history[0] @ history[0]]
    while len(errors) <= settings.max_rounds and not _has_stalled(errors):
        rounds.add()
        history.append(rounds.validation_residuals())
        errors.append(history[-1] @ history[-1])
    return Deflation(settings.alpha, np.stack(rounds.accepted, axis=1), np.array(history), rounds.first_path)


def _has_stalled(errors: list[float]) -> bool:
    earlier, recent = errors[:-_PATIENCE], errors[-_PATIENCE:]
    return bool(earlier) and min(recent) >= (1 - _LEAST_GAIN) * min(earlier)
