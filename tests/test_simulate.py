import tomllib

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nibabel.affines import apply_affine
from scipy.spatial.distance import pdist
from scipy.stats import pearsonr, spearmanr
from sklearn.metrics import r2_score

from surfimaging.atlas.regions import builtin_atlas
from surfimaging.errors import InputError
from surfimaging.simulate import correlated_connectomes, write_demo_cohort

ATLAS = builtin_atlas("dk84-mrtrix")


def screening_scores(demo):
    table = pd.read_csv(next(demo.manifest.parent.glob("Montreal*.csv")))
    return table[table.EVENT_ID == "SC"].set_index("PATNO").MCATOT


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    return write_demo_cohort(tmp_path_factory.mktemp("demo"))


@pytest.fixture(scope="module")
def log_edges(demo):
    files = [demo.manifest.parent / "dti" / f"{subject}.csv" for subject in screening_scores(demo).index]
    return np.log1p([np.loadtxt(file, delimiter=",")[np.triu_indices(84, 1)] for file in files])


@given(st.integers(16, 30), st.floats(0.05, 1), st.integers(0, 1000))
def test_connectomes_are_symmetric_with_two_separate_planted_blocks(n_regions, r2, seed):
    simulation = correlated_connectomes(10, n_regions, r2, seed)
    np.testing.assert_array_equal(simulation.X, simulation.X.transpose(0, 2, 1))
    assert not simulation.X.diagonal(axis1=1, axis2=2).any()
    upper = np.triu(simulation.coef)
    assert (upper > 0).sum() == (upper < 0).sum() == 16
    assert simulation.coef.any(axis=0).sum() == 16


@pytest.mark.parametrize("r2", [0, 0.3, 0.5, 1])
def test_the_planted_weights_explain_the_share_asked_for(r2):
    simulation = correlated_connectomes(3000, 16, r2, seed=0)
    truth = np.tensordot(simulation.X, simulation.coef)
    assert r2_score(simulation.y, truth) == pytest.approx(r2, abs=0.04)


def test_edges_are_correlated_and_more_so_when_they_share_a_region():
    X = correlated_connectomes(1000, 20, 0.5, seed=0).X
    rows, columns = np.triu_indices(20, 1)
    correlation = np.corrcoef(X[:, rows, columns].T)
    incidence = np.eye(20)[rows] + np.eye(20)[columns]
    shared_regions = incidence @ incidence.T
    assert correlation[shared_regions == 0].mean() == pytest.approx(0.10, abs=0.03)
    assert correlation[shared_regions == 1].mean() == pytest.approx(0.25, abs=0.04)


@pytest.mark.parametrize(
    ("n_regions", "r2", "cause"), [(15, 0.5, "16 regions"), (16, 1.5, "between 0 and 1")]
)
def test_impossible_settings_are_refused(n_regions, r2, cause):
    with pytest.raises(InputError, match=cause):
        correlated_connectomes(10, n_regions, r2, seed=0)


def test_the_demo_says_that_it_is_simulated_and_has_whole_moca_scores(demo):
    assert tomllib.loads(demo.manifest.read_text())["simulated"] is True
    assert screening_scores(demo).isin(range(31)).all()


def test_demo_edges_weaken_with_distance(log_edges):
    assert spearmanr(log_edges.mean(axis=0), pdist(ATLAS.coordinates)).statistic < -0.5


def test_the_demo_edges_that_follow_the_score_most_closely_join_planted_regions(demo, log_edges):
    varying = log_edges.std(axis=0) > 0
    r = pearsonr(log_edges[:, varying], screening_scores(demo).to_numpy()[:, None]).statistic
    ends = np.transpose(np.triu_indices(84, 1))[varying][np.argsort(-np.abs(r))[:3]]
    assert {ATLAS.labels[region] for region in ends.ravel()} <= set(demo.planted)
    assert "Left hippocampus" in demo.planted


def test_the_demo_voxel_that_follows_the_score_most_closely_is_in_the_left_hippocampus(tmp_path):
    demo = write_demo_cohort(tmp_path, volumes=True, n_subjects=80)
    scores = screening_scores(demo)
    images = [nib.load(tmp_path / "mri" / f"{subject}.nii.gz") for subject in scores.index]
    scans = np.array([image.get_fdata() for image in images])
    tissue = scans.std(axis=0) > 0
    r = pearsonr(scans[:, tissue], scores.to_numpy()[:, None]).statistic
    peak = apply_affine(images[0].affine, np.argwhere(tissue)[r.argmax()])
    assert np.linalg.norm(peak - (-25, -23, -14)) < 10
    assert demo.planted[0] == "Left hippocampus"
