import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from surfimaging.solvers.data.passes import contract_features, contract_subjects, correlate, stored_design
from surfimaging.solvers.procedures.consensus import main_lobe
from surfimaging.solvers.threads import Threads
from surfimaging.tensor import CompactTensor


@given(st.lists(st.integers(1, 9), min_size=1, max_size=3), st.integers(1, 70), st.integers(1, 11))
def test_passes_agree_with_numpy(modes, subjects, rows):
    random = np.random.default_rng(0)
    data = random.integers(-99, 99, (*modes, subjects), dtype=np.int16)
    store = CompactTensor(data, random.uniform(0.01, 0.02, subjects).astype(np.float32))
    X, vectors, maps = (
        np.asarray(store),
        random.normal(size=(rows, subjects)),
        random.normal(size=(2, *modes)),
    )
    for scans in (store, X):
        np.testing.assert_allclose(
            contract_subjects(scans, vectors[0]), np.tensordot(vectors[0], X, 1), atol=1e-4
        )
        expected = maps.reshape(2, -1) @ X.reshape(subjects, -1).T
        np.testing.assert_allclose(contract_features(scans, maps), expected, atol=1e-4)
        np.testing.assert_allclose(contract_features(scans, maps[1]), expected[1], atol=1e-4)
    mean, scale = random.normal(size=(2, X[0].size)).astype(np.float32)
    with Threads(2) as threads:
        products = correlate(stored_design(store)._replace(mean=mean, scale=scale), vectors, threads)
    np.testing.assert_allclose(products, vectors @ ((X.reshape(subjects, -1) - mean) * scale), atol=1e-3)


def test_the_main_lobe_ends_at_a_valley_or_a_change_of_sign():
    factor = np.array([1.0, -2, -9, -10, -6, -6.5, -3, -8, 0])
    np.testing.assert_array_equal(main_lobe(factor), [0, -2, -9, -10, -6, -6.5, -3, 0, 0])
