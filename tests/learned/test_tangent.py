import numpy as np
import pytest
from scipy.linalg import logm

from pipelines.accuracy.peers import nilearn_tangent
from surfimaging import InputError
from surfimaging.learned.tangent import SHRINKAGE, TangentSpace

EVERYONE = np.arange(40)


@pytest.fixture(scope="module")
def matrices():
    random = np.random.default_rng(0)
    mixing = np.eye(10) + 0.4 * random.normal(size=(10, 10)) + 0.15 * random.normal(size=(40, 10, 10))
    return np.array([np.corrcoef(each @ random.normal(size=(10, 80))) for each in mixing])


def embedded(matrices):
    return TangentSpace.learn(matrices, EVERYONE[:30], 0).embed(matrices)


def test_the_embedding_is_the_logarithm_of_the_whitened_matrix(matrices):
    shrunk = (1 - SHRINKAGE) * matrices + SHRINKAGE * np.eye(10)
    space = TangentSpace.learn(matrices, EVERYONE[:30], 0)
    np.testing.assert_allclose(
        space.whitener @ shrunk[:30].mean(axis=0) @ space.whitener, np.eye(10), atol=1e-12
    )
    expected = [logm(space.whitener @ each @ space.whitener) for each in shrunk[30:]]
    np.testing.assert_allclose(space.embed(matrices[30:]), expected, atol=1e-10)


def test_it_is_nilearns_but_for_the_reference(matrices):
    """nilearn takes the geometric mean as its reference, which moves all matrices alike."""
    ours, theirs = (
        each - each.mean(axis=0) for each in (embedded(matrices), nilearn_tangent(matrices, EVERYONE[:30]))
    )
    assert np.linalg.norm(ours - theirs) < 0.03 * np.linalg.norm(theirs)


@pytest.mark.parametrize("diagonal", [0, 1, np.inf, np.nan])
@pytest.mark.parametrize("transform", [np.asarray, np.arctanh])
def test_fishers_z_and_the_diagonal_change_nothing(matrices, transform, diagonal):
    other = transform(matrices * (1 - np.eye(10)))
    other[:, range(10), range(10)] = diagonal
    np.testing.assert_allclose(embedded(other), embedded(matrices), atol=1e-10)


def test_empty_regions_and_indefinite_matrices_stay_ordinary(matrices):
    damaged = np.where(np.abs(matrices) > 0.35, np.abs(matrices), 0)
    damaged[:, 0] = damaged[:, :, 0] = damaged[35, 4] = damaged[35, :, 4] = 0
    assert np.linalg.eigvalsh(damaged).min() < -0.2
    assert np.abs(embedded(damaged)).max() < 3


@pytest.mark.parametrize("transform", [np.asarray, np.log1p])
def test_counts_are_refused(transform):
    random = np.random.default_rng(0)
    counts = np.round(random.lognormal(3, 2, (40, 10, 10))) * (random.random((10, 10)) < 0.3)
    with pytest.raises(InputError, match="streamline counts"):
        embedded(transform(counts))
