"""The on-disk store: the same values as in memory, reused when it can be, never half-written."""

import errno
import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import filelock
import numpy as np
import pytest

from surfimaging.cohort.load import load_cohort
from surfimaging.cohort.store import disk as store
from surfimaging.cohort.store import stacking, writing
from surfimaging.errors import InputError
from surfimaging.formats import limits
from surfimaging.tensor import CompactTensor
from tests.cohort.writers import counts, finding, heads, lesions, matrix_study, save_nifti, volume_study

RELEASED = Path(__file__).parents[2] / "fixtures" / "store-v1"
STUDIES = {
    "uint8": lambda folder: volume_study(
        folder, [*lesions(7), lesions(1)[0] * 0], kind="lesion", voxel_size=6
    ),
    "int16": lambda folder: volume_study(folder, heads(5) - 150 * (heads(5) > 0)),
    "float32": lambda folder: matrix_study(folder, np.triu(counts(5)), transform="log"),
}


@pytest.fixture
def cache(tmp_path):
    return tmp_path / "cache"


@pytest.fixture
def manifest(tmp_path):
    return volume_study(tmp_path / "inputs", lesions(6), kind="lesion")


def stages_of(manifest, cache):
    stages = set()
    cohort = load_cohort(manifest, cache=cache, storage="disk", progress=lambda stage, *_: stages.add(stage))
    return cohort, stages


@pytest.mark.parametrize("dtype", STUDIES)
def test_store_and_memory_are_bit_identical(tmp_path, cache, monkeypatch, dtype):
    monkeypatch.setattr(store, "SLAB_BYTES", 10_000 if dtype != "float32" else 500)
    monkeypatch.setattr(writing, "TILE_BYTES", 100)
    manifest = STUDIES[dtype](tmp_path / "inputs")
    inputs = set(manifest.parent.rglob("*"))
    memory = load_cohort(manifest, storage="memory")
    for _ in ("built", "reused"):
        disk = load_cohort(manifest, cache=cache, storage="disk", n_jobs=2)
        assert np.asarray(disk.X).tobytes() == memory.X.tobytes()
        assert (disk.findings, disk.recipe, disk.fingerprint) == (
            memory.findings,
            memory.recipe,
            memory.fingerprint,
        )
    data = disk.X.data
    assert isinstance(data, np.memmap) and data.dtype == dtype and data.flags.c_contiguous
    assert data.shape == (*memory.X.shape[1:], len(memory.X))
    assert set(manifest.parent.rglob("*")) == inputs


def test_a_large_cohort_goes_to_the_store_by_itself(manifest, cache, monkeypatch):
    monkeypatch.setenv("SURFIMAGING_CACHE", str(cache))
    assert isinstance(load_cohort(manifest).X, np.ndarray) and not cache.exists()
    monkeypatch.setattr(stacking, "MOST_BYTES_IN_MEMORY", 1000)
    scans = load_cohort(manifest).X
    assert isinstance(scans, CompactTensor) and scans.path.is_relative_to(cache)
    assert len(pickle.dumps(scans)) < 1000


def test_the_store_is_reused_until_a_scan_changes(manifest, cache):
    first, stages = stages_of(manifest, cache)
    assert "Reading scans" in stages
    table = manifest.parent / "people.csv"
    table.write_text(table.read_text().replace(",5", ",50"))
    rescored, stages = stages_of(manifest, cache)
    assert "Reading scans" not in stages and rescored.y[-1] == 50
    save_nifti(manifest.parent / "s2.nii.gz", lesions(9)[8])
    changed, stages = stages_of(manifest, cache)
    assert np.count_nonzero(changed.X[2]) == lesions(9)[8].sum() != lesions(6)[2].sum()
    assert list((cache / "stores").iterdir()) == [changed.X.path.parent] != [first.X.path.parent]


@pytest.mark.parametrize("name", ["scans.npy", "about.json", "sketches.npy", "checksums.json"])
def test_a_damaged_store_is_rebuilt(manifest, cache, name):
    cohort, _ = stages_of(manifest, cache)
    truth, victim = np.asarray(cohort.X), cohort.X.path.with_name(name)
    content = victim.read_bytes()
    victim.unlink()
    victim.write_bytes(content[:-10])
    cohort, stages = stages_of(manifest, cache)
    assert "Reading scans" in stages
    np.testing.assert_array_equal(cohort.X, truth)


def change_a_byte(path, place):
    content = bytearray(path.read_bytes())
    content[place(content)] ^= 1
    path.unlink()  # the old file may be mapped
    path.write_bytes(content)


def in_a_lesion(content):
    return content.index(b"\xff")


@pytest.mark.parametrize(
    ("name", "place"),
    [
        ("scans.npy", in_a_lesion),
        ("scans.npy", lambda content: -1),
        ("sketches.npy", lambda content: -1),
        ("about.json", lambda content: content.index(b'"scale": 0.') + 12),
    ],
    ids=range(4),
)
def test_one_changed_bit_behind_an_intact_header_is_noticed(manifest, cache, monkeypatch, name, place):
    monkeypatch.setattr(store, "CHECKED_BYTES", 1024)
    monkeypatch.setattr(store, "READ_BYTES", 256)
    cohort, _ = stages_of(manifest, cache)
    truth = np.asarray(cohort.X)
    change_a_byte(cohort.X.path.with_name(name), place)
    cohort, stages = stages_of(manifest, cache)
    assert "Reading scans" in stages and "built anew" in finding(cohort, "store").message
    np.testing.assert_array_equal(cohort.X, truth)


