"""Core pathways, two classes, sites and repeated scans, from a manifest to the results folder."""

import subprocess
import sys

import numpy as np
import pytest
from sklearn.metrics import log_loss, roc_auc_score

from pipelines.calibration_cohorts import at_sites, planted
from surfimaging import load_model, run_study
from surfimaging.simulate import correlated_connectomes
from tests.study.cohorts import QUICK, read_json, read_tsv, write_matrices, write_volumes


def run(folder, X, table, participants="", evaluation=QUICK):
    manifest = write_matrices(folder, X, table, participants=participants, evaluation=evaluation)
    results = run_study(manifest, folder / "out", report=False, n_jobs=1)
    return results, read_json(results.folder / "metrics.json")


def test_planted_blocks_are_core_pathways_that_hold_with_their_true_effect(tmp_path):
    people = correlated_connectomes(4300, 16, 0.8, 0)
    (X, new_X), (y, new_y) = np.split(people.X, [300]), np.split(people.y, [300])

    results, metrics = run(tmp_path, X, {"score": y}, evaluation=QUICK + '[model]\npredictor = "core"')

    np.testing.assert_array_equal(results.core_probability > 0.8, people.coef != 0)
    np.testing.assert_array_equal(np.sign(results.core_weights), np.sign(people.coef))
    assert metrics["core_replication"]["n_found"] >= metrics["core_replication"]["n_held"] >= 6
    assert metrics["models"]["core"]["r2"] > 0.75
    assert results.verdict.supported and "the core model" in results.verdict.detail
    for found, record in zip(results.core_pathways, metrics["core_pathways"], strict=True):
        strength = new_X[:, people.coef * found.pathway.sign > 0].sum(axis=1)
        lower, upper = record["confidence_interval"]
        assert lower < np.polyfit(strength / strength.std(), new_y, 1)[0] < upper
        assert record["focal"] and record["effect_held_out"] and record["recurrence"] == 1
        assert np.polyfit(found.contributions, found.adjusted, 1)[0] == pytest.approx(1, abs=0.01)
    contributions = np.column_stack([found.contributions for found in results.core_pathways])
    model = load_model(results.folder)
    np.testing.assert_allclose(model.predict(X), y.mean() + contributions.sum(axis=1), atol=1e-3)
    np.testing.assert_allclose(model.contributions(X, model="core"), contributions, atol=1e-3)


@pytest.mark.parametrize("place", [0, 1], ids=["size alone", "size and place"])
def test_lesion_size_is_told_apart_from_place(tmp_path, place):
    rng = np.random.default_rng(0)
    centres, radii = rng.uniform(3, 11, (3, 150, 1, 1, 1)), rng.uniform(2, 6, (150, 1, 1, 1))
    masks = np.linalg.norm(np.indices((14, 14, 14))[:, None] - centres, axis=0) < radii
    size, load = masks.sum(axis=(1, 2, 3)), masks[:, 3:6, 3:6, 3:6].sum(axis=(1, 2, 3))
    score = size / size.std() + place * load / load.std() + 0.4 * rng.normal(size=150)
    images = [(mask.astype(np.uint8), np.diag([4, 4, 4, 1])) for mask in masks]

    results = run_study(write_volumes(tmp_path, images, {"score": score}), tmp_path / "out", report=False)

    metrics = read_json(results.folder / "metrics.json")
    assert metrics["models"]["background"]["r2"] > 0.5 and "Lesion size alone" in results.verdict.detail
    assert (metrics["place_adds"]["r2_gain"] > 0.05) == bool(results.core_pathways) == bool(place)
    assert results.core_weights.any() == (results.replication.n_held > 0) == bool(place)
    for found in results.core_pathways[:1]:
        assert found.effect.lower > 0
        assert found.n_lesioned == pytest.approx(np.count_nonzero(load), rel=0.35)


