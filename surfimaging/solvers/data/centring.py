"""Reading the training subjects' features, centred, from scans in either layout."""

from dataclasses import dataclass

import numpy as np

from surfimaging.solvers.jit import inner_kernel, kernel, step_kernel
from surfimaging.solvers.path.tracer import aligned_zeros
from surfimaging.tensor import CompactTensor, Scans

_LANES = 16  # float32 values in a cache line, and in the widest vector register
_RUN = 2048  # features
_MOST_FOR_A_LONG_TILE = 2000  # subjects


@step_kernel
def _gather(source: np.ndarray, subjects: np.ndarray, features: np.ndarray, tile: np.ndarray) -> None:
    """tile[f, m] = source[subjects[m], features[f]], along whichever axis is contiguous."""
    if source.strides[0] < source.strides[1]:
        for row in range(len(features)):
            fibre, target = source[:, features[row]], tile[row]
            for column in range(len(subjects)):
                target[column] = fibre[subjects[column]]
    else:
        # A cache line of each of a few subjects stays at hand while its values go to their rows.
        for first in range(0, len(subjects), _LANES):
            some = subjects[first : first + _LANES]
            for row in range(len(features)):
                feature, target = features[row], tile[row, first:]
                for column in range(len(some)):
                    target[column] = source[some[column], feature]


@inner_kernel
def _centre(values: np.ndarray, scale: np.ndarray, target: np.ndarray, moments: np.ndarray) -> None:
    """Centre `values` × `scale` into `target`. `moments` gets the mean, variance and share of nonzeros."""
    count, real = len(values), values.dtype.type
    # Sums about the first value are exactly zero for a constant feature.
    first = values[0] * scale[0]
    total = squares = nonzero = real(0)
    for subject in range(count):
        values[subject] *= scale[subject]
    for subject in range(count):
        total += values[subject] - first
        nonzero += real(1) if values[subject] != 0 else real(0)
    mean = real(first + total / count)
    for subject in range(count):
        target[subject] = deviation = values[subject] - mean
        squares += deviation * deviation
    moments[0], moments[1], moments[2] = mean, squares / count, nonzero / count
    if total != 0 and not 1e-30 < squares < 1e30:  # the squares left the range of float32
        moments[1] = 0.0
        for subject in range(count):
            moments[1] += np.float64(values[subject] - mean) ** 2 / count


@kernel
def _read(
    source: np.ndarray,
    scale: np.ndarray,
    subjects: np.ndarray,
    features: np.ndarray,
    tile: np.ndarray,
    centred: np.ndarray,
    moments: np.ndarray,
) -> None:
    for first in range(0, len(features), len(tile)):
        some = features[first : first + len(tile)]
        _gather(source, subjects, some, tile)
        for row in range(len(some)):
            _centre(tile[row], scale, centred[first + row], moments[first + row])


@kernel
def _sum_in_place(data: np.ndarray, scale: np.ndarray, sums: np.ndarray) -> None:
    """Each feature's sum, sum of squares and count of nonzeros. A subject whose `scale` is 0 is left out."""
    real = scale.dtype.type
    for feature in range(len(data)):
        fibre, total, squares, nonzero = data[feature], real(0), real(0), real(0)
        for subject in range(len(fibre)):
            value = real(fibre[subject]) * scale[subject]
            total += value
            squares += value * value
            nonzero += real(1) if value != 0 else real(0)
        sums[feature, 0], sums[feature, 1], sums[feature, 2] = total, squares, nonzero


@kernel
def _are_copies(source: np.ndarray, subjects: np.ndarray, copies: np.ndarray, originals: np.ndarray) -> bool:
    for subject in subjects:
        scan = source[subject]
        for place in range(len(copies)):
            if scan[copies[place]] != scan[originals[place]]:
                return False
    return True


@dataclass(frozen=True, eq=False)
class Reader:
    """The scans of `subjects`. It holds no copy of them, and reads no other subject."""

    scans: Scans
    subjects: np.ndarray

    @property
    def modes(self) -> tuple[int, ...]:
        return tuple(self.scans.shape[1:])

    @property
    def n_features(self) -> int:
        return int(np.prod(self.modes))

    def distinct_features(self) -> tuple[np.ndarray, np.ndarray]:
        """The features, with each edge of exactly symmetric scans once, and every feature's place there."""
        every = np.arange(self.n_features, dtype=np.uint32)
        if isinstance(self.scans, CompactTensor) or self.modes[1:2] != self.modes[:1]:
            return every, every
        grid = every.reshape(self.modes)
        originals = np.minimum(grid, grid.swapaxes(0, 1)).ravel()
        distinct, source = originals == every, self.scans.reshape(-1, self.n_features)
        if not _are_copies(source, self.subjects.astype(np.uint64), every[~distinct], originals[~distinct]):
            return every, every
        return every[distinct], (np.cumsum(distinct, dtype=np.uint32) - 1)[originals]

    def buffer(self, rows: int) -> np.ndarray:
        """Room for `rows` features. Columns of zeros pad the subjects to whole vectors."""
        return aligned_zeros((rows, -(-len(self.subjects) // _LANES) * _LANES), np.float32)

    def read(self, features: np.ndarray, centred: np.ndarray) -> np.ndarray:
        """Fill the first rows of `centred`. Returns each feature's mean, variance and share of nonzeros."""
        if isinstance(self.scans, CompactTensor):
            source = np.asarray(self.scans.data).reshape(self.n_features, -1).T
            scale = self.scans.subject_scale[self.subjects]
        else:
            source = self.scans.reshape(-1, self.n_features)
            scale = np.ones(len(self.subjects), self.scans.dtype)
        # A long run of each subject's features saves visits to its page, if the tile stays in the cache.
        rows = 8 * _LANES if len(self.subjects) <= _MOST_FOR_A_LONG_TILE else 2 * _LANES
        tile = np.empty((rows, len(self.subjects)), scale.dtype)
        moments = np.empty((len(features), 3))
        # Unsigned indices spare the kernels the test for negative ones.
        subjects = self.subjects.astype(np.uint64)
        _read(source, scale, subjects, features.astype(np.uint64), tile, centred, moments)
        return moments

    def moments_of_store(self) -> np.ndarray:
        """What `read` returns, for every feature of a store, without gathering the subjects."""
        assert isinstance(self.scans, CompactTensor)
        scale, moments = np.zeros_like(self.scans.subject_scale), np.empty((self.n_features, 3))
        scale[self.subjects] = self.scans.subject_scale[self.subjects]
        _sum_in_place(np.asarray(self.scans.data).reshape(self.n_features, -1), scale, moments)
        moments /= len(self.subjects)
        moments[:, 1] -= moments[:, 0] ** 2
        # Where no value is zero the variance may be lost in that difference.
        filled = np.flatnonzero(moments[:, 2] == 1)
        for some in np.split(filled, range(_RUN, len(filled), _RUN)):
            moments[some] = self.read(some, self.buffer(len(some)))
        return moments
