"""Pathways as blobs: a Gaussian bump of any place and width, which is a rank-one term.

The scans are read once, onto a lattice of the narrowest bumps. Every other blob is a sum of those.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surfimaging.solvers.core.evidence import Candidate, log_bayes_factor
from surfimaging.solvers.data.smoothing import (
    BUMP_SPACING,
    FWHM_PER_SD,
    bump_basis,
    bump_centres,
    transform_modes,
)

_SPACING = 0.55  # of its width, between the centres at which a blob is tested
_FAINTEST = 0.15  # of its height: along each axis a blob ends there
_REACH = np.sqrt(-2 * np.log(_FAINTEST)) / FWHM_PER_SD  # in widths
_NEARBY = np.linspace(-2, 2, 9)  # the centres that describe a blob, in steps of the lattice
_KEPT_EVIDENCE, _MOST_SPHERES = 0.99, 200


@dataclass(frozen=True, eq=False)
class Lattice:
    """Where blobs may lie. Lengths are in millimetres."""

    searched: np.ndarray  # the voxels that may have weight
    voxel_size: np.ndarray
    widths: tuple[float, ...]  # at half maximum, narrowest first

    @classmethod
    def within(
        cls, searched: np.ndarray, voxel_size: np.ndarray, widths: Sequence[float], most_cells: int
    ) -> "Lattice":
        """No width is under a voxel, or so small that the lattice would have more than `most_cells`."""
        spacing = (searched.size * voxel_size.prod() / most_cells) ** (1 / searched.ndim)
        narrowest = max(voxel_size.min(), spacing / BUMP_SPACING if searched.size > most_cells else 0.0)
        return cls(searched, voxel_size, tuple(sorted({float(max(width, narrowest)) for width in widths})))

    @property
    def bases(self) -> list[np.ndarray]:
        sizes = zip(self.searched.shape, self.voxel_size, strict=True)
        return [bump_basis(length, self.widths[0] / size) for length, size in sizes]

    def profiles(self, axis: int, centres: np.ndarray, width: float) -> np.ndarray:
        """(centres, voxels): a blob's factor along one axis, for centres given as indices."""
        spread = max(width / self.voxel_size[axis], 1.0) / FWHM_PER_SD
        heights = np.exp(-(((np.arange(self.searched.shape[axis]) - centres[:, None]) / spread) ** 2) / 2)
        return np.where(heights >= _FAINTEST, heights, 0.0)

    def holds(self, centres: Sequence[np.ndarray]) -> np.ndarray:
        """Whether each combination of these centres lies on a searched voxel."""
        sizes = zip(centres, self.searched.shape, strict=True)
        return self.searched[np.ix_(*(np.clip(np.rint(at), 0, size - 1).astype(int) for at, size in sizes))]


