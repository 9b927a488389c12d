"""SciPy's own LAPACK, called without the interpreter's lock.

`scipy.linalg` holds the lock, which stops every other fit. `numpy.linalg` frees it, but has no single
precision and no inverse from a Cholesky factor, and so takes twice as long.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from numba.extending import get_cython_function_address


def eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rising eigenvalues, and eigenvectors as columns, of a symmetric matrix. float32 stays float32."""
    single, size = matrix.dtype == np.float32, len(matrix)
    vectors = np.array(matrix, np.float32 if single else np.float64, order="F")
    values, work = np.empty(size, vectors.dtype), np.empty(1 + 64 * size + 2 * size**2, vectors.dtype)
    counts = np.empty(3 + 5 * size, np.int64)
    name = "ssyevd" if single else "dsyevd"
    _call(name, b"V", b"L", size, vectors, max(size, 1), values, work, len(work), counts, len(counts))
    return values, vectors


def cholesky(matrix: np.ndarray) -> np.ndarray:
    """The lower triangular L of a symmetric positive definite matrix LLᵀ."""
    factor = np.tril(matrix).astype(np.float64, order="C", copy=False)
    _call("dpotrf", b"U", len(factor), factor, max(len(factor), 1))  # LAPACK sees the transpose
    return factor


def inverse_triangle(factor: np.ndarray) -> np.ndarray:
    """The lower triangle of (LLᵀ)⁻¹, with zeros above."""
    inverse = np.array(factor, np.float64, order="C")
    _call("dpotri", b"U", len(inverse), inverse, max(len(inverse), 1))
    return inverse


def _call(name: str, *arguments: bytes | int | np.ndarray) -> None:
    # A little-endian 64-bit count reads the same as a 32-bit one, whichever this build of LAPACK takes.
    status = np.zeros(1, np.int64)
    held = [np.array([each], np.int64) if isinstance(each, int) else each for each in (*arguments, status)]
    _routine(name, len(held))(*(each if isinstance(each, bytes) else each.ctypes.data for each in held))
    if status[0]:
        raise np.linalg.LinAlgError(f"LAPACK's {name} failed with the code {status[0]}.")


@cache
def _routine(name: str, n_arguments: int) -> Callable[..., None]:
    address = get_cython_function_address("scipy.linalg.cython_lapack", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * n_arguments)(address)
