from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from sklearn import metrics

from surfimaging import InputError, load_model, run_study
from surfimaging.simulate import correlated_connectomes
from surfimaging.study.predict import predict_manifest
from surfimaging.study.validate import validate_model
from tests.study.cohorts import read_json, read_tsv, write_matrices, write_volumes
from tests.study.test_earlier_models import FIXTURES

TRAINING, NEW = slice(0, 150), slice(150, 400)
KEYS = {"number": 'confounds = ["age"]\nsite = "centre"', "classes": 'positive = "<b>ill"'}


@pytest.fixture(scope="module")
def population():
    """Three scanners with gains of their own. Among the new people there is a fourth."""
    simulation, rng = correlated_connectomes(400, 16, 0.8, 0), np.random.default_rng(1)
    centres = np.where(np.arange(400) >= 350, 3, np.arange(400) % 3)
    table = pd.DataFrame({"age": rng.uniform(50, 80, 400), "centre": np.array(list("ABCD"))[centres]})
    table["score"] = simulation.y / simulation.y.std() + 0.05 * table["age"] + (centres == 1)
    return simulation.X * np.array([0.4, 1, 2.5, 1])[centres, None, None], table


def write(folder, X, table, kind="number"):
    if kind == "classes":
        table = table.assign(score=np.where(table["score"] > 4, "<b>ill", "well"))
    return write_matrices(folder, X, table, participants=KEYS[kind])


@pytest.fixture(scope="module")
def runs(population, tmp_path_factory):
    folders = {kind: tmp_path_factory.mktemp(kind) for kind in KEYS}
    for kind, folder in folders.items():
        run_study(write(folder, *(each[TRAINING] for each in population), kind), folder / "run", report=False)
    return {kind: folder / "run" for kind, folder in folders.items()}


def validate(run, folder, X, table, kind="number", report=False, **options):
    return validate_model(run, write(folder, X, table, kind), folder / "out", report=report, **options)


def codes(validation):
    return {finding.code for finding in validation.findings}


def test_the_figures_are_those_of_predict_scored_by_scikit_learn(population, runs, tmp_path):
    X, table = (each[NEW] for each in population)
    found = validate(runs["number"], tmp_path, X, table, report=True)
    record, written = read_json(tmp_path / "out/metrics.json"), read_tsv(tmp_path / "out/predictions.tsv")
    new = predict_manifest(runs["number"], tmp_path / "study.toml", tmp_path / "new.tsv").table
    y = table["score"].to_numpy()
    assert list(written) == list(read_tsv(runs["number"] / "predictions.tsv"))
    np.testing.assert_allclose(written["predicted"], new["predicted"])
    assert record["models"]["ensemble"]["r2"] == pytest.approx(metrics.r2_score(y, new["predicted"]))
    assert record["models"]["ensemble"]["r2"] > 0.6 > 0.4 > record["models"]["confounds"]["r2"] > 0.1
    assert record["prediction_intervals"]["coverage"] == np.mean((new["lower"] <= y) & (y <= new["upper"]))
    line = stats.linregress(new["predicted"], y)
    assert found.slope.value == pytest.approx(line.slope)
    assert found.slope.upper - found.slope.value == pytest.approx(1.97 * line.stderr, rel=0.2)
    assert found.bias.value == pytest.approx(np.mean(new["predicted"] - y))
    assert [site["site"] for site in record["sites"]] == list("ABCD")
    assert record["verdict"]["supported"]
    assert {pathway["holds"] for pathway in record["core_pathways"]} == {True}
    assert set(record) - set(read_json(runs["number"] / "metrics.json")) == {
        "calibration",
        "training",
        "n_in_training",
    }
    assert "unseen-site" in codes(found) and "training-cohort" not in codes(found)
    assert found.verdict.headline in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_the_saved_model_harmonises_the_sites_that_it_knows(population, runs):
    X, table = (each[150:350] for each in population)
    model = load_model(runs["number"])
    errors = [model.predict(X, each) - table["score"] for each in (table, table.assign(centre="other"))]
    assert model.combat is not None
    assert errors[0].std() < 0.7 * errors[1].std()


