"""From the held-out predictions of every fold to scores, tests, intervals and the evidence for a verdict."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from surfimaging.evaluation.by_site import centred_within, class_site_table, site_table, varies_within
from surfimaging.evaluation.class_scores import adding_log_odds, auc_gain, called_positive, class_score
from surfimaging.evaluation.packing import Outcome
from surfimaging.evaluation.permutation import PermutationFit, permutation_batches, permutation_p
from surfimaging.evaluation.plan import People
from surfimaging.evaluation.scores import corrected_t_test, nested_model_p, score
from surfimaging.evaluation.splits import Split
from surfimaging.evaluation.tasks import BaselineFit, FoldFit, StudyProblem
from surfimaging.evaluation.verdict import Evidence
from surfimaging.learned.intervals import out_of_fold_bounds
from surfimaging.models import MODELS, SAVED_MODELS
from surfimaging.results import ClassScore, Comparison, Estimate, PermutationTest

Predictions = dict[str, np.ndarray]  # by model: (repeats, subjects)

# The AUC compares people of one fold if folds of this size, with both classes, hold most of them.
_SMALLEST_BLOCK = 8


@dataclass(frozen=True, eq=False)
class Accuracy:
    evidence: Evidence
    predictions: Predictions
    # The predictor's, in the first repeat: an average over repeats would look better than any one model.
    columns: dict[str, np.ndarray]  # of predictions.tsv
    by_site: pd.DataFrame | None


@dataclass(frozen=True, eq=False)
class _Numbers:
    """How the predictions of a numeric score are judged."""

    problem: StudyProblem
    predictions: Predictions

    def class_scores(self) -> dict[str, ClassScore]:
        return {}

    def compare(self, model: str, reference: str) -> Comparison:
        both = self.predictions[model], self.predictions[reference]
        return Comparison(model, reference, *corrected_t_test(self.people.y, *both, self.problem.splits))

    def within_sites(self, model: str) -> Estimate:
        people, sites = self.people, self.people.site_codes
        if not varies_within(people.y, sites):
            return Estimate(0.0, 0.0, 0.0)
        centred = centred_within(people.y, sites), centred_within(self.predictions[model], sites)
        return score(*centred, people.units_within_sites).r2

    def by_site(self, sites: np.ndarray) -> pd.DataFrame:
        return site_table(self.people.y, self.first, sites)

    def columns(self) -> dict[str, np.ndarray]:
        people = self.people
        lower, upper = out_of_fold_bounds(people.y, self.first, people.units, self.problem.plan.score_range)
        return {"observed": people.y, "predicted": self.first, "lower": lower, "upper": upper}

    @property
    def people(self) -> People:
        return self.problem.people

    @property
    def first(self) -> np.ndarray:
        return self.predictions[self.problem.plan.predictor][0]


class _Classes(_Numbers):
    """How the probabilities of two classes are judged. "mean" is each training fold's share of positives."""

    def class_scores(self) -> dict[str, ClassScore]:
        return {name: self._score(name, self.people.units, self._blocks) for name in self.predictions}

    def compare(self, model: str, reference: str) -> Comparison:
        lifts = (self.predictions[name] - self.predictions["mean"] for name in (model, reference))
        gain, p_value = auc_gain(self.people.y, next(lifts), next(lifts), self.people.units, self._blocks)
        return replace(super().compare(model, reference), auc_gain=gain, p_value=p_value)

    def within_sites(self, model: str) -> Estimate:
        blocks = self._blocks * len(self.people) + self.people.site_codes
        return self._score(model, self.people.units_within_sites, blocks).auc

    def by_site(self, sites: np.ndarray) -> pd.DataFrame:
        return class_site_table(
            self.people.y, self.first, self.predictions["mean"][0], sites, self._blocks[0]
        )

    def columns(self) -> dict[str, np.ndarray]:
        names, observed = np.array(self.people.classes, dtype=object), self.people.y.astype(int)
        called = called_positive(self.first, self.predictions["mean"][0]).astype(int)
        return {
            "observed": observed,
            "predicted": called,
            "probability": self.first,
            "observed_class": names[observed],
            "predicted_class": names[called],
        }

    def _score(self, model: str, units: np.ndarray, blocks: np.ndarray) -> ClassScore:
        return class_score(self.people.y, self.predictions[model], self.predictions["mean"], units, blocks)

    @property
    def _blocks(self) -> np.ndarray:
        return auc_blocks(self.people.y, self.problem.splits)


