"""Rank-one tensors."""

import math
from collections.abc import Mapping, Sequence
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
        return cls(float(abs(scale) * math.prod(norms)), tuple(units))

    def dense(self) -> np.ndarray:
        """The tensor itself."""
        return reduce(np.multiply.outer, self.factors[1:], self.scale * self.factors[0])

    def scaled(self, by: float) -> "Pathway":
        return Pathway.of(self.factors, self.scale * by)

    def end_to_end(self) -> np.ndarray:
        """The factors in one vector, with the scale in the first."""
        return np.concatenate([self.scale * self.factors[0], *self.factors[1:]])


@dataclass(frozen=True, eq=False)
class CorePathway(Pathway):
    """A pathway that stood a test against chance. Its weights have one sign, which the first factor holds.

    In an image it is a blob, and `spheres` holds where it may lie: a row for each place, with its share of
    the evidence, its centre's index on each axis, and its radius in indices of each axis.
    """

    probabilities: tuple[np.ndarray, ...]  # one vector a mode: the chance that each entry belongs
    focal: bool  # it stands out of the diffuse background; else it is a peak of that background
    p_value: float  # the chance that shuffled scores give as strong a pathway anywhere
    spheres: np.ndarray  # no rows unless it is a blob

    @property
    def sign(self) -> int:
        return 1 if self.factors[0].sum() > 0 else -1

    def probability_map(self, symmetric: bool = False) -> np.ndarray:
        """The chance that each edge or voxel belongs. If `symmetric`, both entries of an edge hold it."""
        if not len(self.spheres):
            chances = reduce(np.multiply.outer, self.probabilities)
            return np.minimum(chances + chances.swapaxes(0, 1), 1.0) if symmetric else chances
        chances = np.zeros([len(factor) for factor in self.factors])
        for share, *place in self.spheres:
            centre, radii = np.reshape(place, (2, -1))
            box = tuple(
                slice(max(0, int(at - radius)), min(size, int(at + radius) + 2))
                for at, radius, size in zip(centre, radii, chances.shape, strict=True)
            )
            offsets = zip(np.ogrid[box], centre, radii, strict=True)
            chances[box] += share * (sum(((index - at) / radius) ** 2 for index, at, radius in offsets) <= 1)
        return np.minimum(chances, 1.0)


def nonzeros(factors: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The flat indices of the nonzero entries of the factors' outer product, and those entries."""
    places = factors[0].nonzero()[0]
    values = factors[0][places]
    for factor in factors[1:]:
        used = factor.nonzero()[0]
        places, values = (
            (places[:, None] * len(factor) + used).ravel(),
            (values[:, None] * factor[used]).ravel(),
        )
    return places, values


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


def pack_pathways(pathways: Sequence[Pathway], shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    """A row for each pathway, with its factors end to end."""
    factors = [np.concatenate(pathway.factors) for pathway in pathways]
    return {
        "pathway_scales": np.array([pathway.scale for pathway in pathways], dtype=np.float64),
        "pathway_factors": np.array(factors, dtype=np.float64).reshape(len(pathways), sum(shape)),
    }


def unpack_pathways(arrays: Mapping[str, np.ndarray], shape: tuple[int, ...]) -> tuple[Pathway, ...]:
    return tuple(
        Pathway(float(scale), tuple(np.split(row, np.cumsum(shape)[:-1])))
        for scale, row in zip(arrays["pathway_scales"], arrays["pathway_factors"], strict=True)
    )


def pack_core(pathways: Sequence[CorePathway], shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    """Arrays of floats whose names begin with "core_". A row of `core_spheres` starts with its pathway."""
    chances = [np.concatenate(pathway.probabilities) for pathway in pathways]
    spheres = [[number, *row] for number, pathway in enumerate(pathways) for row in pathway.spheres]
    return {
        **{f"core_{name}": array for name, array in pack_pathways(pathways, shape).items()},
        "core_probabilities": np.array(chances, np.float64).reshape(len(pathways), sum(shape)),
        "core_focal": np.array([pathway.focal for pathway in pathways], np.float64),
        "core_p_values": np.array([pathway.p_value for pathway in pathways], np.float64),
        "core_spheres": np.array(spheres, np.float64).reshape(len(spheres), 2 + 2 * len(shape)),
    }


def unpack_core(arrays: Mapping[str, np.ndarray], shape: tuple[int, ...]) -> tuple[CorePathway, ...]:
    terms = unpack_pathways(
        {name: arrays[f"core_{name}"] for name in ("pathway_scales", "pathway_factors")}, shape
    )
    columns = (arrays[f"core_{name}"] for name in ("probabilities", "focal", "p_values"))
    spheres = arrays["core_spheres"]
    return tuple(
        CorePathway(
            term.scale,
            term.factors,
            tuple(np.split(chances, np.cumsum(shape)[:-1])),
            bool(focal),
            float(p_value),
            spheres[spheres[:, 0] == number, 1:],
        )
        for number, (term, chances, focal, p_value) in enumerate(zip(terms, *columns, strict=True))
    )