def test_two_classes_with_a_confound_permutations_and_a_compared_method(tmp_path):
    cohort = planted(0, 180, r2=0.9).as_classes()
    table = cohort.table.assign(age=np.random.default_rng(0).uniform(50, 80, 180))
    evaluation = QUICK + 'permutations = 39\ncompare = ["cpm"]'

    results, metrics = run(tmp_path, cohort.X, table, 'positive = "ill"\nconfounds = ["age"]', evaluation)

    folds, predictions = (read_tsv(results.folder / name) for name in ("folds.tsv", "predictions.tsv"))
    assert folds.groupby("fold")["observed"].sum().tolist() == [20, 20, 20]
    for name, figures in metrics["models"].items():
        by_fold = [roc_auc_score(fold["observed"], fold[name]) for _, fold in folds.groupby("fold")]
        assert figures["auc"] == pytest.approx(np.mean(by_fold))
        assert figures["log_loss"] == pytest.approx(log_loss(folds["observed"], folds[name]))
    assert predictions["observed_class"].tolist() == table["score"].tolist()
    assert (predictions["predicted_class"] == "ill").equals(predictions["probability"] > 1 / 3)
    assert metrics["confidence_intervals"]["ensemble"]["auc"][0] > 0.7 > metrics["models"]["confounds"]["auc"]
    assert metrics["models"]["ensemble"]["log_loss"] < metrics["models"]["mean"]["log_loss"]
    assert metrics["scan_adds"]["auc_gain"] > 0.2 and metrics["p_value"] == 1 / 40
    assert results.verdict.headline == "The scans predict score (ill against well) beyond the confounds."
    assert 0.1 < abs(results.core_pathways[0].effect.value) < 0.5


@pytest.mark.parametrize("folds", ["folds = 3", "leave_one_group_out = true"])
@pytest.mark.parametrize("r2", [0, 0.8])
def test_only_prediction_within_sites_counts(tmp_path, folds, r2):
    cohort = at_sites(1, 150, r2)
    table = cohort.table.assign(score=cohort.table["score"] + 3 * (cohort.table["centre"] < "site 2"))
    evaluation = f"[evaluation]\nhalf_samples = 2\npermutations = 39\n{folds}"

    results, metrics = run(tmp_path, cohort.X, table, 'site = "centre"', evaluation)

    assert results.verdict.supported == (metrics["p_value"] <= 0.05) == (r2 > 0)
    assert (metrics["within_sites"]["ensemble"]["r2"] > 0.05) == (r2 > 0)
    errors = (results.predictions["predicted"] - table["score"]).groupby(table["centre"])
    assert {row["site"]: row["bias"] for row in metrics["sites"]} == pytest.approx(dict(errors.mean()))


@pytest.mark.parametrize("participants", ["", "positive = 1"])
def test_a_score_that_is_the_site_itself_is_no_evidence(tmp_path, participants):
    cohort = at_sites(0, 80)
    table = cohort.table.assign(score=(cohort.table["centre"] < "site 2").astype(int))
    manifest = write_matrices(tmp_path, cohort.X, table, participants=f'site = "centre"\n{participants}')
    results = run_study(manifest, tmp_path / "out", report=False, override_checks=True)
    assert not results.verdict.supported and not results.core_pathways


def test_people_are_counted_apart_from_scans(tmp_path):
    cohort = planted(0, 60)
    ids = [f"sub-{scan // 2:02}_ses-{scan % 2 + 1}" for scan in range(60)]
    results, metrics = run(tmp_path, cohort.X, cohort.table.assign(participant_id=ids))
    assert (metrics["n_subjects"], metrics["n_people"]) == (60, 30)
    folds = read_tsv(results.folder / "folds.tsv")
    assert folds.groupby(folds["participant_id"].str[:6])["fold"].nunique().max() == 1


def test_scoring_and_checking_import_nothing_that_fits():
    modules = ["study.check", "study.records", "evaluation.by_site", "evaluation.replication"]
    imports = "; ".join(f"import surfimaging.{module}" for module in modules)
    script = f"import sys; {imports}; print(*{{'numba', 'sklearn', 'scipy.stats'}} & set(sys.modules))"
    assert not subprocess.check_output([sys.executable, "-c", script]).strip()


def test_a_wild_scan_is_named_and_does_not_ruin_the_score(tmp_path):
    cohort = planted(0, 90, r2=0.8)
    cohort.X[7] *= 300
    manifest = write_matrices(tmp_path, cohort.X, cohort.table)
    results = run_study(manifest, tmp_path / "out", report=False, override_checks=True)
    findings = read_json(results.folder / "provenance.json")["findings"]
    assert any("s007" in each["message"] and "fitted without" in each["message"] for each in findings)
    assert results.scores["ensemble"].r2.value > 0.3