def test_a_bare_scan_needs_its_site_and_a_table_without_sites_draws_a_warning(population, runs, tmp_path):
    X, table = (each[151:152] for each in population)
    np.save(tmp_path / "anna.npy", X[0])
    predict = partial(predict_manifest, runs["number"], out=tmp_path / "new.tsv", overwrite=True)
    age = [f"age={table['age'].item()}"]
    with pytest.raises(InputError, match="--confound age=VALUE --site NAME"):
        predict([tmp_path / "anna.npy"], confounds=age)
    known = predict([tmp_path / "anna.npy"], confounds=age, site="b")
    assert known.table["predicted"].item() == pytest.approx(
        load_model(runs["number"]).predict(X, table)[0], abs=1e-5
    )
    assert "unseen-site" not in codes(known)
    assert "unseen-site" in codes(predict(write_matrices(tmp_path, X, table[["age"]])))


def test_classes_get_probabilities_and_their_names_stay_text(population, runs, tmp_path):
    X, table = (each[NEW] for each in population)
    validate(runs["classes"], tmp_path, X, table, "classes", report=True)
    record, written = read_json(tmp_path / "out/metrics.json"), read_tsv(tmp_path / "out/predictions.tsv")
    ill, scores = (table["score"] > 4).to_numpy(), record["models"]["ensemble"]
    assert list(written) == list(read_tsv(runs["classes"] / "predictions.tsv"))
    assert scores["auc"] == pytest.approx(metrics.roc_auc_score(ill, written["probability"]))
    assert scores["auc"] > 0.7
    assert scores["sensitivity"] == pytest.approx(
        metrics.recall_score(ill, written["predicted_class"] != "well")
    )
    core = predict_manifest(
        runs["classes"], tmp_path / "study.toml", tmp_path / "new.tsv", model="core"
    ).table
    assert np.ptp(special.logit(core["probability"]) - core.filter(like="core_pathway").sum(axis=1)) < 1e-4
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;ill" in page and "<b>ill" not in page
    with pytest.raises(InputError, match="no prediction interval"):
        load_model(runs["classes"]).predict_interval(X)


def test_a_score_that_follows_only_the_confounds_and_sites_is_no_validation(population, runs, tmp_path):
    X, table = (each[NEW] for each in population)
    noise = np.random.default_rng(2).normal(0, 0.3, len(table))
    table = table.assign(score=0.05 * table["age"] + 3 * (table["centre"] == "B") + noise)
    found = validate(runs["number"], tmp_path, X, table)
    assert found.scores["ensemble"].r.lower > 0.2
    assert found.verdict.headline.startswith("No evidence")
    assert not any(check.holds for check in found.core_checks)


def test_a_reversed_score_confirms_no_pathway_and_a_shifted_one_shows_as_bias(population, runs, tmp_path):
    X, table = (each[NEW] for each in population)
    reverse = validate(runs["number"], tmp_path / "reverse", X, table.assign(score=-table["score"]))
    assert all(check.p_value > 0.99 and check.effect.value * check.sign < 0 for check in reverse.core_checks)
    shifted = validate(runs["number"], tmp_path / "shifted", X, table.assign(score=table["score"] + 5))
    assert not shifted.verdict.supported
    assert "follow score here, but" in shifted.verdict.headline
    assert shifted.bias.lower < -4.8 and shifted.bias.upper > -5.2 and shifted.coverage < 0.05


def test_training_scans_are_found_though_renamed_rounded_and_few(population, runs, tmp_path):
    rows = np.r_[200:230, 7, 90, 230:260]
    table = population[1].iloc[rows].assign(participant_id=[f"other{row}" for row in rows])
    found = validate(runs["number"], tmp_path, population[0][rows].round(3), table)
    assert found.in_training == ("other7", "other90")
    assert "training-cohort" in codes(found)
    assert not found.verdict.supported
    assert read_json(tmp_path / "out/provenance.json")["in_training"] == ["other7", "other90"]


