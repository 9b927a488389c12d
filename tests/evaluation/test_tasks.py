"""Nothing about a held-out subject reaches the model that predicts them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from surfimaging.estimators.settings import FitSettings
from surfimaging.evaluation.evaluate import pose_problem
from surfimaging.evaluation.packing import pack_core_of
from surfimaging.evaluation.permutation import PermutationFit, permuted_targets
from surfimaging.evaluation.plan import People, Plan
from surfimaging.evaluation.tasks import BaselineFit, FoldFit
from surfimaging.simulate import correlated_connectomes

PLAN = Plan(folds=3, compare=("cpm",))
N = 120


def people_with(y):
    rng = np.random.default_rng(1)
    confounds = pd.DataFrame({"age": rng.uniform(20, 80, N), "sex": rng.choice(["F", "M"], N)})
    return People(y / y.std() + 0.02 * confounds["age"].to_numpy(), np.arange(N) // 2, confounds)


def structural(scaling="feature"):
    simulation = correlated_connectomes(N, 16, 0.9, 0)
    return pose_problem(simulation.X, people_with(simulation.y), PLAN, FitSettings(scaling=scaling))


def functional():
    rng = np.random.default_rng(0)
    series, y = rng.normal(size=(N, 10, 60)), rng.normal(size=N)
    series[:, :2] += 0.3 * y[:, None, None] * series[:, 2:4]
    X = np.array([np.corrcoef(each) - np.eye(10) for each in series], np.float32)
    return pose_problem((X + X.swapaxes(1, 2)) / 2, people_with(y), PLAN, FitSettings(functional=(True,)))


def classes():
    problem = structural()
    y = (problem.people.y > np.median(problem.people.y)).astype(float)
    people = replace(problem.people, y=y, classes=("well", "ill"))
    return pose_problem(problem.scans, people, PLAN, FitSettings(classes=True))


def sites():
    problem, labels = structural(), np.array(["Oslo", "Lima"])[np.arange(N) // 2 % 2]
    gains = np.random.default_rng(2).lognormal(0, 1, (2, 16, 16))
    X = problem.scans * (gains * gains.swapaxes(1, 2)).astype(np.float32)[np.arange(N) // 2 % 2]
    people = replace(problem.people, sites=labels, confounds=problem.people.confounds.assign(site=labels))
    return pose_problem(X, people, PLAN, FitSettings())


def lesions():
    rng = np.random.default_rng(0)
    centres, radii = rng.uniform(2, 8, (3, N, 1, 1, 1)), rng.uniform(1.5, 5, (N, 1, 1, 1))
    masks = np.linalg.norm(np.indices((10, 10, 10))[:, None] - centres, axis=0) < radii
    load = masks[:, 2:5, 2:5, 2:5].sum(axis=(1, 2, 3)) + rng.normal(size=N)
    X = (masks / np.sqrt(masks.sum(axis=(1, 2, 3), keepdims=True))).astype(np.float32)
    return pose_problem(
        X, people_with(load), PLAN, FitSettings("global", voxel_size=6.0, choose_scaling=True)
    )


def altered(problem, subjects):
    X, y, confounds = problem.scans.copy(), problem.people.y.copy(), problem.people.confounds.copy()
    X[subjects] = 40 * X[subjects[::-1]] + 3 * X.std(axis=0)
    y[subjects] = 1 - y[subjects] if problem.people.classes else -100 * y[subjects[::-1]]
    confounds.loc[subjects, ["age", "sex"]] = 1e4, "X"
    return replace(problem, scans=X, people=replace(problem.people, y=y, confounds=confounds))


def learned(problem):
    """Every array that the first training fold learns."""
    train = problem.splits[0].train
    inputs = problem.inputs(train, seed=0)
    fits = problem.fit(inputs, problem.people.y, train, problem.scan_models, seed=0)
    arrays = pack_core_of(fits["core"]) | (inputs.combat.pack() if inputs.combat else {})
    for name, fit in fits.items():
        arrays |= fit.linear.pack(name)
    return arrays


@pytest.mark.parametrize(
    ("make", "part"),
    [
        (structural, "core_pathway_scales"),
        (lambda: structural("global"), "surf_coef"),
        (functional, "ensemble_tangent_matrices"),
        (classes, "ensemble_classes"),
        (sites, "combat_shifts"),
        (lesions, "core_per_peak"),
    ],
    ids=["structural", "global", "functional", "classes", "sites", "lesions"],
)
def test_changing_the_held_out_subjects_leaves_the_folds_models_unchanged(make, part):
    problem = make()

    before, after = learned(problem), learned(altered(problem, problem.splits[0].test))

    assert before[part].any()
    assert before.keys() == after.keys()
    for name, array in before.items():
        np.testing.assert_array_equal(array, after[name], err_msg=name)


@pytest.mark.parametrize(
    ("make", "task"),
    [(sites, FoldFit(0)), (functional, FoldFit(0)), (sites, BaselineFit(0, "cpm"))],
    ids=["sites", "functional", "compared"],
)
def test_a_prediction_ignores_the_subjects_target_and_the_others_in_the_fold(make, task):
    problem = make()
    subject, *others = problem.splits[0].test
    changed = altered(problem, np.array(others))
    changed.people.y[subject] = 1e6

    before, after = task.run(problem), task.run(changed)

    for name in ["cpm"] if "cpm" in before else [*problem.scan_models, "confounds", "mean"]:
        assert before[name][0] == pytest.approx(after[name][0], rel=1e-6)
        assert name == "mean" or not np.allclose(before[name][1:], after[name][1:])


def test_a_permutation_reruns_the_whole_fit_of_a_sparse_predictor():
    problem = replace(structural(), plan=replace(PLAN, predictor="surf"))
    (y,), test = permuted_targets(problem.people, PLAN.seed, [4]), problem.splits[1].test
    fold = FoldFit(1).run(replace(problem, people=replace(problem.people, y=y)))
    without, with_scans = (np.sum((fold[name] - y[test]) ** 2) for name in ("confounds", "surf"))
    found = PermutationFit(1, range(4, 5)).run(problem)["r2_added"].item()
    assert found == pytest.approx((without - with_scans) / N / y.var(), abs=1e-9)


def test_a_shuffled_target_is_treated_as_the_real_one_whatever_its_batch():
    problem = structural()
    (y,) = permuted_targets(problem.people, PLAN.seed, [4])
    as_real = PermutationFit(1, range(1)).run(replace(problem, people=replace(problem.people, y=y)))
    real, *shuffled = PermutationFit(1, range(6)).run(problem)["r2_added"].T
    assert shuffled[3] == pytest.approx(as_real["r2_added"][:, 0], abs=1e-6)
    assert real.min() > 0.05 > np.max(shuffled)


def test_the_permutations_see_a_single_edge_among_thousands():
    X, rng = correlated_connectomes(N, 60, 0, 0).X, np.random.default_rng(5)
    age = rng.normal(size=N)
    y = X[:, 3, 7] / X[:, 3, 7].std() + 2 * age + rng.normal(size=N)
    X[:, 3, 7] = X[:, 7, 3] = X[:, 3, 7] + 3 * age
    problem = pose_problem(X, People(y, None, pd.DataFrame({"age": age})), PLAN, FitSettings())
    dense, few_edges = sum(PermutationFit(fold, range(20)).run(problem)["r2_added"] for fold in range(3))
    assert few_edges[0] == pytest.approx(1 / 6, abs=0.06)
    assert max(dense.max(), np.abs(few_edges[1:]).max()) < 0.06


def test_the_permutations_of_classes_use_folds_that_the_classes_did_not_shape():
    problem = classes()
    reordered = pose_problem(
        problem.scans, replace(problem.people, y=problem.people.y[::-1]), PLAN, problem.settings
    )
    assert problem.splits[0].test.tolist() != reordered.splits[0].test.tolist()
    assert problem.as_regression.splits[0].test.tolist() == reordered.as_regression.splits[0].test.tolist()


def test_a_compared_method_has_the_confounds_removed_from_its_scans():
    problem = structural()
    ageing = 0.1 * problem.people.confounds["age"].to_numpy()[:, None, None] * (1 - np.eye(16))
    aged = replace(problem, scans=problem.scans + ageing.astype(np.float32))
    plain, confounded = (BaselineFit(0, "cpm").run(each)["cpm"] for each in (problem, aged))
    np.testing.assert_allclose(plain, confounded, atol=1e-3)
