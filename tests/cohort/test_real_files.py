"""Real cohorts and the output of real tools, against plain NumPy, pandas and nibabel."""

import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

from surfimaging.cohort.load import load_cohort
from surfimaging.drafting import write_manifest
from tests.cohort.writers import accept, finding, matrix_study, problems


def read_sample(folder, path, **keys):
    return load_cohort(
        matrix_study(folder, [path] * 2, lambda to, sample: shutil.copyfile(sample, to), **keys)
    )


@pytest.mark.parametrize(
    "name",
    [
        "default_upper.csv",
        "upper_space.txt",
        "keep_unassigned_85.csv",
        "connectomeedit_symmetric.csv",
        "symmetric_zerodiag.csv",
        "meanlength.tsv",
    ],
)
def test_mrtrix(shared, tmp_path, name):
    folder = shared / "formats" / "mrtrix3"
    if name == "meanlength.tsv":
        truth = np.loadtxt(folder / name) * (1 - np.eye(84))
    else:
        truth = np.loadtxt(folder / "symmetric_zerodiag.csv", delimiter=",")
    np.testing.assert_allclose(
        read_sample(tmp_path, folder / name, atlas="dk84-mrtrix").X[0], truth, rtol=1e-6
    )


def from_edges(starts, ends, weights, size):
    matrix = np.zeros((size, size))
    matrix[starts - 1, ends - 1] = matrix[ends - 1, starts - 1] = weights
    return matrix * (1 - np.eye(size))


@pytest.mark.parametrize("measure", ["number_of_fibers", "FA_mean"])
def test_connectome_mapper(shared, tmp_path, measure):
    edges, regions = (
        next((shared / "formats/connectome_mapper").glob(f"*{end}.tsv")) for end in ("ity", "dseg")
    )
    cohort = read_sample(tmp_path, edges, atlas=str(regions), key=measure)
    table = pd.read_csv(edges, sep="\t").fillna(0)
    np.testing.assert_allclose(
        cohort.X[0], from_edges(table.source, table.target, table[measure], 83), rtol=1e-6
    )
    atlas = cohort.space.atlas
    assert (atlas.names[0], atlas.labels[80], atlas.hemispheres[80]) == (
        "ctx-rh-lateralorbitofrontal",
        "Left hippocampus",
        "L",
    )
    assert atlas.coordinates[80, 0] < -20


def test_ndmg(shared, tmp_path):
    folder = shared / "formats" / "edge_list"
    edges = next(folder.glob("*.ssv"))
    cohort = read_sample(tmp_path, edges, atlas=str(folder / "desikan.txt"))
    np.testing.assert_array_equal(cohort.X[0], from_edges(*np.loadtxt(edges, dtype=int).T, 70))
    assert cohort.space.atlas.names[::35] == ("lh-unknown", "rh-unknown")
    assert finding(cohort, "region-order").severity == "note"


def test_hcp200(shared):
    cohort = load_cohort(shared / "cohorts/hcp200/study.toml")
    truth = loadmat(shared / "cohorts/hcp200/HCP_200sub_data.mat")
    np.testing.assert_allclose(cohort.X, np.log1p(truth["CSA_networks"].astype(float).T), rtol=1e-6)
    np.testing.assert_allclose(cohort.y, truth["ReadEng_AgeAdj"].ravel(), rtol=1e-5)
    assert not problems(cohort)


@pytest.mark.parametrize(("name", "column"), [("study.toml", "age"), ("study_tom.toml", "ToM_score")])
def test_pixar155(shared, name, column):
    folder = shared / "cohorts" / "pixar155"
    cohort, scores = load_cohort(folder / name), pd.read_csv(folder / "participants.tsv", sep="\t")[column]
    np.testing.assert_array_equal(cohort.X, np.load(folder / "correlations.npy")[scores.notna()])
    np.testing.assert_allclose(cohort.y, scores.dropna())
    assert not problems(cohort)


def drafted(shared, name, tmp_path):
    """The cohort that `init` finds in a copy without the manifest, once the offered target is accepted."""
    for entry in (shared / "cohorts" / name).iterdir():
        if entry.suffix != ".toml":
            (tmp_path / entry.name).symlink_to(entry)
    draft = write_manifest(tmp_path)
    assert len(draft.open_questions) == 1
    return load_cohort(accept(draft, "target"), n_jobs=2)


def test_nki196_from_a_drafted_manifest(shared, tmp_path):
    cohort = drafted(shared, "nki196", tmp_path)
    truth = np.loadtxt(shared / "cohorts/nki196/matrices/1013090.txt")
    np.testing.assert_allclose(cohort.X[0], np.log1p(truth) * (1 - np.eye(188)), rtol=1e-6)
    assert (len(cohort.ids), cohort.y[0], cohort.space.atlas.names[2]) == (196, 41, "Left Temporal Pole #3")
    assert not problems(cohort)


@pytest.mark.parametrize(
    ("name", "n_subjects", "first"), [("soop", 944, "bwsrsub-2_lesion"), ("lesymap", 131, "Subject_001")]
)
def test_lesion_cohorts_from_drafted_manifests(shared, tmp_path, name, n_subjects, first):
    cohort = drafted(shared, name, tmp_path)
    assert len(cohort.ids) == n_subjects and cohort.space.in_mni and not problems(cohort)
    np.testing.assert_allclose(np.linalg.norm(cohort.X.reshape(n_subjects, -1), axis=1), 1, rtol=1e-4)
    image = nib.load(shared / "cohorts" / name / "images" / f"{first}.nii.gz")
    world = nib.affines.apply_affine(image.affine, np.argwhere(image.get_fdata()))
    voxels = nib.affines.apply_affine(np.linalg.inv(cohort.space.affine), world).round().astype(int)
    truth = np.zeros(cohort.space.shape)
    np.add.at(truth, tuple(voxels.T), 1)
    np.testing.assert_allclose(cohort.X[0], truth / np.linalg.norm(truth), atol=cohort.X[0].max() / 250)
