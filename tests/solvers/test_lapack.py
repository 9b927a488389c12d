import numpy as np
import pytest
import scipy.linalg

from surfimaging.solvers.lapack import cholesky, eigh, inverse_triangle


def positive_definite(size, order):
    columns = np.random.default_rng(size).normal(size=(size, size + 3))
    return np.array(columns @ columns.T + np.eye(size), order=order)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("size", [1, 2, 7, 130])
class TestAgainstSciPy:
    @pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-3), (np.float64, 1e-10)])
    def test_eigh(self, size, order, dtype, tolerance):
        matrix = positive_definite(size, order).astype(dtype)
        values, vectors = eigh(matrix)
        assert values.dtype == vectors.dtype == dtype
        np.testing.assert_allclose(values, scipy.linalg.eigvalsh(matrix), atol=tolerance)
        np.testing.assert_allclose(vectors * values @ vectors.T, matrix, atol=tolerance)

    def test_cholesky_and_inverse(self, size, order):
        matrix = positive_definite(size, order)
        factor = cholesky(matrix)
        np.testing.assert_allclose(inverse_triangle(factor), np.tril(scipy.linalg.inv(matrix)), atol=1e-10)
        np.testing.assert_allclose(factor, scipy.linalg.cholesky(matrix, lower=True), atol=1e-10)


def test_a_matrix_that_is_not_positive_definite_is_refused():
    with pytest.raises(np.linalg.LinAlgError, match="dpotrf"):
        cholesky(np.array([[1.0, 2.0], [2.0, 1.0]]))
