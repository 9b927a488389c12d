"""The training subjects' features as a matrix that is read a block of rows at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from surfimaging.solvers.data.design import Design

_BLOCK_VALUES = 2**21
_MOST_KEPT_VALUES = 2**27


@dataclass(frozen=True, eq=False)
class Features:
    """A centred (features, subjects) matrix F."""

    read: Callable[[slice], np.ndarray]
    count: int
    subjects: int

    @classmethod
    def of(cls, values: np.ndarray) -> "Features":
        return cls(values.__getitem__, *values.shape)

    @classmethod
    def of_design(cls, design: Design, columns: np.ndarray, chosen: np.ndarray) -> "Features":
        """The `chosen` features of a design, decoded anew at each reading."""

        def read(rows: slice) -> np.ndarray:
            features = chosen[rows]
            block = design.data[features].take(columns, axis=1) * design.subject_scale[columns]
            block -= design.mean[features, None]
            block *= design.scale[features, None]
            return block

        return cls(read, len(chosen), len(columns))

    def blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        step = max(256, _BLOCK_VALUES // self.subjects)
        for first in range(0, self.count, step):
            rows = slice(first, first + step)
            yield rows, self.read(rows)

    def kept(self) -> "Features":
        """The same matrix decoded once, unless it is too large for that."""
        if self.count * self.subjects > _MOST_KEPT_VALUES:
            return self
        values = np.empty((self.count, self.subjects), np.float32)
        for rows, block in self.blocks():
            values[rows] = block
        return Features.of(values)

    def scaled(self, by: np.ndarray) -> "Features":
        factors = by.astype(np.float32)
        return Features(lambda rows: self.read(rows) * factors[rows, None], self.count, self.subjects)

    def squared_norms(self) -> np.ndarray:
        """Of each subject."""
        squares = (np.einsum("fm,fm->m", block, block) for _, block in self.blocks())
        return sum(squares, np.zeros(self.subjects))

    def gram(self, sample: np.ndarray) -> np.ndarray:
        """FᵀF for some of the subjects, in rising order."""
        gram = np.zeros((len(sample), len(sample)))
        for _, block in self.blocks():
            some = block if len(sample) == self.subjects else block.take(sample, axis=1)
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
