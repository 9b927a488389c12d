import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import surfimaging
from surfimaging.cli import app
from surfimaging.simulate import correlated_connectomes
from tests.study.cohorts import QUICK, read_tsv, write_matrices, write_planted

HEAVY = {
    "numpy",
    "scipy",
    "pandas",
    "numba",
    "sklearn",
    "matplotlib",
    "nibabel",
    "nilearn",
    "pydantic",
    "dask",
}


def invoke(*words):
    return CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)


def imports_of(*words):
    command = [sys.executable, "-X", "importtime", "-m", "surfimaging", *words]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return done, {line.split("|")[-1].strip() for line in done.stderr.splitlines()}


def test_help_imports_nothing_heavy():
    done, imported = imports_of("--help")
    assert "typer" in imported
    assert not HEAVY & imported
    assert all(
        name in done.stdout for name in ("demo", "init", "check", "run", "predict", "validate", "fetch")
    )


def test_the_public_names_resolve_and_no_others():
    assert [getattr(surfimaging, name).__name__ for name in surfimaging.__all__] == surfimaging.__all__
    assert not hasattr(surfimaging, "fit_models")
    assert invoke("--version").stdout == f"surfimaging {surfimaging.__version__}\n"


def test_the_demo_says_that_it_is_simulated_and_names_the_planted_regions(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("surfimaging-demo").mkdir()
    done = invoke("demo")
    report = Path(done.stdout.splitlines()[-1].removeprefix("Report: "))
    assert (done.exit_code, report) == (0, tmp_path.resolve() / "surfimaging-demo-2/results/report.html")
    page, regions = report.read_text(encoding="utf-8"), read_tsv(report.with_name("regions.tsv"))
    assert "simulated" in done.stdout
    assert "simulated" in page
    heaviest = set(regions.query("pathway <= 2").groupby("pathway").head(6)["label"])
    for label in ("Left hippocampus", "Left amygdala", "Right caudate", "Right putamen"):
        assert label in heaviest
        assert label in page
    assert invoke("demo", "--out", "surfimaging-demo-2").exit_code == 2


def test_check_run_and_predict_replace_nothing_unasked(tmp_path):
    manifest, out, table = write_planted(tmp_path), tmp_path / "out", tmp_path / "new.tsv"
    checked = invoke("check", manifest)
    assert checked.exit_code == 0
    assert "Included (72): s000" in checked.stdout

    run = ("run", manifest, "--out", out, "--no-report", "--jobs", 2)
    done = invoke(*run)
    assert "Fitting: 6/6" in done.stderr
    assert "The scans predict score." in done.stdout
    assert [invoke(*run).exit_code, invoke(*run, "--overwrite").exit_code] == [2, 0]

    predict = ("predict", out / "model.npz", manifest, "--out", table)
    assert "72 subject(s) with the ensemble model" in invoke(*predict).stdout
    assert invoke(*predict, "--model", "surf").exit_code == 2
    assert "pathway_1" not in read_tsv(table)
    assert invoke(*predict, "--model", "surf", "--overwrite").exit_code == 0
    assert "pathway_1" in read_tsv(table)


def test_commands_that_fit_nothing_import_nothing_that_fits_or_draws(tmp_path):
    manifest, out = write_planted(tmp_path), tmp_path / "out"
    invoke("run", manifest, "--out", out, "--no-report")
    np.save(tmp_path / "anna.npy", np.load(tmp_path / "matrices.npy")[0])
    unneeded = {"numba", "sklearn", "matplotlib", "nibabel", "nilearn", "scipy.stats", "h5py"}

    assert not unneeded & imports_of("check", manifest)[1]
    done, imported = imports_of("predict", out, tmp_path / "anna.npy", "--out", tmp_path / "anna.tsv")
    assert not {"scipy", *unneeded} & imported
    assert read_tsv(tmp_path / "anna.tsv")["participant_id"].tolist() == ["anna"]
    done, imported = imports_of("validate", out, manifest, "--out", tmp_path / "again", "--no-report")
    assert not unneeded & imported
    assert (
        "Warning: This looks like the training cohort: the model was fitted to 72 of these 72" in done.stdout
    )


BAD_INPUTS = {
    "constant target": (lambda X, y: (X, {"score": 0 * y}), "participants.tsv"),
    "text as target": (lambda X, y: (X, {"score": ["high", "low"] * 15}), "participants.tsv"),
    "too few subjects": (lambda X, y: (X[:5], {"score": y[:5]}), "study.toml"),
    "wrong shape": (lambda X, y: (X[:, :, :9], {"score": y}), "matrices.npy"),
    "infinite values": (lambda X, y: (np.where(X > 2, np.inf, X), {"score": y}), "matrices.npy"),
}


@pytest.mark.parametrize("command", ["run", "check"])
@pytest.mark.parametrize(("spoil", "culprit"), BAD_INPUTS.values(), ids=BAD_INPUTS)
def test_bad_input_exits_with_2_and_writes_nothing(tmp_path, spoil, culprit, command):
    simulation = correlated_connectomes(30, 16, 0.5, 0)
    manifest = write_matrices(tmp_path / "in", *spoil(simulation.X, simulation.y))
    done = invoke(command, manifest, *(["--out", tmp_path / "out"] if command == "run" else []))
    assert done.exit_code == 2
    assert culprit in done.output
    assert [path.name for path in tmp_path.iterdir()] == ["in"]


def test_missing_and_damaged_files_exit_with_2(tmp_path):
    (tmp_path / "model.npz").write_text("not a model")
    for words, cause in [
        (("run", tmp_path / "absent.toml", "--out", tmp_path / "out"), "absent.toml"),
        (("predict", tmp_path / "model.npz", "study.toml", "--out", tmp_path / "new.tsv"), "is damaged"),
        (("init", tmp_path / "absent"), "absent"),
        (("fetch", "ppmi", "--to", tmp_path), "soop"),
    ]:
        done = invoke(*words)
        assert done.exit_code == 2
        assert cause in done.stderr


def test_check_finds_folds_that_cannot_be_drawn(tmp_path):
    done = invoke("check", write_planted(tmp_path, n_subjects=30, evaluation="[evaluation]\nfolds = 40"))
    assert done.exit_code == 2
    assert "too few for 40 folds" in done.stdout


def test_a_full_disk_exits_with_1_and_says_how_to_go_on(tmp_path, monkeypatch):
    def fail(*arguments, **options):
        raise OSError(errno.ENOSPC, "No space left on device")

    manifest = write_planted(tmp_path)
    monkeypatch.setattr(np, "savez", fail)
    done = invoke("run", manifest, "--out", tmp_path / "out", "--jobs", 1)
    assert done.exit_code == 1
    assert "Free some disk space. The same command goes on" in done.stderr


@pytest.mark.skipif(os.name != "posix", reason="needs SIGINT")
def test_ctrl_c_stops_a_long_run_without_a_traceback(tmp_path):
    manifest = write_planted(tmp_path, evaluation=QUICK + "permutations = 5000")
    command = [sys.executable, "-m", "surfimaging", "run", manifest, "--out", tmp_path / "out", "--jobs", "2"]
    # A shell starts background jobs with SIGINT ignored, which a child would inherit.
    listen = lambda: signal.signal(signal.SIGINT, signal.default_int_handler)  # noqa: E731
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=listen) as process:
        try:
            while not list(tmp_path.rglob("fold-*.npz")):
                with pytest.raises(subprocess.TimeoutExpired):
                    process.wait(0.1)
            process.send_signal(signal.SIGINT)
            errors = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode == 1
    assert errors.endswith("Interrupted. The same command goes on from the finished work.\n")
    assert not (tmp_path / "out").exists()