class BlobFinder:
    """A `Finder` of blobs. `cells` is (*bumps, coordinates): the scans on the lattice's bases."""

    def __init__(self, cells: np.ndarray, lattice: Lattice, people: float) -> None:
        self.cells, self.lattice, self.people = cells, lattice, people
        # From a factor over voxels to the sum of bumps that is nearest to it.
        self.to_bumps = [np.linalg.pinv(basis, rcond=1e-3).T for basis in lattice.bases]
        loads, places = [], []
        for width in lattice.widths:
            centres = self._centres(width)
            inside = lattice.holds(centres)
            narrowest = width == lattice.widths[0]
            loads.append((cells if narrowest else self._loads(centres, width))[inside])
            places.append(np.column_stack([_grid(centres)[inside], np.full(inside.sum(), width)]))
        self.loads, self.places = np.concatenate(loads), np.concatenate(places)
        self.log_prior = -float(np.log(max(len(self.loads), 1)))
        self.weigh(np.ones(cells.shape[-1]))

    def weigh(self, weights: np.ndarray) -> None:
        self.weights = weights.astype(np.float32)
        self.squares = self._squares(self.loads)

    def score(self, candidate: Candidate) -> np.ndarray:
        profiles = [factor[None] for factor in candidate.factors]
        return (self._project(profiles).ravel() * self.weights).astype(np.float64)

    def strongest(self, residuals: np.ndarray, rival: float) -> np.ndarray:
        explained = self._explained(self.loads, self.squares, residuals).max(axis=-1, initial=0.0)
        return log_bayes_factor(explained.astype(np.float64), self.people) + self.log_prior

    def propose(self, residual: np.ndarray) -> Candidate | None:
        if not len(self.loads):
            return None
        explained = self._explained(self.loads, self.squares, residual)
        *centre, width = self.places[explained.argmax()]
        evidence = float(log_bayes_factor(float(explained.max()), self.people)) + self.log_prior
        return Candidate(self._factors(np.array(centre), width), evidence, self.log_prior)

    def refine(self, candidate: Candidate, residual: np.ndarray) -> Candidate:
        """Weigh the blobs of every width around it by their evidence, and take their mean place and width."""
        sign = np.sign(self.score(candidate) @ residual)
        steps = np.maximum(BUMP_SPACING * self.lattice.widths[0] / self.lattice.voxel_size, 1.0)
        near = [
            factor.argmax() + step * _NEARBY for factor, step in zip(candidate.factors, steps, strict=True)
        ]
        centres = [
            at[(at >= 0) & (at <= len(factor) - 1)]
            for at, factor in zip(near, candidate.factors, strict=True)
        ]
        inside = self.lattice.holds(centres)
        inside |= not inside.any()
        places, evidences = [], []
        for width in self.lattice.widths:
            loads = self._loads(centres, width)[inside]
            explained = self._explained(loads, self._squares(loads), residual)
            same_way = sign * (loads @ (residual * self.weights)) > 0
            fit = log_bayes_factor(explained.astype(np.float64) * same_way, self.people)
            evidences.append(fit)
            places.append(np.column_stack([_grid(centres)[inside], np.full(len(loads), width)]))
        shares, likely = _likeliest(np.concatenate(evidences))
        at, widths = np.concatenate(places)[likely, :-1], np.concatenate(places)[likely, -1]
        radii = _REACH * np.maximum(widths[:, None] / self.lattice.voxel_size, 1.0)
        probabilities = tuple(
            np.minimum(shares @ (np.abs(np.arange(size) - at[:, [axis]]) <= radii[:, [axis]]), 1.0)
            for axis, size in enumerate(self.lattice.searched.shape)
        )
        factors = self._factors(shares @ at, float(shares @ widths))
        spheres = np.column_stack([shares, at, radii])
        return Candidate(factors, candidate.evidence, self.log_prior, probabilities, spheres)

    def describe(self, candidate: Candidate, residual: np.ndarray) -> Candidate:
        return candidate

    def confine(self, taken: list[Candidate]) -> bool:
        return True  # a blob is small already

    def _centres(self, width: float) -> list[np.ndarray]:
        sizes = zip(self.lattice.searched.shape, self.lattice.voxel_size, strict=True)
        if width == self.lattice.widths[0]:
            return [bump_centres(length, width / size) for length, size in sizes]
        return [bump_centres(length, width / size, _SPACING) for length, size in sizes]

    def _factors(self, centre: np.ndarray, width: float) -> tuple[np.ndarray, ...]:
        inside = np.clip(centre, 0, np.array(self.lattice.searched.shape) - 1)
        return tuple(self.lattice.profiles(axis, inside[[axis]], width)[0] for axis in range(len(centre)))

    def _loads(self, centres: Sequence[np.ndarray], width: float) -> np.ndarray:
        return self._project([self.lattice.profiles(axis, at, width) for axis, at in enumerate(centres)])

    def _project(self, profiles: Sequence[np.ndarray]) -> np.ndarray:
        """The scores of every combination of the profiles, from the part of the lattice that they reach."""
        sums = [
            (rows @ inverse).astype(np.float32) for rows, inverse in zip(profiles, self.to_bumps, strict=True)
        ]
        reached = [np.flatnonzero(np.abs(each).max(axis=0) >= 0.02 * np.abs(each).max()) for each in sums]
        box = tuple(slice(each[0], each[-1] + 1) for each in reached)
        return transform_modes(self.cells[box], [each[:, part] for each, part in zip(sums, box, strict=True)])

    def _squares(self, loads: np.ndarray) -> np.ndarray:
        squares = np.einsum("bm,bm,m->b", loads, loads, self.weights**2)
        # What the covariates leave of a load that they explain is rounding error.
        return np.maximum(squares, np.float32(1e-30) + np.float32(1e-8) * squares.max(initial=0.0))

    def _explained(self, loads: np.ndarray, squares: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        return np.minimum(((residuals * self.weights) @ loads.T) ** 2 / squares, 1.0)


def _grid(centres: Sequence[np.ndarray]) -> np.ndarray:
    return np.stack(np.meshgrid(*centres, indexing="ij"), axis=-1)


def _likeliest(evidences: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The posterior shares of the few that hold nearly all the evidence, and their indices."""
    order = np.argsort(-evidences, kind="stable")
    shares = np.exp(evidences[order] - evidences[order[0]])
    count = min(int(np.searchsorted(np.cumsum(shares), _KEPT_EVIDENCE * shares.sum())) + 1, _MOST_SPHERES)
    return shares[:count] / shares[:count].sum(), order[:count]
