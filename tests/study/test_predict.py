import numpy as np
import pandas as pd
import pytest
from scipy.stats import pearsonr
from sklearn.metrics import r2_score

from surfimaging import InputError, load_model, run_study
from surfimaging.simulate import correlated_connectomes
from surfimaging.study.predict import manifest_or_scans, predict_manifest
from tests.study.cohorts import read_tsv, write_matrices, write_volumes

TRAINING, NEW = slice(0, 100), slice(100, 400)


@pytest.fixture(scope="module")
def population():
    """Counts whose logarithms, with age and sex, give the score."""
    simulation, rng = correlated_connectomes(400, 16, 0.8, 0), np.random.default_rng(1)
    table = pd.DataFrame({"age": rng.uniform(50, 80, 400), "sex": rng.choice(["F", "M"], 400)})
    table["score"] = simulation.y / simulation.y.std() + 0.1 * table["age"] + (table["sex"] == "F")
    return np.exp(6 + simulation.X) * (1 - np.eye(16)), table


@pytest.fixture(scope="module")
def model_path(population, tmp_path_factory):
    counts, table = population
    folder = tmp_path_factory.mktemp("training")
    options = {"participants": 'confounds = ["age", "sex"]', "transform": "log"}
    manifest = write_matrices(folder, counts[TRAINING], table[TRAINING], **options)
    return run_study(manifest, folder / "results", report=False).folder / "model.npz"


def predict(model_path, folder, counts, table, **options):
    manifest = write_matrices(folder, counts, table.drop(columns="score"), transform="log")
    return predict_manifest(model_path, manifest, folder / "predicted.tsv", **options)


def warnings_of(predictions):
    return " ".join(finding.message for finding in predictions.findings if finding.severity == "warning")


def test_new_people_are_predicted_from_raw_files_within_their_intervals(population, model_path, tmp_path):
    counts, table = (each[NEW] for each in population)
    predict(model_path, tmp_path, counts, table)
    written, truth = read_tsv(tmp_path / "predicted.tsv"), table["score"].to_numpy()
    core = [f"core_pathway_{number + 1}" for number in range(len(load_model(model_path).core_pathways))]
    assert list(written) == ["participant_id", "predicted", "lower", "upper", *core]
    assert r2_score(truth, written["predicted"]) > 0.7
    assert 0.84 < np.mean((written["lower"] <= truth) & (truth <= written["upper"])) < 0.98
    np.testing.assert_allclose(
        written["predicted"], load_model(model_path).predict(np.log1p(counts), table), atol=1e-4
    )


def test_the_other_model_can_be_chosen_for_a_single_person(population, model_path, tmp_path):
    counts, table = (each[100:101] for each in population)
    row = predict(model_path, tmp_path, counts, table, model="surf").table.iloc[0]
    model = load_model(model_path)
    assert row["predicted"] == pytest.approx(
        model.predict(np.log1p(counts), table, model="surf")[0], abs=1e-4
    )
    assert row["predicted"] != pytest.approx(model.predict(np.log1p(counts), table)[0], abs=1e-4)
    assert row["pathway_1"] == pytest.approx(model.contributions(np.log1p(counts))[0, 0], abs=1e-4)


def test_the_core_model_is_the_sum_of_its_pathways_and_the_confounds(population, model_path, tmp_path):
    counts, table = (each[NEW] for each in population)
    written = predict(model_path, tmp_path, counts, table.assign(age=60, sex="F"), model="core").table
    total = written.filter(like="core_pathway_").sum(axis=1)
    assert pearsonr(total, table["score"], alternative="greater").pvalue < 0.001
    assert np.ptp(written["predicted"] - total) < 1e-4
    in_training = load_model(model_path).contributions(np.log1p(population[0][TRAINING]), model="core")
    np.testing.assert_allclose(in_training.mean(axis=0), 0, atol=1e-4)


def test_a_bare_scan_with_typed_confounds_is_predicted_as_through_a_manifest(
    population, model_path, tmp_path
):
    counts, table = (each[100:101] for each in population)
    np.savetxt(tmp_path / "anna.csv", counts[0], delimiter=",")
    typed = [f"Age={table['age'].item()}", f"sex = {table['sex'].item().lower()}"]
    bare = predict_manifest(model_path, [tmp_path / "anna.csv"], tmp_path / "anna.tsv", confounds=typed)
    expected = predict(model_path, tmp_path, counts, table).table.assign(participant_id="anna")
    pd.testing.assert_frame_equal(bare.table, expected, atol=1e-5)
    assert "unlike" not in warnings_of(bare)


