"""A signal planted in the left hippocampus is found there, however the files order rows and axes."""

import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import apply_affine
from nilearn.datasets import load_mni152_brain_mask

from surfimaging import InputError, run_study
from surfimaging.atlas.regions import builtin_atlas
from surfimaging.report.accounts import accounts
from surfimaging.simulate.connectomes import streamline_counts
from tests.study.cohorts import read_json, read_tsv, write_matrices, write_volumes

# From the lookup tables of each pipeline, counting from 1, and in MNI millimetres.
ROWS = {"dk84-mrtrix": 40, "dk84-ventraldc": 39, "dk84-freesurfer": 6}
CENTRE = np.array([-26, -22, -14])
N_SUBJECTS = 48
QUICKEST = "[evaluation]\nfolds = 2\nhalf_samples = 2\n"


def write_connectomes(folder, order, atlas):
    rng = np.random.default_rng(0)
    counts = streamline_counts(builtin_atlas(order).coordinates, N_SUBJECTS, rng).astype(float)
    score = rng.normal(size=N_SUBJECTS)
    counts[:, ROWS[order] - 1, :] *= np.exp(0.7 * score)[:, None]
    counts[:, :, ROWS[order] - 1] *= np.exp(0.7 * score)[:, None]
    return write_matrices(folder, counts, {"score": score}, atlas=atlas, transform="log", evaluation=QUICKEST)


def heaviest_region(results):
    return read_tsv(results.folder / "regions.tsv").iloc[0]


@pytest.mark.parametrize("order", ROWS)
def test_in_matrices_of_each_order(tmp_path, order):
    results = run_study(write_connectomes(tmp_path, order, order), tmp_path / "out", report=False)
    region = heaviest_region(results)
    assert (region["pathway"], region["region"], region["label"]) == (
        1,
        "Left-Hippocampus",
        "Left hippocampus",
    )
    assert region["weight"] > 0
    edge = read_tsv(results.folder / "edges.tsv").iloc[0]
    assert "Left-Hippocampus" in (edge["region_a"], edge["region_b"])
    core = read_tsv(results.folder / "core_regions.tsv").iloc[0]
    assert core["region"] == "Left-Hippocampus" and core["weight"] > 0 and core["probability"] > 0.8


def test_matrices_in_another_order_than_declared_stop_the_run_unless_overridden(tmp_path):
    manifest = write_connectomes(tmp_path, "dk84-mrtrix", "dk84-freesurfer")
    with pytest.raises(InputError, match=r"(?s)dk84-mrtrix.*--override-checks"):
        run_study(manifest, tmp_path / "out", report=False)
    assert not (tmp_path / "out").exists()

    results = run_study(manifest, tmp_path / "out", report=False, override_checks=True)
    assert read_json(results.folder / "provenance.json")["checks_overridden"]
    assert any(finding.severity == "error" for finding in results.findings)


@pytest.mark.parametrize("orientation", ["LAS", "RAS"])
def test_in_volumes_of_each_orientation(tmp_path, orientation):
    template = load_mni152_brain_mask(resolution=6)
    if orientation == "LAS":
        template = template.slicer[::-1]
    assert "".join(nib.aff2axcodes(template.affine)) == orientation
    positions = apply_affine(template.affine, np.moveaxis(np.indices(template.shape), 0, -1))
    blob = np.exp(-np.sum((positions - CENTRE) ** 2, axis=-1) / (2 * 5**2))
    rng = np.random.default_rng(0)
    score = rng.normal(size=N_SUBJECTS)
    scans = [
        template.get_fdata() * (100 + 15 * each * blob + 4 * rng.normal(size=blob.shape)) for each in score
    ]
    images = [(scan.astype(np.int16), template.affine) for scan in scans]
    manifest = write_volumes(tmp_path, images, {"score": score}, kind="intensity", evaluation=QUICKEST)

    results = run_study(manifest, tmp_path / "out", report=False)

    assert heaviest_region(results)["region"] == "Left-Hippocampus"
    assert accounts(results)[0].finding.startswith("Higher intensity in the left hippocampus")
    for name in ("weights", "core_weights", "core_probability"):
        image = nib.load(results.folder / f"{name}.nii.gz")
        peak = apply_affine(image.affine, np.unravel_index(image.get_fdata().argmax(), image.shape))
        assert np.linalg.norm(peak - CENTRE) < 7
