"""The paper's experiments run at their quick setting, and their parts compute what they claim."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pipelines.paper import paths, step_size, synthetic, table2, volumes
from pipelines.paper.cohorts import cohort_case, load_checked
from pipelines.paper.methods import LABELS
from pipelines.paper.recipe import Recipe
from pipelines.paper.summary import paired_p_value
from pipelines.paper.trials import sparsity
from pipelines.resume import TrialLog


def run(experiment, folder, *arguments):
    experiment.main(["--quick", "--out", str(folder), *map(str, arguments)])
    return pd.DataFrame(TrialLog(folder / "trials.jsonl").rows())


@pytest.fixture
def two_views(tmp_path):
    """A manifest of 30 pairs of siblings, in which only the view `fact` carries the score."""
    rng = np.random.default_rng(0)
    upper = np.triu(rng.uniform(1, 9, (2, 60, 6, 6)), 1)
    matrices = upper + upper.swapaxes(2, 3)
    ids = [f"s{number:02}" for number in range(60)]
    for view, stack in zip(("fact", "rk2"), matrices, strict=True):
        for subject, matrix in zip(ids, stack, strict=True):
            np.savetxt(tmp_path / f"{view}_{subject}.csv", matrix, delimiter=",")
    score = matrices[0, :, 0, 1:3].sum(axis=1) + rng.normal(0, 0.3, 60)
    table = pd.DataFrame({"participant_id": ids, "score": score, "family": np.arange(60) // 2})
    table.to_csv(tmp_path / "scores.csv", index=False)
    manifest = tmp_path / "study.toml"
    manifest.write_text(
        '[participants]\ntable = "scores.csv"\ntarget = "score"\ngroups = "family"\n'
        '[connectomes]\nfiles = { fact = "fact_{id}.csv", rk2 = "rk2_{id}.csv" }\n'
        'atlas = "none"\ntransform = "none"\n'
    )
    return manifest


def test_the_recipe_has_the_stated_correlations_sparsity_and_noise():
    recipe = Recipe(snr=4, subjects=12_000, side=5)
    split, coef = recipe.split(0), recipe.coef(0)
    signal = np.tensordot(split.X, coef)
    assert len(split.y) == 10_000
    assert np.corrcoef(split.X[:, 1, 1], split.X[:, 1, 2])[0, 1] == pytest.approx(0.6, abs=0.03)
    assert np.corrcoef(split.X[:, 0, 0], split.X[:, 1, 2])[0, 1] == pytest.approx(0.6 ** np.sqrt(5), abs=0.03)
    assert np.mean(coef == 0) == 0.8
    assert signal.var() == pytest.approx(4, rel=0.05)
    assert (split.y - signal).var() == pytest.approx(1, rel=0.05)


def test_the_recipe_as_written_has_almost_no_signal():
    assert 0 < max(Recipe().signal_variance(Recipe().coef(trial)) for trial in range(10)) < 0.02


def test_sparsity_counts_each_edge_once_and_no_constant():
    X = np.random.default_rng(0).normal(size=(5, 4, 4))
    coef = np.zeros((4, 4))
    coef[0, 1] = coef[1, 0] = coef[3, 2] = 1
    assert sparsity(coef, X) == 13 / 16
    X = X + X.swapaxes(1, 2)
    X[:, 0, 3] = X[:, 3, 0] = 0
    assert sparsity(coef, X) == 3 / 5


def test_the_paired_test_is_scipys_and_the_correction_widens_it():
    first, second = np.random.default_rng(0).normal([[0.5], [0]], size=(2, 20))
    differences, expected = pd.Series(first - second), stats.ttest_rel(first, second)
    assert paired_p_value(differences) == pytest.approx(expected.pvalue)
    corrected = 2 * stats.t.sf(abs(expected.statistic) / np.sqrt(1 + 20 / 5), 19)
    assert paired_p_value(differences, 1 / 5) == pytest.approx(corrected)


def test_smaller_steps_follow_acs_more_closely(tmp_path):
    distances = run(paths, tmp_path, "--snr", 4).groupby("method", sort=False)["distance"].mean()
    assert distances.is_monotonic_increasing
    assert distances.iloc[0] < 0.03
    assert (tmp_path / "paths-snr4.png").exists()


def test_larger_steps_give_sparser_models(tmp_path):
    means = run(step_size, tmp_path, "--snr", 4).groupby("method")[["rmse", "sparsity"]].mean()
    assert means.loc["ε = 0.5", "sparsity"] > means.loc["ε = 0.01", "sparsity"]
    assert means.loc["ε = 0.01", "rmse"] < means.loc["Mean", "rmse"]
    assert (tmp_path / "step-size.png").exists()


def test_every_method_beats_the_mean_on_a_strong_signal(tmp_path):
    trials = run(synthetic, tmp_path, "--snr", 4, "--trials", 1)
    errors = trials.groupby("method")["rmse"].mean()
    assert trials["method"].value_counts().to_dict() == dict.fromkeys(LABELS, 4)
    assert (errors.drop("mean") < 0.75 * errors["mean"]).all()
    assert len(list(tmp_path.glob("*.png"))) == 3


def test_every_method_is_timed_on_volumes_with_a_model_that_is_not_empty(tmp_path):
    trials = run(volumes, tmp_path).set_index("method").drop("Standardising alone")
    assert trials.index.nunique() == 7
    assert (trials["sparsity"] < 1).all()


def test_table2_scores_each_view_and_all_combined(two_views, tmp_path, capsys):
    trials = run(table2, tmp_path / "out", two_views, "--methods", "mean", "lasso", "surf_paper")
    errors = trials.groupby(["method", "data"])["rmse"].mean()
    for method in ("lasso", "surf_paper"):
        assert errors[method, "view fact"] < errors[method, "view rk2"] / 2
        assert errors[method, "whole tensor"] < errors[method, "view rk2"] / 2
    assert capsys.readouterr().out.count("paired t-tests") == 3


def test_splits_are_five_to_one_and_keep_families_together(two_views):
    cohort = load_checked(two_views)
    split = cohort_case(cohort, trial=3).make_split()
    assert (len(split.y), len(split.test_y)) == (50, 10)
    assert not set(split.groups) & set(cohort.groups[np.isin(cohort.y, split.test_y)])


def test_a_second_run_adds_only_the_missing_trials(tmp_path):
    arguments = ("--snr", 0, "--methods", "mean", "lasso")
    first = run(synthetic, tmp_path, *arguments, "--trials", 1)
    second = run(synthetic, tmp_path, *arguments, "--trials", 2)
    assert len(second) == 2 * len(first) == len((tmp_path / "trials.jsonl").read_text().splitlines())
    pd.testing.assert_frame_equal(second.head(len(first)), first)


def test_bad_input_ends_with_a_message_and_code_2(tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        run(table2, tmp_path, tmp_path / "missing.toml")
    assert "missing.toml" in capsys.readouterr().err