@pytest.mark.parametrize(
    ("n_scans", "options", "message"),
    [
        (1, {}, r"sex \(in training F, M\).*--confound age=VALUE --confound sex=VALUE"),
        (1, {"confounds": ["age=70"]}, "--confound sex=VALUE"),
        (2, {"confounds": ["age=70", "sex=M"]}, "For several people, give a manifest"),
        (1, {"confounds": ["agee=70", "sex=M"]}, 'Did you mean "age"'),
        (1, {"confounds": ["age", "sex=M"]}, "--confound age=VALUE"),
        (1, {"confounds": ["age=old", "sex=M"]}, "must be a number"),
        (1, {"confounds": ["age=70", "sex=M"], "site": "Oslo"}, "had no site"),
    ],
)
def test_bare_scans_ask_for_what_the_model_needs(population, model_path, tmp_path, n_scans, options, message):
    scans = [tmp_path / f"{number}.npy" for number in range(n_scans)]
    for path, counts in zip(scans, population[0], strict=False):
        np.save(path, counts)
    with pytest.raises(InputError, match=message):
        predict_manifest(model_path, scans, tmp_path / "new.tsv", **options)


def test_a_manifest_is_told_from_a_scan_whatever_its_name(tmp_path):
    manifest, scan = tmp_path / "new.txt", tmp_path / "scan.txt"
    manifest.write_text("# mine\n[participants]\n", encoding="utf-16")
    scan.write_text("0 1\n1 0\n")
    assert [manifest_or_scans([path]) for path in (manifest, scan)] == [manifest, [scan]]
    with pytest.raises(InputError, match=r"new\.txt is not a scan"):
        manifest_or_scans([scan, manifest])


def test_people_unlike_the_training_data_are_flagged(population, model_path, tmp_path):
    counts, table = (each[100:106].copy() for each in population)
    counts[1] **= 3
    table.loc[102, "age"], table.loc[103, "sex"] = 8, "X"
    predictions = predict(model_path, tmp_path, counts, table)
    named = [subject in warnings_of(predictions) for subject in predictions.table["participant_id"]]
    assert named == [False, True, True, True, False, False]


def test_matrices_of_another_size_are_refused(population, model_path, tmp_path):
    counts, table = (each[100:103] for each in population)
    with pytest.raises(InputError, match=r"(?s)(12.*16|16.*12)"):
        predict(model_path, tmp_path, counts[:, :12, :12], table)
    assert not (tmp_path / "predicted.tsv").exists()


def test_a_missing_confound_is_named(population, model_path, tmp_path):
    counts, table = (each[100:103] for each in population)
    with pytest.raises(InputError, match="age"):
        predict(model_path, tmp_path, counts, table.drop(columns="age"))


def test_a_volume_stored_the_other_way_round_gets_the_same_prediction(tmp_path):
    rng = np.random.default_rng(0)
    lesions = (rng.random((40, 8, 9, 7)) < 0.3).astype(np.uint8)
    score = rng.integers(0, 2, 40)
    lesions[:, :3, 2:6, 2:5] = score[:, None, None, None]
    ras, las = np.diag([4, 4, 4, 1]), np.diag([-4, 4, 4, 1])
    las[0, 3] = 4 * 7
    manifest = write_volumes(tmp_path / "training", [(each, ras) for each in lesions], {"score": score})
    model_path = run_study(manifest, tmp_path / "results", report=False).folder / "model.npz"

    ids = {"participant_id": [f"s{number:03d}" for number in range(6)]}
    flipped = write_volumes(tmp_path / "new", [(each[::-1], las) for each in lesions[:6]], ids)
    found = predict_manifest(model_path, flipped, tmp_path / "las.tsv").table["predicted"]

    expected = predict_manifest(model_path, manifest, tmp_path / "ras.tsv").table["predicted"][:6]
    np.testing.assert_allclose(found, expected, atol=1e-6)
    np.testing.assert_allclose(found, score[:6], atol=0.3)
