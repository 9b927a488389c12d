import hashlib

import numpy as np
import pytest
from sklearn.metrics import mean_absolute_error, r2_score
from sklearn.model_selection import KFold, cross_val_predict

from surfimaging import InputError, SURFEnsembleRegressor, SURFRegressor, load_cohort, load_model, run_study
from surfimaging.baselines import CPMRegressor
from surfimaging.simulate import correlated_connectomes
from tests.study.cohorts import QUICK, read_json, read_tsv, write_matrices, write_planted


def test_metrics_hold_the_fixed_keys_and_can_be_recomputed_from_the_tables(reference):
    metrics = read_json(reference.folder / "metrics.json")
    folds, predictions = (read_tsv(reference.folder / name) for name in ("folds.tsv", "predictions.tsv"))
    assert metrics["n_subjects"] == metrics["n_people"] == 72
    assert list(metrics["models"]) == ["surf", "ensemble", "ridge", "core", "mean", "cpm"]
    for name, figures in metrics["models"].items():
        assert list(figures) == ["r2", "rmse", "mae", "r"]
        assert figures["r2"] == pytest.approx(r2_score(folds["observed"], folds[name]))
    assert list(predictions) == ["participant_id", "observed", "predicted", "lower", "upper"]
    error = mean_absolute_error(predictions["observed"], predictions["predicted"])
    assert error == pytest.approx(metrics["models"]["ensemble"]["mae"])
    assert metrics["p_value"] == 1 / 4
    assert metrics["verdict"]["supported"]


@pytest.mark.parametrize(
    ("name", "estimator"),
    [("surf", SURFRegressor), ("ensemble", SURFEnsembleRegressor), ("cpm", CPMRegressor)],
)
def test_scikit_learn_reproduces_the_held_out_predictions(manifest, reference, name, estimator):
    cohort, folds = load_cohort(manifest), KFold(3, shuffle=True, random_state=0)
    expected = cross_val_predict(estimator(random_state=0), cohort.X, cohort.y, cv=folds)
    found = read_tsv(reference.folder / "folds.tsv").sort_values("participant_id")[name]
    np.testing.assert_allclose(found, expected, atol=1e-4 * cohort.y.std())


def test_pathway_contributions_add_up_to_the_saved_models_prediction(manifest, reference):
    cohort, model = load_cohort(manifest), load_model(reference.folder / "model.npz")
    contributions = np.column_stack([pathway.contributions for pathway in reference.pathways])
    fitted = model.predict(cohort.X, model="surf")
    np.testing.assert_allclose(cohort.y.mean() + contributions.sum(axis=1), fitted, atol=1e-4)
    np.testing.assert_allclose(model.contributions(cohort.X), contributions, atol=1e-4)
    shares = [pathway.variance_share for pathway in reference.pathways]
    assert shares == sorted(shares, reverse=True)
    assert sum(shares) == pytest.approx(1)


def test_weights_and_pattern_are_in_standardised_units(manifest, reference):
    cohort, upper = load_cohort(manifest), np.triu_indices(16, 1)
    edges = cohort.X[:, *upper].astype(np.float64)
    z_scores = (edges - edges.mean(axis=0)) / edges.std(axis=0)
    fitted = load_model(reference.folder).predict(cohort.X, model="surf") - cohort.y.mean()
    np.testing.assert_allclose(z_scores @ reference.weights[upper], fitted, atol=1e-3)
    covariance = np.cov(z_scores.T, bias=True)
    haufe = covariance @ reference.weights[upper] / fitted.std()
    np.testing.assert_allclose(reference.pattern[upper], haufe, atol=1e-4)


def test_planted_edges_recur_in_half_samples(tmp_path):
    manifest = write_planted(tmp_path, n_subjects=240, evaluation="[evaluation]\nfolds = 2\nhalf_samples = 5")
    results = run_study(manifest, tmp_path / "out", report=False)
    planted, stability = correlated_connectomes(240, 16, 0.8, 0).coef != 0, results.stability
    assert stability.n_half_samples == 6
    assert stability.frequency[planted].mean() > 0.8 > 0.4 > stability.frequency[~planted].mean()
    assert stability.split_half_correlation > 0.5
    assert results.pathways[0].stability > 0.8


def test_provenance_names_the_inputs_and_the_outputs(manifest, reference):
    provenance = read_json(reference.folder / "provenance.json")
    digest = hashlib.sha256((manifest.parent / "matrices.npy").read_bytes()).hexdigest()
    assert digest in provenance["checksums"].values()
    assert {*provenance["files"], "provenance.json"} == {path.name for path in reference.folder.iterdir()}
    assert provenance["settings"]["folds"] == 3


def test_repeats_are_scored_one_by_one_and_predictions_stay_in_range(tmp_path):
    simulation = correlated_connectomes(60, 16, 0.8, 0)
    score = np.clip(27 + 4 * simulation.y / simulation.y.std(), 0, 30)
    settings = QUICK + 'repeats = 2\n[model]\npredictor = "surf"\n'
    manifest = write_matrices(
        tmp_path, simulation.X, {"score": score}, participants="range = [0, 30]", evaluation=settings
    )

    results = run_study(manifest, tmp_path / "out", report=False)

    folds = read_tsv(results.folder / "folds.tsv").sort_values("participant_id")
    first, second = (repeat["surf"].to_numpy() for _, repeat in folds.groupby("repeat"))
    assert results.scores["surf"].r2.value == pytest.approx(
        (r2_score(score, first) + r2_score(score, second)) / 2
    )
    np.testing.assert_allclose(results.predictions["predicted"], first)
    assert results.predictions["upper"].max() == folds[["surf", "ensemble", "ridge"]].max(axis=None) == 30
    assert not {"p_value", "scan_adds"} & set(read_json(results.folder / "metrics.json"))
    assert load_model(results.folder).predict(10 * simulation.X).max() == 30


def test_each_site_is_left_out_once_though_it_is_also_a_confound(tmp_path):
    simulation, sites = (
        correlated_connectomes(60, 16, 0.8, 0),
        np.repeat(["Oslo", "Lima", "Pune"], [15, 20, 25]),
    )
    manifest = write_matrices(
        tmp_path,
        simulation.X,
        {"score": simulation.y, "site": sites},
        participants='groups = "site"\nconfounds = ["site"]',
        evaluation='[evaluation]\nleave_one_group_out = true\nhalf_samples = 2\ncompare = ["CPM", "ridge"]',
    )

    results = run_study(manifest, tmp_path / "out", report=False)

    folds = read_tsv(results.folder / "folds.tsv").sort_values("participant_id")
    assert len(set(zip(sites, folds["fold"], strict=True))) == results.settings.folds == 3
    np.testing.assert_allclose(folds["confounds"], folds["mean"], atol=1e-8)
    metrics = read_json(results.folder / "metrics.json")
    gain = metrics["models"]["ensemble"]["r2"] - metrics["models"]["confounds"]["r2"]
    assert metrics["scan_adds"]["r2_gain"] == pytest.approx(gain)
    assert gain > 0.2


def test_an_unknown_method_to_compare_is_refused_with_a_suggestion(tmp_path):
    manifest = write_planted(tmp_path, evaluation='[evaluation]\ncompare = ["remur"]')
    with pytest.raises(InputError, match=r"study\.toml: .*'remur'.*Did you mean 'remurs'"):
        run_study(manifest, tmp_path / "out")
