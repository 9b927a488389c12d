"""Nothing about a held-out subject reaches the model that predicts them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from surfimaging.estimators.settings import FitSettings
from surfimaging.evaluation.evaluate import pose_problem
from surfimaging.evaluation.permutation import permuted_target
from surfimaging.evaluation.plan import People, Plan
from surfimaging.evaluation.tasks import BaselineFit, FoldFit
from surfimaging.simulate import correlated_connectomes

PLAN = Plan(folds=3, compare=("cpm",))


def cohort():
    simulation, rng = correlated_connectomes(60, 16, 0.8, 0), np.random.default_rng(1)
    confounds = pd.DataFrame({"age": rng.uniform(20, 80, 60), "sex": rng.choice(["F", "M"], 60)})
    return simulation.X, People(
        simulation.y + 0.2 * confounds["age"].to_numpy(), np.arange(60) // 2, confounds
    )


def altered(X, people, subjects):
    X, y, confounds = X.copy(), people.y.copy(), people.confounds.copy()
    X[subjects] = 40 * X[subjects[::-1]] + 3 * (1 - np.eye(16))
    y[subjects] = -100 * y[subjects[::-1]]
    confounds.loc[subjects, ["age", "sex"]] = 1e4, "X"
    return X, replace(people, y=y, confounds=confounds)


@pytest.mark.parametrize("scaling", ["feature", "global"])
def test_changing_the_held_out_subjects_leaves_the_folds_models_unchanged(scaling):
    X, people = cohort()
    problem = pose_problem(X, people, PLAN, FitSettings(scaling=scaling))
    split = problem.splits[0]
    changed = pose_problem(*altered(X, people, split.test), PLAN, problem.settings)

    before, after = (
        each.fit(each.people.y, split.train, ["surf", "ensemble", "ridge"], seed=0)
        for each in (problem, changed)
    )

    assert before["surf"].pathways
    for name, model in before.items():
        np.testing.assert_array_equal(model.coef, after[name].coef)
        np.testing.assert_array_equal(model.nuisance_coef, after[name].nuisance_coef)
        assert model.intercept == after[name].intercept


@pytest.mark.parametrize("task", [FoldFit(0), BaselineFit(0, "cpm")], ids=lambda task: task.name)
def test_a_prediction_ignores_the_subjects_target_and_the_others_in_the_fold(task):
    X, people = cohort()
    problem = pose_problem(X, people, PLAN, FitSettings())
    subject, *others = problem.splits[0].test
    X, people = altered(X, people, np.array(others))
    people.y[subject] = 1e6

    before, after = task.run(problem), task.run(pose_problem(X, people, PLAN, problem.settings))

    for name, predicted in before.items():
        assert predicted[0] == pytest.approx(after[name][0], rel=1e-6)
        assert name == "mean" or not np.allclose(predicted[1:], after[name][1:])


def test_a_permutation_reruns_the_whole_fit():
    X, people = cohort()
    problem = pose_problem(X, people, PLAN, FitSettings())
    shuffled = replace(problem, people=replace(people, y=permuted_target(people, PLAN.seed, 4)))
    null, expected = FoldFit(1, permutation=4).run(problem), FoldFit(1).run(shuffled)
    assert list(null) == ["ensemble", "mean", "confounds"]
    for name, predicted in null.items():
        np.testing.assert_allclose(predicted, expected[name])


def test_a_compared_method_has_the_confounds_removed_from_its_scans():
    X, people = cohort()
    aged = X + (0.1 * people.confounds["age"].to_numpy()[:, None, None] * (1 - np.eye(16))).astype(X.dtype)
    plain, confounded = (
        BaselineFit(0, "cpm").run(pose_problem(scans, people, PLAN, FitSettings()))["cpm"]
        for scans in (X, aged)
    )
    np.testing.assert_allclose(plain, confounded, atol=1e-3)