@pytest.fixture
def released(tmp_path, cache):
    """A store as release 0.1.0 wrote it, under the name that it has for its inputs in their new place."""
    inputs = shutil.copytree(RELEASED / "inputs", tmp_path / "inputs")
    record = json.loads((RELEASED / "name.json").read_text())
    slot = stacking.digest_of([inputs / name for name in record["files"]], record["settings"])
    folder = shutil.copytree(RELEASED / "store", cache / "stores" / f"{slot[:16]}-{record['rest']}")
    return inputs / "study.toml", folder


def test_a_store_of_the_first_release_opens_and_gets_checksums(released, cache):
    manifest, folder = released
    for _ in ("by its digests", "by its checksums"):
        cohort, stages = stages_of(manifest, cache)
        assert "Reading scans" not in stages and cohort.X.path.parent == folder
        np.testing.assert_array_equal(cohort.X, load_cohort(manifest).X)
        assert (folder / "checksums.json").exists()


@pytest.mark.parametrize("place", [in_a_lesion, lambda content: -1], ids=["in a lesion", "outside"])
def test_a_damaged_store_of_the_first_release_is_rebuilt(released, cache, place):
    manifest, folder = released
    change_a_byte(folder / "scans.npy", place)
    cohort, stages = stages_of(manifest, cache)
    assert "Reading scans" in stages
    np.testing.assert_array_equal(cohort.X, load_cohort(manifest).X)


@pytest.mark.parametrize("dtype", STUDIES)
def test_any_store_can_be_checked_without_its_checksums(tmp_path, cache, monkeypatch, dtype):
    monkeypatch.setattr(store, "SLAB_BYTES", 500)
    manifest = STUDIES[dtype](tmp_path / "inputs")
    stages_of(manifest, cache)[0].X.path.with_name("checksums.json").unlink()
    assert "Reading scans" not in stages_of(manifest, cache)[1]


def test_a_second_process_waits_for_the_first_and_uses_its_store(manifest, cache):
    code = "import sys; from surfimaging.cohort.load import load_cohort; "
    code += "load_cohort(sys.argv[1], cache=sys.argv[2], storage='disk', "
    code += "progress=lambda stage, *_: print(stage, flush=True))"
    others = []

    def start_another(stage, *_):
        if stage.startswith("Writing") and not others:
            others.append(
                subprocess.Popen(
                    [sys.executable, "-c", code, manifest, cache], stdout=subprocess.PIPE, text=True
                )
            )
            assert any(line.startswith("Waiting") for line in others[0].stdout)

    cohort = load_cohort(manifest, cache=cache, storage="disk", progress=start_another)
    assert "Reading scans" not in others[0].communicate()[0] and others[0].returncode == 0
    assert list((cache / "stores").iterdir()) == [cohort.X.path.parent]


def test_without_locks_the_slower_builder_takes_the_other_s_store(manifest, cache, monkeypatch):
    def no_locks(*_, **__):
        raise NotImplementedError

    monkeypatch.setattr(filelock, "FileLock", no_locks)
    faster = []

    def overtake(stage, *_):
        if stage.startswith("Writing"):
            faster.append(stages_of(manifest, cache)[0])

    slower = load_cohort(manifest, cache=cache, storage="disk", progress=overtake)
    assert list((cache / "stores").iterdir()) == [slower.X.path.parent] == [faster[0].X.path.parent]
    np.testing.assert_array_equal(slower.X, load_cohort(manifest).X)


def test_a_store_of_another_version_is_not_read(manifest, cache, monkeypatch):
    stages_of(manifest, cache)
    monkeypatch.setattr(store, "STORE_VERSION", store.STORE_VERSION + 1)
    assert "Reading scans" in stages_of(manifest, cache)[1]


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "full"), InputError)],
)
def test_an_interrupted_build_leaves_nothing(manifest, cache, failure, raised):
    def fail(stage, finished, total):
        if stage == "Writing the tensor store":
            raise failure

    with pytest.raises(raised):
        load_cohort(manifest, cache=cache, storage="disk", progress=fail)
    assert not list((cache / "stores").iterdir())


def test_the_draft_of_a_killed_build_is_cleared_away(manifest, cache):
    die = "lambda stage, *_: stage.startswith('Writing') and os._exit(9)"
    code = "import os, sys; from surfimaging.cohort.load import load_cohort; "
    code += f"load_cohort(sys.argv[1], cache=sys.argv[2], storage='disk', progress={die})"
    assert subprocess.run([sys.executable, "-c", code, manifest, cache], check=False).returncode == 9
    [draft] = (cache / "stores").iterdir()
    assert draft.name.startswith("partial")
    cohort, _ = stages_of(manifest, cache)
    assert list((cache / "stores").iterdir()) == [cohort.X.path.parent]


def test_disk_space_is_checked_before_any_scan_is_decoded(manifest, cache, monkeypatch):
    usage, stages = shutil.disk_usage(manifest)._replace(free=1000), []
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: usage)
    with pytest.raises(InputError, match=r"needs up to .* GB .* --cache"):
        load_cohort(manifest, cache=cache, storage="disk", progress=lambda stage, *_: stages.append(stage))
    assert "Reading scans" not in stages


def test_the_paper_s_mri_cohort_is_within_the_limits():
    voxels = 240 * 175 * 176
    assert voxels <= limits.MAX_VOXELS and 656 * voxels <= limits.MAX_TENSOR_VALUES
