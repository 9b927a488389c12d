"""Rank-one tensors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np


@dataclass(frozen=True, eq=False)
class Pathway:
    """The rank-one tensor `scale` × factors[0] ∘ factors[1] ∘ …

    `scale` is positive. Each factor has one signed entry per index of its mode and unit ℓ1 norm, and is
    zero where nothing is selected.
    """

    scale: float
    factors: tuple[np.ndarray, ...]

    @classmethod
    def of(cls, factors: Sequence[np.ndarray], scale: float = 1.0) -> "Pathway":
        """Normalise nonzero factors; a negative `scale` gives its sign to the first."""
        norms = [float(np.abs(factor).sum()) for factor in factors]
        units = [factor / norm for factor, norm in zip(factors, norms, strict=True)]
        if scale < 0:
            units[0] = 0.0 - units[0]
        return cls(float(abs(scale) * np.prod(norms)), tuple(units))

    def dense(self) -> np.ndarray:
        """The tensor itself."""
        return reduce(np.multiply.outer, self.factors[1:], self.scale * self.factors[0])

    def scaled(self, by: float) -> "Pathway":
        return Pathway.of(self.factors, self.scale * by)

    def end_to_end(self) -> np.ndarray:
        """The factors in one vector, with the scale in the first."""
        return np.concatenate([self.scale * self.factors[0], *self.factors[1:]])


def sum_of(pathways: Sequence[Pathway], shape: tuple[int, ...]) -> np.ndarray:
    """The sum of the pathways as one dense tensor."""
    return sum_of_rows(np.array([pathway.end_to_end() for pathway in pathways]), shape)


def sum_of_rows(terms: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The sum of rank-one terms, each a row of factors end to end, without forming any of them."""
    if not terms.size:
        return np.zeros(shape)
    leading, *others = np.split(terms.reshape(-1, sum(shape)), np.cumsum(shape[:-1], dtype=int), axis=1)
    rest = np.ones((len(leading), 1))
    for factors in others:
        rest = (rest[:, :, None] * factors[:, None, :]).reshape(len(leading), -1)
    return (leading.T @ rest).reshape(shape)
