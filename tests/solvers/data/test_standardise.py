import numpy as np
import pytest

from surfimaging.solvers.data.centring import Reader
from surfimaging.solvers.data.passes import correlate
from surfimaging.solvers.data.standardise import Scaling, standardise
from surfimaging.solvers.threads import SERIAL


@pytest.mark.parametrize("views", [(), (2,)])
@pytest.mark.parametrize(
    ("lopsided", "rows"), [(None, 15), (0, 15), (11, 25)], ids=["none", "unused", "last"]
)
def test_an_edge_is_held_once_only_if_every_training_scan_is_symmetric(views, lopsided, rows):
    X = np.random.default_rng(0).normal(size=(12, 5, 5, *views))
    X = X + X.swapaxes(1, 2)
    if lopsided is not None:
        X[lopsided, 4, 3] += 1
    design = standardise(Reader(X, np.arange(1, 12)), Scaling("feature"), SERIAL).design
    assert len(design.data) == rows * np.prod(views)
    expected = (X[1:] - X[1:].mean(axis=0)) / X[1:].std(axis=0)
    read = correlate(design, np.eye(11, design.n_columns))
    np.testing.assert_allclose(read.reshape(expected.shape), expected, atol=1e-5)
