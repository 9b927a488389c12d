"""The paper's procedure: whole pathways at a fixed step size, each refitted to all training subjects."""

import numpy as np

from surfimaging.pathway import Pathway
from surfimaging.solvers.data.design import Fold
from surfimaging.solvers.data.passes import correlate
from surfimaging.solvers.data.problem import Problem
from surfimaging.solvers.path.stagewise import Rule
from surfimaging.solvers.path.tracer import Tracer, best_start
from surfimaging.solvers.procedures.deflation import Deflation, FirstPath
from surfimaging.solvers.threads import Threads

_MAX_POINTS = 20_000
_GRID = np.append(np.geomspace(1, 1e-3, 100)[1:], 0.0)  # shares of the folds' largest λ₀
_PATIENCE = 15  # points of the grid without a lower validation error


def extract(
    problem: Problem, folds: list[Fold], rule: Rule, max_rounds: int, threads: Threads
) -> tuple[list[Pathway], Deflation]:
    """Add pathways while they lower the validation error.

    Returns those of all subjects, in order of their scores' variance, and the folds'.
    """
    everyone = [*folds, problem.everyone]
    tracers = [Tracer(problem.mirrored, fold, _MAX_POINTS) for fold in everyone]
    residuals = np.array([fold.project(problem.spread(problem.target)) for fold in everyone])
    training = np.array([fold.training for fold in everyone])
    validation = np.array([fold.validation for fold in everyone])
    terms = np.zeros((len(everyone), max_rounds, sum(problem.design.modes)))
    pathways: list[Pathway] = []
    history = [(residuals * validation).sum(axis=0)[problem.columns]]
    first_path = None
    while len(history) <= max_rounds:
        covariances = correlate(problem.distinct, residuals * training, threads)
        for tracer, residual, products in zip(tracers, residuals, covariances, strict=True):
            tracer.begin(residual, best_start(products, problem.variances, rule), rule)
        if not tracers[-1].length:
            break
        points, errors = _validate(tracers[:-1], (residuals**2 * validation).sum(axis=1)[:-1], threads)
        best, first = int(errors.argmin()), tracers[0]
        if len(history) == 1 and first.length:
            reached, shares = np.maximum(points[:, 0], 0), errors / len(problem.target)
            record = first.record.head(first.length)
            first_path = FirstPath(record, first.start.feature, problem.design.modes, reached, shares, best)
        if errors[best] >= (1 - 1e-9) * history[-1] @ history[-1]:
            break
        norms = [t.record.norms[at] if at >= 0 else 0.0 for t, at in zip(tracers, points[best], strict=False)]
        chosen = [*points[best], _reach_norm(tracers[-1], float(np.mean(norms)))]
        for index, point in enumerate(chosen):
            if point >= 0:
                term = tracers[index].pathway(point)
                terms[index, len(pathways)] = term.end_to_end()
                residuals[index] -= everyone[index].project(problem.raw_scores([term])[0])
        pathways.append(tracers[-1].pathway(chosen[-1]))
        history.append((residuals * validation).sum(axis=0)[problem.columns])
    order = np.argsort(-problem.pathway_scores(pathways).var(axis=1), kind="stable")
    pathways = [pathways[index] for index in order]
    return pathways, Deflation(rule.alpha, terms[:-1, : len(pathways)], np.array(history), first_path)


def _validate(tracers: list[Tracer], empty: np.ndarray, threads: Threads) -> tuple[np.ndarray, np.ndarray]:
    """Each fold's point (−1 for W = 0, whose errors are `empty`) and the total error, down a grid of λ."""
    points, errors = [], []
    for penalty in _GRID * max(tracer.start.penalty for tracer in tracers):
        threads.map(lambda tracer: tracer.extend(penalty), tracers)  # noqa: B023 - used within the iteration
        points.append([t.length - 1 if t.start.penalty > penalty else -1 for t in tracers])
        reached = zip(tracers, points[-1], empty, strict=True)
        errors.append(sum(t.record.errors[at] if at >= 0 else error for t, at, error in reached))
        # The last of equal errors counts, since a long step leaves stretches of the grid unchanged.
        if np.argmin(errors[::-1]) >= _PATIENCE:
            break
    return np.array(points), np.array(errors)


def _reach_norm(tracer: Tracer, norm: float) -> int:
    """The point of the path whose ‖W‖₁ is nearest to `norm`."""
    for penalty in _GRID * tracer.start.penalty:
        if tracer.record.norms[tracer.length - 1] >= norm:
            break
        tracer.extend(penalty)
    distances = np.abs(tracer.record.norms[: tracer.length] - norm)
    return int(np.flatnonzero(distances <= distances.min() + 1e-9 * norm)[-1])
