"""A whole evaluation: list the fits, have them run, and sum them up."""

from dataclasses import dataclass

from surfimaging.estimators.settings import FitSettings
from surfimaging.evaluation.accuracy import Accuracy, measure_accuracy
from surfimaging.evaluation.interpretation import Interpretation, interpret
from surfimaging.evaluation.packing import FinalModels, unpack_final_models
from surfimaging.evaluation.plan import People, Plan, check_plan
from surfimaging.evaluation.splits import Split, outer_splits
from surfimaging.evaluation.tasks import FinalFit, Runner, StudyProblem, all_tasks
from surfimaging.tensor import Scans


@dataclass(frozen=True, eq=False)
class Evaluation:
    splits: tuple[Split, ...]
    accuracy: Accuracy
    final: FinalModels
    interpretation: Interpretation


def pose_problem(scans: Scans, people: People, plan: Plan, settings: FitSettings) -> StudyProblem:
    check_plan(plan, people)
    return StudyProblem(scans, settings, people, plan, outer_splits(plan, people))


def evaluate(problem: StudyProblem, run: Runner, symmetric: bool) -> Evaluation:
    outcomes = run(problem, all_tasks(problem.plan, len(problem.splits)))
    final = unpack_final_models(outcomes[FinalFit().name])
    accuracy = measure_accuracy(problem, outcomes)
    return Evaluation(problem.splits, accuracy, final, interpret(final, problem, outcomes, symmetric))