def auc_blocks(y: np.ndarray, splits: Sequence[Split]) -> np.ndarray:
    """(repeats, subjects): each one's fold, or 0 for all where the folds hold too few pairs."""
    folds, paired = np.zeros((splits[-1].repeat + 1, len(y)), int), 0
    for split in splits:
        folds[split.repeat, split.test] = split.fold
        paired += len(split.test) * bool(len(split.test) >= _SMALLEST_BLOCK and np.ptp(y[split.test]))
    return folds * (2 * paired > folds.size)


def measure_accuracy(problem: StudyProblem, outcomes: Mapping[str, Outcome]) -> Accuracy:
    plan, people, predictions = problem.plan, problem.people, _gather(problem, outcomes)
    judge, sites = (_Classes if people.classes else _Numbers)(problem, predictions), people.sites
    references = [name for name, model in MODELS.items() if name in predictions and not model.saved]
    pairs = [(model, reference) for model in SAVED_MODELS for reference in references]
    pairs += [(plan.predictor, method) for method in plan.compare]
    evidence = Evidence(
        predictor=plan.predictor,
        scores={name: score(people.y, values, people.units) for name, values in predictions.items()},
        nested_p=_nested_p(people, predictions, plan.predictor),
        permutation=_permutation_test(problem, outcomes) if plan.permutations else None,
        n_units=int(people.units_within_sites.max()) + 1,
        comparisons=tuple(judge.compare(*pair) for pair in pairs),
        class_scores=judge.class_scores(),
        within_sites={} if sites is None else {name: judge.within_sites(name) for name in predictions},
        sites_only=sites is not None and people.confounds is not None and people.confounds.shape[1] == 1,
        lesions=problem.lesions,
    )
    return Accuracy(evidence, predictions, judge.columns(), None if sites is None else judge.by_site(sites))


def _gather(problem: StudyProblem, outcomes: Mapping[str, Outcome]) -> Predictions:
    shape, plan = (problem.splits[-1].repeat + 1, len(problem.people)), problem.plan
    predictions: Predictions = {}
    for number, split in enumerate(problem.splits):
        fitted = outcomes[FoldFit(number).name]
        by_model = {name: fitted[name] for name in MODELS if name in fitted}
        by_model |= {name: outcomes[BaselineFit(number, name).name][name] for name in plan.compare}
        for name, values in by_model.items():
            if name not in predictions:
                predictions[name] = np.full(shape, np.nan)
            predictions[name][split.repeat, split.test] = plan.within_range(values)
    return predictions


def _nested_p(people: People, predictions: Predictions, predictor: str) -> float:
    y, model, reference = people.y, predictions[predictor], predictions.get("confounds", predictions["mean"])
    if people.classes:
        model = adding_log_odds(model, reference)
    if people.sites is not None:
        if not varies_within(y, people.site_codes):
            return 1.0
        y, model, reference = (centred_within(values, people.site_codes) for values in (y, model, reference))
    return nested_model_p(y, model, reference, people.units_within_sites)


def _permutation_test(problem: StudyProblem, outcomes: Mapping[str, Outcome]) -> PermutationTest:
    plan, splits = problem.plan, range(len(problem.splits))
    sums = [
        np.sum([outcomes[PermutationFit(split, numbers).name]["r2_added"] for split in splits], axis=0)
        for numbers in permutation_batches(problem)
    ]
    statistics = np.hstack(sums).max(axis=0) / (problem.splits[-1].repeat + 1)
    observed, null = float(statistics[0]), statistics[1:]
    refitted = MODELS[plan.predictor].phrase
    if plan.permutes_quickly:
        refitted = "a quick form of the ensemble's dense part" + " and a model of a few edges" * (
            len(sums[0]) > 1
        )
    return PermutationTest(permutation_p(observed, null), observed, null, refitted)
