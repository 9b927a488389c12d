import numpy as np
import pytest

from surfimaging.solvers.data import standardise
from surfimaging.solvers.data.centring import Reader
from surfimaging.solvers.data.smoothing import bump_basis, on_lattice, plainly_on_lattice
from surfimaging.solvers.threads import SERIAL
from surfimaging.tensor import CompactTensor

SUBJECTS = np.array([7, 0, 3, 4, 9, 10])


def store_of(modes):
    rng = np.random.default_rng(0)
    data = (rng.integers(1, 255, (*modes, 12)) * (rng.random((*modes, 12)) < 0.3)).astype(np.uint8)
    data[0] = 200
    return CompactTensor(data, rng.uniform(0.5, 2, 12).astype(np.float32))


@pytest.mark.parametrize("modes", [(9,), (9, 7), (9, 7, 8), (4, 5, 3, 6)])
def test_the_lattice_is_the_product_with_every_combination_of_bumps(modes):
    store, bases = store_of(modes), [bump_basis(size, 3.0) for size in modes]
    scale, whole = np.random.default_rng(1).integers(0, 3, modes).astype(float), np.ones((1, 1))
    for basis in bases:
        whole = np.kron(whole, basis)
    flat = store[SUBJECTS].reshape(len(SUBJECTS), -1)
    for scans in (store, np.asarray(store)):
        reader = Reader(scans, SUBJECTS)
        np.testing.assert_allclose(
            on_lattice(reader, scale, bases, SERIAL).T, flat * scale.ravel() @ whole, rtol=1e-5
        )
        np.testing.assert_allclose(plainly_on_lattice(reader, bases, SERIAL).T, flat @ whole, rtol=1e-5)


def test_a_large_store_is_standardised_as_a_small_one(monkeypatch):
    reader, bases = Reader(store_of((9, 7, 8)), SUBJECTS), [bump_basis(size, 3.0) for size in (9, 7, 8)]
    small = standardise.standardise_smoothly(reader, standardise.Scaling("global"), bases, SERIAL)
    monkeypatch.setattr(standardise, "LARGEST_COPY_BYTES", 0)
    large = standardise.standardise_smoothly(reader, standardise.Scaling("global"), bases, SERIAL)
    assert reader.scans.projections
    for name in ("mean", "scale", "coverage", "variances"):
        np.testing.assert_allclose(getattr(large, name), getattr(small, name), rtol=1e-4)
    np.testing.assert_allclose(large.design.data, small.design.data, atol=1e-2)
