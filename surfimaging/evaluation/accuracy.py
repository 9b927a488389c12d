"""From the held-out predictions of every fold to scores, tests, intervals and the verdict."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from surfimaging.evaluation.conformal import half_width, out_of_fold_half_widths
from surfimaging.evaluation.packing import Outcome
from surfimaging.evaluation.permutation import permutation_test, permuted_target
from surfimaging.evaluation.plan import Plan
from surfimaging.evaluation.scores import corrected_t_test, nested_model_p, pooled_r2, score
from surfimaging.evaluation.tasks import BaselineFit, FoldFit, StudyProblem
from surfimaging.evaluation.verdict import Evidence
from surfimaging.models import MODELS, SAVED_MODELS
from surfimaging.results import Comparison, PermutationTest

Predictions = dict[str, np.ndarray]  # by model: (repeats, subjects)


@dataclass(frozen=True, eq=False)
class Accuracy:
    evidence: Evidence
    comparisons: tuple[Comparison, ...]
    predictions: Predictions
    # The predictor's, in the first repeat: an average over repeats would look better than any one model.
    predicted: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    half_widths: dict[str, float]  # of the interval for a new person, for each saved model


def measure_accuracy(problem: StudyProblem, outcomes: Mapping[str, Outcome]) -> Accuracy:
    plan, y, units = problem.plan, problem.people.y, problem.people.units
    predictions = _gather(problem, outcomes)
    chosen, reference = predictions[plan.predictor], predictions.get("confounds", predictions["mean"])
    evidence = Evidence(
        predictor=plan.predictor,
        scores={name: score(y, values, units) for name, values in predictions.items()},
        nested_p=nested_model_p(y, chosen, reference, units),
        permutation=_permutation_test(problem, outcomes, predictions) if plan.permutations else None,
        n_units=problem.people.n_units,
    )
    margin = out_of_fold_half_widths(y - chosen[0], units)
    return Accuracy(
        evidence=evidence,
        comparisons=_comparisons(problem, predictions),
        predictions=predictions,
        predicted=chosen[0],
        lower=_within_range(chosen[0] - margin, plan),
        upper=_within_range(chosen[0] + margin, plan),
        half_widths={
            name: float(np.mean([half_width(y - repeat) for repeat in predictions[name]]))
            for name in SAVED_MODELS
        },
    )


def _within_range(values: np.ndarray, plan: Plan) -> np.ndarray:
    return values if plan.score_range is None else np.clip(values, *plan.score_range)


def _gather(
    problem: StudyProblem, outcomes: Mapping[str, Outcome], permutation: int | None = None
) -> Predictions:
    shape = (problem.splits[-1].repeat + 1, len(problem.people))
    compared = problem.plan.compare if permutation is None else ()
    predictions: Predictions = {}
    for number, split in enumerate(problem.splits):
        names = [FoldFit(number, permutation).name, *(BaselineFit(number, each).name for each in compared)]
        for name in names:
            for model, values in outcomes[name].items():
                table = predictions.setdefault(model, np.full(shape, np.nan))
                table[split.repeat, split.test] = _within_range(values, problem.plan)
    return predictions


def _comparisons(problem: StudyProblem, predictions: Predictions) -> tuple[Comparison, ...]:
    references = [name for name, model in MODELS.items() if name in predictions and not model.saved]
    pairs: list[tuple[str, str]] = [(model, reference) for model in SAVED_MODELS for reference in references]
    pairs += [(problem.plan.predictor, method) for method in problem.plan.compare]
    y, splits = problem.people.y, problem.splits
    return tuple(
        Comparison(model, reference, *corrected_t_test(y, predictions[model], predictions[reference], splits))
        for model, reference in pairs
    )


def _permutation_test(
    problem: StudyProblem, outcomes: Mapping[str, Outcome], predictions: Predictions
) -> PermutationTest:
    plan, people = problem.plan, problem.people

    def due_to_scans(y: np.ndarray, predicted: Predictions) -> float:
        without = pooled_r2(y, predicted["confounds"]) if "confounds" in predicted else 0.0
        return pooled_r2(y, predicted[plan.predictor]) - without

    null = [
        due_to_scans(permuted_target(people, plan.seed, number), _gather(problem, outcomes, number))
        for number in range(plan.permutations)
    ]
    return permutation_test(due_to_scans(people.y, predictions), np.array(null))
