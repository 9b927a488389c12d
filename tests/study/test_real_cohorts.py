"""The shared cohorts, from their folders to their results."""

import shutil

import pytest
from typer.testing import CliRunner

from surfimaging import run_study
from surfimaging.cli import app
from tests.study.cohorts import read_json


def init_and_run(source, folder, target):
    """What a new user does: `init` on a folder without a manifest, choose the target, `run`."""
    shutil.copytree(
        source, folder / "data", ignore=shutil.ignore_patterns("*.toml"), copy_function=shutil.copyfile
    )
    (folder / "data").chmod(0o755)
    assert CliRunner().invoke(app, ["init", str(folder / "data")]).exit_code == 0
    manifest, choice = folder / "data/study.toml", f'target = "{target}"'
    draft = manifest.read_text(encoding="utf-8").replace(f"# {choice}", choice)
    manifest.write_text(draft + "\n[evaluation]\nhalf_samples = 2\n", encoding="utf-8")
    done = CliRunner().invoke(app, ["run", str(manifest), "--out", str(folder / "results")])
    assert done.exit_code == 0, done.output
    assert 10_000 < (folder / "results/report.html").stat().st_size < 15_000_000
    return read_json(folder / "results/metrics.json")


def test_soop_from_its_folder(shared, tmp_path):
    metrics = init_and_run(shared / "cohorts/soop", tmp_path, "nihss")
    assert metrics["n_subjects"] == 944
    assert min(metrics["models"][name]["r2"] for name in ("surf", "ensemble")) >= 0.29
    assert 0.87 <= metrics["prediction_intervals"]["coverage"] <= 0.93


def test_nki196_from_its_folder(shared, tmp_path):
    metrics = init_and_run(shared / "cohorts/nki196", tmp_path, "age")
    assert metrics["n_subjects"] == 196
    assert metrics["verdict"]["supported"]


@pytest.mark.parametrize(
    ("manifest", "n_subjects"),
    [
        ("hcp200/study.toml", 200),
        ("lesymap/study.toml", 131),
        ("pixar155/study.toml", 155),
        ("pixar155/study_tom.toml", 122),
    ],
)
def test_the_other_manifests_run_as_they_stand(shared, tmp_path, manifest, n_subjects):
    results = run_study(shared / "cohorts" / manifest, tmp_path / "results", report=False)
    assert len(results.predictions) == n_subjects
    assert results.scores["ensemble"].r2.value > 0.1
