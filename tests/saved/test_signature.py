import numpy as np
import pytest

from surfimaging.saved.signature import CohortSignature
from surfimaging.tensor import CompactTensor


def correlations(n, rng):
    """People who resemble each other: three factors outweigh what is each one's own."""
    common, factors = rng.uniform(0, 0.6, (30, 30)), rng.normal(0, 0.1, (3, 30, 30))
    return common + np.tensordot(rng.normal(size=(n, 3)), factors, 1) + rng.normal(0, 0.05, (n, 30, 30))


def lesions(n, rng):
    """Boxes of any size, down to none."""
    masks = np.zeros((n, 30, 30, 30), np.uint8)
    for mask in masks:
        mask[tuple(slice(at, at + rng.integers(0, 9)) for at in rng.integers(0, 22, 3))] = 1
    return masks


@pytest.mark.parametrize("decimals", [8, 3])
def test_training_scans_are_known_again_after_rounding_and_others_are_not(decimals):
    scans = correlations(1500, np.random.default_rng(0))
    known = CohortSignature.of(scans[:1100]).recognises(scans.round(decimals).astype(np.float32))
    np.testing.assert_array_equal(known, np.arange(1500) < 1100)


def test_a_store_and_an_array_agree_and_small_lesions_raise_no_false_alarm():
    masks = lesions(400, np.random.default_rng(0))
    store = CompactTensor(np.moveaxis(masks[:200], 0, -1).copy(), np.linspace(0.1, 1, 200, dtype=np.float32))
    known = CohortSignature.of(store).recognises(masks.astype(np.float32))
    np.testing.assert_array_equal(known, (np.arange(400) < 200) & (masks.sum(axis=(1, 2, 3)) >= 8))


def test_the_signature_has_no_row_for_a_person():
    scans = correlations(50, np.random.default_rng(0))
    forwards, backwards = (CohortSignature.of(each).pack() for each in (scans, scans[::-1]))
    np.testing.assert_array_equal(forwards["signature_keys"], backwards["signature_keys"])
    assert [array.ndim for array in forwards.values()] == [1, 1]
