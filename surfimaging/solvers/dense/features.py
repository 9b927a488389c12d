"""The training subjects' features as a matrix that is read a block of rows at a time."""

from collections.abc import Callable, Iterator

import numpy as np

from surfimaging.solvers.data.design import Design

_BLOCK_VALUES = 2**21
_MOST_KEPT_VALUES = 2**27


class FeatureMatrix:
    """A centred (features, subjects) matrix F."""

    def __init__(self, read: Callable[[slice], np.ndarray], count: int, subjects: int) -> None:
        self._read, self.count, self.subjects = read, count, subjects

    def read(self, rows: slice) -> np.ndarray:
        return self._read(rows)

    @staticmethod
    def of(values: np.ndarray) -> "FeatureMatrix":
        return FeatureMatrix(values.__getitem__, *values.shape)

    def runs(self) -> Iterator[slice]:
        step = max(256, _BLOCK_VALUES // self.subjects)
        return (slice(first, first + step) for first in range(0, self.count, step))

    def blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        return ((rows, self.read(rows)) for rows in self.runs())

    def kept(self) -> "FeatureMatrix":
        """The same matrix decoded once, unless it is too large for that."""
        if self.count * self.subjects > _MOST_KEPT_VALUES:
            return self
        values = np.empty((self.count, self.subjects), np.float32)
        for rows, block in self.blocks():
            values[rows] = block
        return FeatureMatrix.of(values)

    def scaled(self, by: np.ndarray) -> "FeatureMatrix":
        factors = by.astype(np.float32)
        return FeatureMatrix(lambda rows: self.read(rows) * factors[rows, None], self.count, self.subjects)

    def squared_norms(self) -> np.ndarray:
        """Of each subject."""
        squares = (np.einsum("fm,fm->m", block, block) for _, block in self.blocks())
        return sum(squares, np.zeros(self.subjects))

    def gram(self, sample: np.ndarray) -> np.ndarray:
        """FᵀF for some of the subjects, in rising order."""
        gram = np.zeros((len(sample), len(sample)))
        for _, block in self.blocks():
            some = block if len(sample) == self.subjects else block.take(sample, axis=1)
            if self.count < len(sample):  # rounding would give its zero eigenvalues either sign
                some = some.astype(np.float64)
            gram += some.T @ some
        return gram

    def weights(self, duals: np.ndarray) -> np.ndarray:
        """Fa for each row a of `duals`: (rows, features)."""
        weights, vectors = np.zeros((len(duals), self.count)), duals.astype(np.float32)
        for rows, block in self.blocks():
            weights[:, rows] = vectors @ block.T
        return weights

    def gram_times(self, duals: np.ndarray) -> np.ndarray:
        """FᵀFa for each row a of `duals`, in one pass and without forming FᵀF."""
        vectors = duals.astype(np.float32)
        return sum(((vectors @ block.T) @ block for _, block in self.blocks()), np.zeros(duals.shape))


class DesignFeatures(FeatureMatrix):
    """The `chosen` features of a design, decoded anew at each reading."""

    def __init__(self, design: Design, columns: np.ndarray, chosen: np.ndarray) -> None:
        self.design, self.columns, self.chosen = design, columns, chosen
        self.count, self.subjects, self.rows = len(chosen), len(columns), design.rows[chosen]

    def gram(self, sample: np.ndarray) -> np.ndarray:
        """Most lesions miss a run of voxels altogether, and one of those subjects stands for the rest."""
        gram, columns = np.zeros((len(sample), len(sample))), self.columns[sample]
        for rows in self.runs():
            stored = self.design.data[self.rows[rows]]
            labels = np.where(stored.any(axis=0)[columns], np.arange(len(columns)), -1)
            _, distinct, places = np.unique(labels, return_index=True, return_inverse=True)
            block = self._decode(stored, rows, columns[distinct])
            products = block.T @ block
            gram += products if labels.min() >= 0 else products[places].take(places, axis=1)
        return gram

    def read(self, rows: slice) -> np.ndarray:
        return self._decode(self.design.data[self.rows[rows]], rows, self.columns)

    def _decode(self, stored: np.ndarray, rows: slice, columns: np.ndarray) -> np.ndarray:
        block = stored.take(columns, axis=1) * self.design.subject_scale[columns]
        block -= self.design.mean[self.chosen[rows], None]
        block *= self.design.scale[self.chosen[rows], None]
        return block
