from dataclasses import replace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score, roc_auc_score
from sklearn.model_selection import KFold, cross_val_predict

from pipelines import benchmark_accuracy
from pipelines.accuracy.methods import METHODS, PEERS, Method
from pipelines.accuracy.tables import pooled_r2, tables
from pipelines.accuracy.tasks import Fit, Task
from pipelines.accuracy.trials import folds, localisation, recovery
from surfimaging.atlas.space import VolumeSpace
from surfimaging.simulate import correlated_connectomes

TRAIN, TEST = np.arange(120), np.arange(120, 160)
AFFINE = np.diag([4.0, 4, 4, 1])


def least_squares(task, train, test):
    edges = task.X[:, 0, 1:]
    return Fit(LinearRegression().fit(edges[train], task.y[train]).predict(edges[test]))


def knowing(coef):
    return Method("Oracle", lambda task, train, test: Fit(task.y[test], coef), ())


@pytest.fixture(scope="module")
def connectomes():
    simulation = correlated_connectomes(160, 16, 0.95, seed=0)
    return Task(3 * simulation.X + 5 * (1 - np.eye(16, dtype=np.float32)), 100 + 7 * simulation.y)


@pytest.fixture(scope="module")
def volumes():
    rng = np.random.default_rng(0)
    X = (2 + 0.1 * rng.standard_normal((160, 6, 7, 8))).astype(np.float32)
    load = rng.standard_normal(160)
    X[:, 1:5, 1:5, 1:5] += 0.1 * load[:, None, None, None]
    return Task(X, 100 + 7 * load, "global", VolumeSpace((6, 7, 8), AFFINE, in_mni=False))


@pytest.mark.filterwarnings("ignore::UserWarning")  # nilearn finds the test's brain too small
@pytest.mark.parametrize(
    ("name", "kind"),
    [(name, "connectomes") for name in ("surf", "ridge", "lasso", "cpm", "tensorly")]
    + [(name, "volumes") for name in ("ensemble", "smoothed_ridge", "tensorly", "decoder", "spacenet")],
)
def test_a_method_finds_a_strong_signal_without_seeing_the_test_targets(name, kind, request):
    task = request.getfixturevalue(kind)
    hidden = replace(task, y=np.where(np.arange(160) < 120, task.y, np.nan))
    assert r2_score(task.y[TEST], METHODS[name].fit(hidden, TRAIN, TEST).predicted) > 0.7


def test_lesion_volume_is_in_cubic_millimetres_whatever_marks_a_lesion(volumes, tmp_path):
    files = tuple(tmp_path / f"{count}.nii" for count in (1, 4, 9))
    for file, mark in zip(files, (1, 255, 1), strict=True):
        mask = mark * (np.arange(27) < int(file.stem)).reshape(3, 3, 3)
        nib.Nifti1Image(mask.astype(np.uint8), AFFINE).to_filename(file)
    task = replace(volumes, y=np.array([1.0, 2, 3]), lesion_files=files)
    np.testing.assert_allclose(task.lesion_volumes, [64, 256, 576])
    assert PEERS["volume"].fit(task, np.array([0, 1]), np.array([2])).predicted == pytest.approx(3)


def test_pooled_r2_is_that_of_all_out_of_fold_predictions_and_waits_for_every_fold(connectomes):
    method = Method("Least squares", least_squares, ())
    rows = [
        {"task": "any"} | trial.settings | trial.measure(method) for trial in folds(connectomes, repeat=2)
    ]
    splits = KFold(5, shuffle=True, random_state=2)
    predicted = cross_val_predict(LinearRegression(), connectomes.X[:, 0, 1:], connectomes.y, cv=splits)
    assert pooled_r2(pd.DataFrame(rows)).item() == pytest.approx(r2_score(connectomes.y, predicted))
    assert pooled_r2(pd.DataFrame(rows[:4])).empty


def test_the_table_of_classes_has_the_auc_of_all_out_of_fold_probabilities(connectomes):
    task = replace(connectomes, y=1.0 * (connectomes.y > 103), classes=True)
    chances = 1 / (1 + np.exp(-task.X[:, 0, 1] / 9))
    method = Method("One edge", lambda task, train, test: Fit(chances[test]), ())
    known = {"task": "autism", "method": "logistic_ridge"}
    (table,) = tables([known | trial.settings | trial.measure(method) for trial in folds(task, repeat=0)])
    assert f"| Logistic ridge | {roc_auc_score(task.y, chances):.3f} | – |" in table
    assert roc_auc_score(task.y[TEST], PEERS["logistic_ridge"].fit(task, TRAIN, TEST).predicted) > 0.8


def test_an_edge_counts_as_found_on_either_side_of_the_diagonal():
    simulation = correlated_connectomes(30, 16, 0.5, seed=0)
    task, planted = Task(simulation.X, simulation.y), simulation.coef != 0
    assert recovery(task, planted, knowing(np.tril(simulation.coef)))["average_precision"] == 1
    assert recovery(task, planted, knowing(0 * simulation.coef))["average_precision"] == pytest.approx(
        32 / 120
    )


def test_the_peak_is_placed_in_millimetres(volumes):
    coef = np.zeros((6, 7, 8))
    coef[1, 2, 3], coef[1, 2, 5] = -3, 1
    found = localisation(volumes, np.array([[4, 8, 20], [20, 20, 20]]), knowing(coef))
    assert found == {"peak_distance": 8, "weight_inside": 0.25}


def test_trials_on_data_that_has_changed_are_left_out():
    trial = {"task": "planted", "repeat": 0, "average_precision": 0.5}
    (table,) = tables(
        [trial | {"method": "ridge", "data": "old"}, trial | {"method": "lasso", "data": "new"}]
    )
    assert "Lasso" in table
    assert "Ridge" not in table


def test_a_second_run_fits_nothing_unless_asked_to(tmp_path, capsys):
    arguments = ["--tasks", "planted", "--methods", "ridge", "--simulations", "1", "--out", str(tmp_path)]
    runs = []
    for extra in ([], [], ["--redo"]):
        benchmark_accuracy.main(arguments + extra)
        runs.append(capsys.readouterr())
    assert [run.err.count("ridge") for run in runs] == [1, 0, 1]
    assert "| Ridge | 0." in runs[0].out
    assert runs[0].out == runs[1].out == runs[2].out
