from dataclasses import replace

import numpy as np
import pytest

from surfimaging.learned.linear_model import LinearModel, TangentTerm
from surfimaging.learned.tangent import TangentSpace
from surfimaging.tensor import CompactTensor

RANDOM = np.random.default_rng(0)
STORED = RANDOM.integers(0, 200, (4, 4, 2, 9)).astype(np.uint8)
STORE = CompactTensor(STORED, RANDOM.uniform(0.001, 0.004, 9).astype(np.float32))
CODED = RANDOM.normal(size=(9, 2))
PLAIN = LinearModel(RANDOM.normal(size=(4, 4, 2)), 0.5, np.array([1.0, -2]))
TERM = TangentTerm(1, TangentSpace(np.diag([1.0, 2, 1, 0.5]), True), RANDOM.normal(size=(4, 4)))
FULL = replace(PLAIN, tangents=(TERM,), seen=(-9.0, 9.0), classes=True, per_peak=True)


@pytest.mark.parametrize("scans", [STORE, np.asarray(STORE)], ids=["store", "array"])
def test_a_score_is_the_inner_product_with_the_prepared_scan(scans):
    values = np.moveaxis(STORED / STORED.max(axis=(0, 1, 2)), -1, 0)
    model = replace(PLAIN, per_peak=True)
    np.testing.assert_allclose(np.asarray(model.prepare(scans)), values, rtol=1e-6)
    expected = np.tensordot(values, PLAIN.coef, 3) + CODED @ [1, -2] + 0.5
    np.testing.assert_allclose(model.predict(scans, CODED), expected, atol=1e-5)
    chances = replace(model, classes=True).predict(scans, CODED)
    np.testing.assert_allclose(chances, 1 / (1 + np.exp(-expected)), atol=1e-5)


def test_only_a_score_far_beyond_those_seen_is_held_back():
    model = LinearModel(np.ones(1), 100.0, np.zeros(0), seen=(0.0, 10.0))
    scans = np.array([[-5.1], [-4.9], [3], [14.9], [1e9]])
    np.testing.assert_allclose(model.predict(scans), [100, 95.1, 103, 114.9, 110])


@pytest.mark.parametrize("model", [PLAIN, FULL])
def test_a_packed_model_predicts_as_before(model):
    unpacked = LinearModel.unpack(model.pack("a"), "a")
    np.testing.assert_array_equal(unpacked.predict(STORE, CODED), model.predict(STORE, CODED))
    assert unpacked.seen == model.seen


@pytest.mark.parametrize("key", FULL.pack("a"))
@pytest.mark.parametrize("damage", [lambda array: array * np.nan, lambda array: array[None]])
def test_damaged_arrays_are_refused(key, damage):
    arrays = FULL.pack("a")
    with pytest.raises(ValueError, match=r"^a[_ ]"):
        LinearModel.unpack(arrays | {key: damage(arrays[key])}, "a")
