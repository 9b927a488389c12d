"""The scans as the search reads them: in each scaling worth trying, with their background."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from surfimaging.solvers.core.blobs import BlobFinder, Lattice
from surfimaging.solvers.core.blocks import BlockFinder
from surfimaging.solvers.core.search import Features
from surfimaging.solvers.data.centring import Reader
from surfimaging.solvers.data.smoothing import on_lattice
from surfimaging.solvers.threads import Threads

_BLOCK_FEATURES = 2048
_FEWEST_FOR_A_LEVEL = 25  # with fewer features, their sum is a pathway itself
_PEOPLE_A_KNOT, _MOST_KNOTS = 50, 3


@dataclass(frozen=True, eq=False)
class Scaled:
    """A way to read the scans. Pathways apply to (scan − mean) × `feature_scale`."""

    feature_scale: np.ndarray
    n_rows: int  # of the features' values
    features: Callable[[np.ndarray], Features]  # of these positions among the reader's subjects


def size_background(sizes: np.ndarray) -> np.ndarray:
    """Columns that span any smooth function of a lesion's size, since harm need not be linear in it."""
    root = np.sqrt(np.maximum(sizes, 0.0) / max(sizes.max(), 1e-300))
    count = min(len(sizes) // _PEOPLE_A_KNOT, _MOST_KNOTS)
    knots = np.quantile(root, np.arange(1, count + 1) / (count + 1))
    smallest = root[root > 0].min(initial=1.0)
    return np.column_stack([root**2, root, np.log(root + smallest), np.maximum(root[:, None] - knots, 0.0)])


def as_blocks(
    reader: Reader, scale: np.ndarray, symmetric: bool, sizes: np.ndarray | None, hints: np.ndarray, seed: int
) -> Scaled:
    """The features one by one. Only lesions have a background, their `sizes`."""
    usable = scale != 0
    if symmetric:
        usable[np.tri(len(scale), dtype=bool)] = False
    used = np.flatnonzero(usable)
    rows = np.full(scale.shape, len(used), np.uint32)
    rows.flat[used] = np.arange(len(used))
    if symmetric:
        rows = np.minimum(rows, rows.swapaxes(0, 1))

    def features(positions: np.ndarray) -> Features:
        sample = Reader(reader.scans, reader.subjects[positions])
        values, centred = (
            np.zeros((len(used) + 1, len(positions)), np.float32),
            sample.buffer(_BLOCK_FEATURES),
        )
        for first in range(0, len(used), _BLOCK_FEATURES):
            some = used[first : first + _BLOCK_FEATURES]
            sample.read(some, centred)
            factors = scale.flat[some][:, None].astype(np.float32)
            np.multiply(
                centred[: len(some), : len(positions)], factors, out=values[first : first + len(some)]
            )

        def finder(data: np.ndarray, people: float) -> BlockFinder:
            return BlockFinder(data, rows, symmetric, people, hints, seed)

        if sizes is None:
            level = values.sum(axis=0, dtype=np.float64) if len(used) >= _FEWEST_FOR_A_LEVEL else None
            return Features(values, np.zeros((len(positions), 0)), finder, level=level)
        return Features(values, size_background(sizes[positions]), finder, sizes[positions])

    return Scaled(scale, len(used) + 1, features)


def as_blobs(
    reader: Reader, scale: np.ndarray, lattice: Lattice, background: np.ndarray,
    sizes: np.ndarray | None, rescale: bool, threads: Threads,
) -> list[Scaled]:  # fmt: skip
    """The images on the lattice. With `rescale`, lesion masks are also tried in their other usual scaling.

    `background` holds the subjects' scores on it: for lesions, the sums of their masks.
    """
    bases = lattice.bases
    shape = tuple(basis.shape[1] for basis in bases)

    def finder(cells: np.ndarray, people: float) -> BlobFinder:
        return BlobFinder(cells.reshape(*shape, -1), lattice, people)

    read: dict[int, np.ndarray] = {}

    def features(factors: np.ndarray, positions: np.ndarray) -> Features:
        if len(positions) not in read:
            read[len(positions)] = on_lattice(
                Reader(reader.scans, reader.subjects[positions]), scale, bases, threads
            )
        cells = read[len(positions)] * factors[positions].astype(np.float32)
        cells -= cells.mean(axis=1, keepdims=True)
        if sizes is None:
            return Features(cells, background.T[positions], finder)
        return Features(cells, size_background(sizes[positions]), finder, sizes[positions])

    choices = [np.ones(len(reader.subjects))]
    if rescale and sizes is not None:
        choices.append(other_scaling(background[0], sizes))
    return [Scaled(scale, math.prod(shape), partial(features, factors)) for factors in choices]


def other_scaling(sums: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The factors that bring masks of one height to unit norm, and any others to a height of one."""
    heights = np.divide(sums, sizes, out=np.ones(len(sums)), where=sizes > 0)
    level = np.quantile(heights, 0.25) > 0.9 * heights.max()
    return 1 / (heights * (np.sqrt(np.maximum(sizes, 1.0)) if level else 1.0))