def test_a_lesion_site_holds_where_it_counts_and_not_where_only_size_does(tmp_path):
    rng, affine = np.random.default_rng(0), np.diag([4, 4, 4, 1])
    centres, radii = rng.uniform(2, 8, (240, 3, 1, 1, 1)), rng.uniform(2, 4.5, (240, 1, 1, 1))
    masks = (((np.indices((10, 11, 10)) - centres) ** 2).sum(axis=1) <= radii**2).astype(np.uint8)
    place, size = 8 * masks[:, 3:6, 4:7, 4:7].mean(axis=(1, 2, 3)), masks.sum(axis=(1, 2, 3)) / 40

    def cohort(name, rows, truth):
        score = (truth + rng.normal(size=240))[rows]
        return write_volumes(tmp_path / name, [(mask, affine) for mask in masks[rows]], {"score": score})

    run = run_study(cohort("training", slice(120), place), tmp_path / "run", report=False).folder
    for name, truth, holds in (("place", place, True), ("size", size, False)):
        found = validate_model(
            run, cohort(name, slice(120, 240), truth), tmp_path / name / "out", report=False
        )
        assert found.core_checks[0].holds == holds
        assert not found.in_training


def test_a_model_of_version_1_is_validated_with_its_one_width(tmp_path):
    old, rng = FIXTURES / "model-v1/connectomes", np.random.default_rng(0)
    rows = np.arange(12) % 3
    table = read_tsv(old / "participants.tsv").iloc[rows].assign(participant_id=range(12), new=rng.random(12))
    table.to_csv(tmp_path / "participants.tsv", sep="\t", index=False)
    np.save(tmp_path / "matrices.npy", np.load(old / "matrices.npy")[rows] * rng.uniform(1, 2, (12, 1, 1)))
    text = (old / "study.toml").read_text().replace("[participants]", '[participants]\ntarget = "new"')
    (tmp_path / "study.toml").write_text(text)
    found = validate_model(old, tmp_path / "study.toml", tmp_path / "out", override_checks=True)
    widths = found.predictions["upper"] - found.predictions["lower"]
    np.testing.assert_allclose(widths, 2 * load_model(old).header.half_widths["ensemble"])
    assert "other-target" in codes(found)
    assert "no core pathway" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_bad_requests_are_refused_and_replace_nothing(population, runs, tmp_path):
    X, table = (each[NEW] for each in population)
    with pytest.raises(InputError, match="target"):
        validate(runs["number"], tmp_path, X, table.drop(columns="score"))
    with pytest.raises(InputError, match=r"positive"):
        validate(runs["number"], tmp_path, X, table, "classes")
    with pytest.raises(InputError):
        validate(runs["number"], tmp_path, X[:3], table[:3])
    assert not (tmp_path / "out").exists()
    validate(runs["number"], tmp_path, X, table)
    with pytest.raises(InputError, match="--overwrite"):
        validate(runs["number"], tmp_path, X, table)
    assert validate(runs["number"], tmp_path, X, table, overwrite=True, model="core").predictor == "core"
    with pytest.raises(InputError, match="must not replace"):
        validate_model(runs["number"], tmp_path / "study.toml", runs["number"], overwrite=True)


def test_a_model_of_nine_abide_sites_predicts_age_at_the_eleven_others(shared, tmp_path):
    folder = shared / "cohorts/abide871"
    table = read_tsv(folder / "participants.tsv").rename(columns={"age": "score"})
    X, first = np.load(folder / "matrices.npy")[:, ::3, ::3], (table["site"] < "P").to_numpy()
    for name, rows in (("first", first), ("second", ~first)):
        write_matrices(tmp_path / name, X[rows], table[rows], participants='site = "site"')
    run_study(tmp_path / "first/study.toml", tmp_path / "run", report=False)
    found = validate_model(tmp_path / "run", tmp_path / "second/study.toml", tmp_path / "out", report=False)
    assert len(found.by_site) == 11
    assert not found.in_training
    assert "unseen-site" in codes(found)
    assert found.scores["ensemble"].r.lower > 0.2
