"""One 4D file for a cohort."""

import tracemalloc

import nibabel as nib
import numpy as np
import pytest

from surfimaging.cohort.load import load_cohort
from surfimaging.formats.images import SeriesReader, read_header, read_voxels
from tests.cohort.volumes.test_forms import FORMS, flip_a_bit
from tests.cohort.writers import (
    heads,
    lesions,
    refusal,
    save_nifti,
    volume_study,
    write_manifest,
    write_people,
)


def stack_study(folder, volumes, save=save_nifti, suffix=".nii.gz", participants=None, **settings):
    write_people(folder, len(volumes))
    save(folder / f"all{suffix}", np.moveaxis(volumes, 0, 3))
    volumes = {"stack": f"all{suffix}", "kind": "intensity", **settings}
    return write_manifest(folder, participants=participants or {}, volumes=volumes)


@pytest.mark.parametrize("form", ["gzip", "las", "scaled integers", "big-endian", "pair", "nifti-2", "mgz"])
@pytest.mark.parametrize(("kind", "make"), [("intensity", heads), ("lesion", lesions)])
def test_a_stack_loads_as_its_volumes_do(tmp_path, form, kind, make):
    truth, (suffix, save) = make(6).astype(float), FORMS[form]
    keys = {"kind": kind, "participants": {"exclude": ["s0", "s3", "s5"]}}
    apart = load_cohort(volume_study(tmp_path / "apart", truth, **keys))
    cohort = load_cohort(stack_study(tmp_path / "stack", truth, save, suffix, **keys), n_jobs=3)
    assert cohort.ids == ["s1", "s2", "s4"]
    np.testing.assert_array_equal(cohort.X, apart.X)
    np.testing.assert_array_equal(cohort.space.affine, apart.space.affine)


def test_other_rows_of_one_stack_get_another_store(tmp_path):
    for left_out in ("s0", "s2"):
        manifest = stack_study(tmp_path, heads(4), suffix=".nii", participants={"exclude": left_out})
        stored = load_cohort(manifest, cache=tmp_path / "cache", storage="disk")
        np.testing.assert_array_equal(stored.X, load_cohort(manifest).X)


def test_volumes_can_be_asked_for_in_any_order(tmp_path):
    truth = np.random.default_rng(0).normal(size=(3, 4, 5, 9)).astype(np.float32)
    save_nifti(tmp_path / "all.nii.gz", truth)
    header, order = read_header(tmp_path / "all.nii.gz", series=True), [4, 1, 7, 2]
    reader = SeriesReader(header, order)
    for index in order:
        np.testing.assert_array_equal(reader.read(index), truth[..., index])
        np.testing.assert_array_equal(read_voxels(header.volume(index)), truth[..., index])
    reader.close()


def test_a_stack_is_never_in_memory_as_a_whole(tmp_path):
    masks = np.zeros((40, 92, 108, 88), np.uint8)
    for m, mask in enumerate(masks):
        mask[20 + m : 25 + m, 50:60, 40:50] = 1
    affine = nib.affines.from_matvec(2 * np.eye(3), [-91, -123, -75])
    manifest = stack_study(
        tmp_path, masks, lambda path, data: save_nifti(path, data, affine), kind="lesion", voxel_size=8
    )
    load_cohort(manifest)  # imports, and the atlas
    tracemalloc.start()
    load_cohort(manifest)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < masks.nbytes / 4


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: write_people(path.parent, 5), "holds 4 volumes, but people.csv has 5 rows"),
        (lambda path: write_people(path.parent, 3), "holds 4 volumes, but people.csv has 3 rows"),
        (lambda path: path.write_bytes(path.read_bytes()[:-2000]), "cut off"),
        (flip_a_bit, "damaged"),
        (lambda path: save_nifti(path, np.ones((5, 5, 5, 2, 2))), "5×5×5×2×2"),
    ],
    ids=range(5),
)
def test_a_bad_stack_is_refused_once_with_its_cause(tmp_path, spoil, cause):
    manifest = stack_study(tmp_path, heads(4), participants={"exclude": "s2"})
    spoil(tmp_path / "all.nii.gz")
    [message] = refusal(manifest).splitlines()
    assert "all.nii.gz" in message and cause in message
