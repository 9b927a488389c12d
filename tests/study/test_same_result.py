"""However the fits are spread out or interrupted, the results are the same."""

import errno
import os
import subprocess
import sys

import numpy as np
import pytest

from surfimaging import InputError, run_study
from tests.study.cohorts import assert_same_results, read_json, read_tsv, write_planted, write_volumes

RUN_AND_DIE = """
import os, signal, sys
from surfimaging import run_study

def die_after_five_fits(stage, finished, total):
    if stage == "Fitting" and finished == 5:
        os.kill(os.getpid(), signal.SIGKILL)

run_study(sys.argv[1], sys.argv[2], n_jobs=2, report=False, progress=die_after_five_fits)
"""


def interrupt(manifest, out, after):
    def press_ctrl_c(stage, finished, total):
        if stage == "Fitting" and finished == after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_study(manifest, out, n_jobs=1, report=False, progress=press_ctrl_c)
    assert not out.exists()


def resumed_fits(manifest, out):
    run_study(manifest, out, report=False)
    assert not list(out.parent.glob(".*"))
    return read_json(out / "provenance.json")["resumed_fits"]


def test_several_jobs(manifest, reference, tmp_path):
    assert_same_results(
        run_study(manifest, tmp_path / "out", n_jobs=3, report=False).folder, reference.folder
    )


def test_memory_and_store(tmp_path):
    rng = np.random.default_rng(0)
    corners = rng.integers(1, 7, size=(48, 3))
    lesions = np.zeros((48, 12, 12, 12), np.uint8)
    for lesion, (x, y, z) in zip(lesions, corners, strict=True):
        lesion[x : x + 5, y : y + 5, z : z + 4] = 1
    lesions *= rng.random(lesions.shape) < 0.9
    score = lesions[:, 2:5, 3:8, 3:8].sum(axis=(1, 2, 3)) + rng.normal(size=48)
    manifest = write_volumes(tmp_path, [(each, np.diag([4, 4, 4, 1])) for each in lesions], {"score": score})

    memory, disk = (
        run_study(manifest, tmp_path / storage, storage=storage, cache=tmp_path / "cache", report=False)
        for storage in ("memory", "disk")
    )

    assert list((tmp_path / "cache").rglob("*.npy"))
    assert memory.pathways
    tables = [read_tsv(each.folder / "folds.tsv").drop(columns="participant_id") for each in (memory, disk)]
    np.testing.assert_allclose(*tables, atol=1e-4 * score.std())
    np.testing.assert_allclose(memory.weights, disk.weights, atol=1e-4 * np.abs(memory.weights).max())


def test_resumed_after_ctrl_c_with_one_checkpoint_cut_off(manifest, reference, tmp_path):
    interrupt(manifest, tmp_path / "out", after=6)
    checkpoint = next(tmp_path.rglob("final.npz"))
    checkpoint.write_bytes(checkpoint.read_bytes()[:500])
    assert resumed_fits(manifest, tmp_path / "out") == 5
    assert_same_results(tmp_path / "out", reference.folder)


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_resumed_after_a_kill(manifest, reference, tmp_path):
    killed = subprocess.run([sys.executable, "-c", RUN_AND_DIE, manifest, tmp_path / "out"], check=False)
    assert killed.returncode == -9
    assert not (tmp_path / "out").exists()
    assert resumed_fits(manifest, tmp_path / "out") == 5
    assert_same_results(tmp_path / "out", reference.folder)


@pytest.mark.parametrize(("writer", "room", "kept"), [("savez", 4, 4), ("savez_compressed", 0, 12)])
def test_resumed_after_a_full_disk(manifest, reference, tmp_path, monkeypatch, writer, room, kept):
    write, files = getattr(np, writer), iter(range(room, -1, -1))

    def write_until_full(file, **arrays):
        write(file, **arrays)
        if next(files) == 0:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(np, writer, write_until_full)
        run_study(manifest, tmp_path / "out", n_jobs=1, report=False)
    assert not (tmp_path / "out").exists()
    assert resumed_fits(manifest, tmp_path / "out") == kept
    assert_same_results(tmp_path / "out", reference.folder)


def test_fits_of_other_data_are_not_reused(tmp_path):
    interrupt(write_planted(tmp_path, seed=0), tmp_path / "out", after=2)
    assert resumed_fits(write_planted(tmp_path, seed=1), tmp_path / "out") == 0


def test_zero_jobs_are_refused(manifest, tmp_path):
    with pytest.raises(InputError, match="cannot be 0"):
        run_study(manifest, tmp_path / "out", n_jobs=0)
