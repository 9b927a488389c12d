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


def sum_of(pathways: Sequence[Pathway], shape: tuple[int, ...]) -> np.ndarray:
    """The sum of the pathways as one dense tensor, without forming each of them."""
    if not pathways:
        return np.zeros(shape)
    leading = np.array([pathway.scale * pathway.factors[0] for pathway in pathways])
    rest = np.ones((len(pathways), 1))
    for mode in range(1, len(shape)):
        factors = np.array([pathway.factors[mode] for pathway in pathways])
        rest = (rest[:, :, None] * factors[:, None, :]).reshape(len(pathways), -1)
    return (leading.T @ rest).reshape(shape)
