"""The operations that read a whole tensor. Each reads it once, and copies none of it."""

import numpy as np

from surfimaging.solvers.data.design import Design
from surfimaging.solvers.jit import inner_kernel, kernel
from surfimaging.solvers.path.stagewise import add_feature
from surfimaging.solvers.path.tracer import aligned_zeros
from surfimaging.solvers.threads import SERIAL, Threads
from surfimaging.tensor import CompactTensor, Scans

_BLOCK_BYTES = 2**25
_RUN = 256


def working_type(dtype: np.dtype) -> np.dtype:
    """float32 where it holds every value of `dtype`, else float64."""
    return np.promote_types(dtype, np.float32)


def stored_design(scans: CompactTensor) -> Design:
    """A compact tensor as it is."""
    data = np.asarray(scans.data).reshape(-1, len(scans))
    design = Design.plain(data, scans.shape[1:], scans.dtype)
    return design._replace(subject_scale=np.array(scans.subject_scale))


@inner_kernel
def dot(fibre: np.ndarray, vector: np.ndarray) -> float:
    total = vector.dtype.type(0)
    for subject in range(len(fibre)):
        total += vector.dtype.type(fibre[subject]) * vector[subject]
    return total


@inner_kernel
def _five_dots(fibre: np.ndarray, vectors: np.ndarray, row: int) -> tuple[float, ...]:
    """The usual five folds at once, so that each value is loaded and converted once."""
    a = b = c = d = e = vectors.dtype.type(0)
    for subject in range(len(fibre)):
        value = vectors.dtype.type(fibre[subject])
        a += value * vectors[row, subject]
        b += value * vectors[row + 1, subject]
        c += value * vectors[row + 2, subject]
        d += value * vectors[row + 3, subject]
        e += value * vectors[row + 4, subject]
    return a, b, c, d, e


@kernel
def _correlate(
    design: Design, vectors: np.ndarray, totals: np.ndarray, products: np.ndarray, part: int, parts: int
) -> None:
    """xᵀv = (dataᵀ(subject_scale ∘ v) − mean × Σv) × scale, given the scaled `vectors` and their `totals`."""
    in_fives = len(vectors) // 5 * 5
    # Threads take turns at runs of features, which shares out a mask or a triangle evenly.
    for first in range(part * _RUN, len(design.rows), parts * _RUN):
        for feature in range(first, min(first + _RUN, len(design.rows))):
            fibre, mean, scale = (
                design.data[design.rows[feature]],
                design.mean[feature],
                design.scale[feature],
            )
            if scale == 0:
                continue
            for row in range(0, in_fives, 5):
                for offset, product in enumerate(_five_dots(fibre, vectors, row)):
                    products[row + offset, feature] = (product - mean * totals[row + offset]) * scale
            for row in range(in_fives, len(vectors)):
                products[row, feature] = (dot(fibre, vectors[row]) - mean * totals[row]) * scale


def correlate(design: Design, vectors: np.ndarray, threads: Threads = SERIAL) -> np.ndarray:
    """xᵀv for every feature x and every row v of `vectors`: (rows, features)."""
    scaled = aligned_zeros(vectors.shape, design.scale.dtype)
    scaled[:] = vectors * design.subject_scale
    products = np.zeros((len(vectors), len(design.rows)), scaled.dtype)
    totals, parts = vectors.sum(axis=1, dtype=np.float64), threads.count
    threads.map(lambda part: _correlate(design, scaled, totals, products, part, parts), range(parts))
    return products


@kernel
def _products_and_squares(design: Design, vector: np.ndarray, sums: np.ndarray) -> None:
    subject_scale, real = design.subject_scale, vector.dtype.type
    for feature in range(len(design.rows)):
        fibre, product, square = design.data[design.rows[feature]], real(0), real(0)
        for subject in range(len(fibre)):
            value = real(fibre[subject]) * subject_scale[subject]
            product += value * vector[subject]
            square += value * value
        sums[0, feature], sums[1, feature] = product, square


def products_and_squares(design: Design, vector: np.ndarray) -> np.ndarray:
    """xᵀv and xᵀx for every feature x before centring and scaling: (2, features)."""
    sums = np.empty((2, len(design.rows)), design.scale.dtype)
    _products_and_squares(design, vector.astype(sums.dtype), sums)
    return sums


@kernel
def _combine(design: Design, features: np.ndarray, weights: np.ndarray, scores: np.ndarray) -> None:
    for place, feature in enumerate(features):
        for row in range(len(weights)):
            if weights[row, place] != 0:
                add_feature(design, feature, weights[row, place], scores[row])


def combine(design: Design, weights: np.ndarray, features: np.ndarray | None = None) -> np.ndarray:
    """⟨X, W⟩ of every subject for every row W of `weights`: (rows, columns). Skips weights of zero.

    `weights` has a column for each of `features`, by default all.
    """
    scores = np.zeros((len(weights), design.n_columns))
    features = (
        np.arange(len(design.rows), dtype=np.uint32) if features is None else features.astype(np.uint32)
    )
    _combine(design, features, np.ascontiguousarray(weights, np.float64), scores)
    return scores


def subject_blocks(scans: Scans) -> list[slice]:
    """Runs of subjects small enough to convert to float64."""
    step = max(1, _BLOCK_BYTES // (8 * int(np.prod(scans.shape[1:]))))
    return [slice(first, first + step) for first in range(0, len(scans), step)]


def contract_features(scans: Scans, coef: np.ndarray) -> np.ndarray:
    """⟨scan, coef⟩ of every subject, in float64. `coef` may have a leading axis of several maps."""
    maps = coef.reshape(-1, int(np.prod(scans.shape[1:])))
    if isinstance(scans, CompactTensor):
        scores = combine(stored_design(scans), maps)
    else:
        used = np.flatnonzero(maps.any(axis=0))
        scores = np.hstack(
            [
                maps[:, used] @ scans[block].reshape(-1, maps.shape[1]).take(used, axis=1).T
                for block in subject_blocks(scans)
            ]
        )
    return scores if coef.ndim == scans.ndim else scores[0]


def contract_subjects(scans: Scans, vector: np.ndarray) -> np.ndarray:
    """The sum over subjects m of vector[m] × scan m, in float64."""
    if isinstance(scans, CompactTensor):
        design = stored_design(scans)
        sums = np.zeros((1, len(design.data)))
        _correlate(design, np.array([vector * design.subject_scale], np.float64), np.zeros(1), sums, 0, 1)
        return sums.reshape(scans.shape[1:])
    total = np.zeros(scans.shape[1:])
    for block in subject_blocks(scans):
        total += np.tensordot(vector[block], scans[block].astype(np.float64), axes=1)
    return total
