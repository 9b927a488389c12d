"""The tuned procedure's choices: α, the number of rounds, and the pathways that stand for the folds."""

from dataclasses import dataclass

import numpy as np

from surfimaging.pathway import Pathway, sum_of_rows
from surfimaging.solvers.data.problem import Problem
from surfimaging.solvers.procedures.boosting import Boosting, boost
from surfimaging.solvers.procedures.consensus import Brevity, summarise
from surfimaging.solvers.procedures.deflation import Deflation, standard_errors_gained
from surfimaging.solvers.threads import SERIAL, Threads

# Each kind of scan has a cautious setting, and a bold one for strong signals that must be clearly better.
# A large α takes in correlated neighbours together, and so finds whole pathways.
# Long steps give a few regions similar weights, which varies least between samples of z-scored edges.
COMPACT = (
    Boosting(10.0, 0.9, 0.4, (0.65, 0.45, 0.3, 0.15), shrinkage=0.25, max_rounds=36, width=16),
    Boosting(0.3, 0.5, 0.25, (0.5, 0.25, 0.1, 0.02), shrinkage=0.5, max_rounds=60, width=32),
)
# Short steps let a pathway spread, as it must over the voxels of a lesion or of atrophy.
BROAD = (
    Boosting(100.0, 0.4, 0.1, (0.5, 0.32, 0.2, 0.12, 0.06, 0.03), shrinkage=0.3, max_rounds=24),
    Boosting(3.0, 0.4, 0.15, (0.5, 0.25, 0.1, 0.02), shrinkage=0.5, max_rounds=40),
)
POOLED_SPLITS = 3  # whose fold models a fully tuned SURF model condenses
# Validation error flatters, because it chose each λ. These margins are in its standard errors.
MARGIN_FOR_ANY_PATHWAY = 1.8
MARGIN_FOR_BOLDNESS = 2.0
# See consensus.Brevity. Below a validation error of CLEAN_ERROR they fall with the noise.
THRESHOLD, TOLERANCE, CLIFF_TOLERANCE = 0.17, 0.001, 0.1
CLEAN_ERROR = 0.25


@dataclass(frozen=True, eq=False)
class FoldModels:
    """The fold models of one split after `rounds` rounds; none where validation shows no gain."""

    deflation: Deflation
    rounds: int

    @property
    def members(self) -> np.ndarray:
        return self.deflation.terms[:, : self.rounds]

    @property
    def residuals(self) -> np.ndarray:
        return self.deflation.residuals[self.rounds]


def choose_alpha(
    problem: Problem, assignment: np.ndarray, candidates: list[Boosting], threads: Threads
) -> Deflation:
    """Boost with each α on the same folds. A later α must be clearly better than the best so far."""
    folds = problem.folds(assignment)
    # Whole runs need no waiting for one another, so they share out better than the folds of a round.
    over_runs, over_folds = (threads, SERIAL) if threads.count <= len(candidates) else (SERIAL, threads)
    runs = over_runs.map(lambda settings: boost(problem, folds, settings, over_folds), candidates)
    best = runs[0]
    for run in runs[1:]:
        if standard_errors_gained(problem, best.best_losses, run.best_losses) > MARGIN_FOR_BOLDNESS:
            best = run
    return best


def beats_no_scan(problem: Problem, before: np.ndarray, after: np.ndarray) -> bool:
    """Whether the losses `after` are clearly below those of the covariates alone."""
    return standard_errors_gained(problem, before, after) > MARGIN_FOR_ANY_PATHWAY


def choose_rounds(problem: Problem, runs: list[Deflation]) -> list[FoldModels]:
    """Stop each split's run at its least validation error, if together they show a gain."""
    before = np.mean([run.residuals[0] ** 2 for run in runs], axis=0)
    supported = beats_no_scan(problem, before, np.mean([run.best_losses for run in runs], axis=0))
    return [FoldModels(run, run.best_rounds if supported else 0) for run in runs]


def mean_weights(problem: Problem, choices: list[FoldModels]) -> np.ndarray:
    """The mean of all fold models."""
    total = sum(sum_of_rows(choice.members, problem.design.modes) for choice in choices)
    return np.asarray(total) / sum(len(choice.members) for choice in choices)


def consensus_pathways(
    problem: Problem, choices: list[FoldModels], max_pathways: int, smooth: bool
) -> list[Pathway]:
    if not any(choice.rounds for choice in choices):
        return []
    error = float(np.mean([choice.residuals**2 for choice in choices]))
    noise = min(1.0, error / CLEAN_ERROR)
    brevity = Brevity(
        THRESHOLD * noise, TOLERANCE * noise, CLIFF_TOLERANCE * min(error, 1.0), max_pathways, smooth
    )
    return summarise(problem, mean_weights(problem, choices), brevity)
