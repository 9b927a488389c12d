"""A whole evaluation: list the fits, have them run, and sum them up."""

from dataclasses import dataclass

from surfimaging.estimators.settings import FitSettings
from surfimaging.evaluation.accuracy import Accuracy, measure_accuracy
from surfimaging.evaluation.core_findings import CoreFindings, find_core
from surfimaging.evaluation.interpretation import Interpretation, interpret
from surfimaging.evaluation.packing import FinalModels, unpack_final_models, unpack_half_sample
from surfimaging.evaluation.plan import People, Plan
from surfimaging.evaluation.splits import Split, checked_splits
from surfimaging.evaluation.tasks import FinalFit, FoldFit, Runner, StudyProblem, all_tasks, half_sample_fits
from surfimaging.tensor import Scans


@dataclass(frozen=True, eq=False)
class Evaluation:
    splits: tuple[Split, ...]
    accuracy: Accuracy
    final: FinalModels
    interpretation: Interpretation
    core: CoreFindings
    n_harmonised: int  # training folds that chose ComBat


def pose_problem(scans: Scans, people: People, plan: Plan, settings: FitSettings) -> StudyProblem:
    return StudyProblem(scans, settings, people, plan, checked_splits(plan, people))


def evaluate(problem: StudyProblem, run: Runner, symmetric: bool) -> Evaluation:
    """`symmetric` says that the first two modes are the two ends of an edge."""
    outcomes = run(problem, all_tasks(problem))
    measured, shape = outcomes[FinalFit().name], problem.scans.shape[1:]
    final = unpack_final_models(measured)
    folds = [(split, outcomes[FoldFit(number).name]) for number, split in enumerate(problem.splits)]
    halves = [unpack_half_sample(outcomes[half.name], shape) for half in half_sample_fits(problem.plan)]
    return Evaluation(
        splits=problem.splits,
        accuracy=measure_accuracy(problem, outcomes),
        final=final,
        interpretation=interpret(final, measured, halves, symmetric),
        core=find_core(final, measured, folds, problem.people, symmetric),
        n_harmonised=sum(bool(outcome["harmonised"]) for _, outcome in folds),
    )
