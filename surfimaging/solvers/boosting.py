"""The tuned procedure's rounds: each adds a shrunk pathway whose λ the folds choose together."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from surfimaging.solvers.deflation import Deflation, FirstPath
from surfimaging.solvers.design import Design, Fold
from surfimaging.solvers.jit import kernel
from surfimaging.solvers.passes import correlate
from surfimaging.solvers.problem import Problem
from surfimaging.solvers.stagewise import Record, Rule, Workspace, extend_path
from surfimaging.solvers.terms import Pathway
from surfimaging.solvers.threads import Threads
from surfimaging.solvers.tracer import Start, Tracer

_MAX_POINTS = 10_000
_XI = 1e-3  # of ε²: enough to rule out cycles
# Boosting ends once this many rounds have removed less than this share of the validation error.
_PATIENCE, _LEAST_GAIN = 6, 0.002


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


@kernel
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


class _FoldState:
    """One fold's residual, and its candidates for the next pathway."""

    def __init__(self, problem: Problem, fold: Fold, settings: Boosting) -> None:
        self.problem, self.fold, self.settings = problem, fold, settings
        self.tracer = Tracer(problem.design, fold, _MAX_POINTS)
        self.residual = fold.project(problem.spread(problem.target))
        self.terms: list[Pathway] = []
        size = len(settings.grid)
        self.stops = Stops(
            points=np.zeros(size, np.int64),
            factors=np.zeros((size, sum(problem.design.modes))),
            multiples=np.zeros(size),
            residuals=np.zeros((size, len(self.residual))),
            errors=np.zeros(size),
        )

    def trace(self, covariances: np.ndarray) -> None:
        """Follow the path from the feature that covaries most with the residual down the whole grid."""
        settings, tracer = self.settings, self.tracer
        feature = int(np.abs(covariances).argmax())
        covariance = float(covariances[feature])
        curvature = float(self.problem.variances[feature]) + settings.alpha
        size = settings.epsilon or settings.first_step * abs(covariance) / max(curvature, 1e-12)
        rule = Rule(size, settings.alpha, _XI * size**2, 0.0 if settings.epsilon else settings.growth)
        penalty = 2 * abs(covariance) - size * curvature if abs(covariance) > 1e-7 else 0.0
        tracer.begin(self.residual, Start(feature, size if covariance > 0 else -size, penalty), rule)
        lambdas = 2 * abs(covariance) * np.array(settings.grid)
        tracer.length = _visit_stops(
            tracer.design, tracer.work, tracer.record, rule, tracer.length, lambdas,
            self.residual, settings.shrinkage, self.stops,
        )  # fmt: skip

    def accept(self, stop: int) -> None:
        self.residual = self.stops.residuals[stop].copy()
        factors, starts = self.stops.factors[stop], self.tracer.work.starts.tolist()
        pieces = [factors[first:end].copy() for first, end in zip(starts, starts[1:], strict=False)]
        self.terms.append(Pathway(float(self.stops.multiples[stop]), tuple(pieces)))


@kernel
def _visit_stops(
    design: Design,
    work: Workspace,
    record: Record,
    rule: Rule,
    length: int,
    lambdas: np.ndarray,
    residual: np.ndarray,
    shrinkage: float,
    stops: Stops,
) -> int:
    for stop in range(len(lambdas)):
        if length:
            length = extend_path(design, work, record, rule, length, lambdas[stop])
        stops.points[stop] = length - 1
        shrink(work, residual, shrinkage, stops, stop)
    return length


def boost(problem: Problem, folds: list[Fold], settings: Boosting, threads: Threads) -> Deflation:
    """Add rounds until the validation error stops falling."""
    states = [_FoldState(problem, fold, settings) for fold in folds]
    training = np.array([fold.training for fold in folds])
    validation = np.array([fold.validation for fold in folds])
    history, errors, first_path = [], [], None
    while True:
        residuals = np.array([state.residual for state in states])
        history.append((residuals * validation).sum(axis=0)[problem.columns])
        errors.append(history[-1] @ history[-1])
        if len(errors) > settings.max_rounds or _has_stalled(errors):
            return Deflation(settings.alpha, [state.terms for state in states], np.array(history), first_path)
        covariances = correlate(problem.distinct, residuals * training, threads)
        threads.map(lambda pair: pair[0].trace(pair[1]), zip(states, covariances, strict=True))
        stop_errors = np.sum([state.stops.errors for state in states], axis=0)
        stop = int(stop_errors.argmin())
        if len(history) == 1 and states[0].tracer.length:
            tracer, points = states[0].tracer, states[0].stops.points.copy()
            shares = stop_errors / len(problem.target)
            first_path = FirstPath(
                tracer.recorded(), tracer.start, problem.design.modes, points, shares, stop
            )
        for state in states:
            state.accept(stop)


def _has_stalled(errors: list[float]) -> bool:
    earlier, recent = errors[:-_PATIENCE], errors[-_PATIENCE:]
    return bool(earlier) and min(recent) >= (1 - _LEAST_GAIN) * min(earlier)
