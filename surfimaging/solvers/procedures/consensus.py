"""A few sparse pathways that stand for the mean of the fold models.

The folds find the same pathway many times, each time a little differently. Sparse rank-one terms fitted to
the mean of their weights merge these near-duplicates, and keep most of what averaging gains.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr
from scipy.optimize import nnls

from surfimaging.pathway import Pathway, nonzeros
from surfimaging.solvers.data.problem import Problem
from surfimaging.solvers.lazy import lazy

_SWEEPS = 2
_NEGLIGIBLE = 1e-12  # share of the weights' sum of squares
_CLIFF = 6.0  # ratio of the sums of squares of two terms in a row
_RIPPLE = 0.1  # a factor may rise again by this share of its peak within one lobe


@dataclass(frozen=True)
class Brevity:
    """What is cut to keep the pathways few and sparse."""

    threshold: float  # entries below this share of their factor's largest
    tolerance: float  # further terms, once the scores lack only this share of their variance
    cliff_tolerance: float  # likewise, where the next term is far fainter than the last
    max_pathways: int
    blobs: bool = False  # all but the main lobe of each factor


def contract_others(tensor: np.ndarray, factors: list[np.ndarray], mode: int) -> np.ndarray:
    """The vector left when every other mode is contracted with its factor."""
    for factor in reversed(factors[mode + 1 :]):
        tensor = tensor.reshape(-1, len(factor)) @ factor
    for factor in factors[:mode]:
        tensor = factor @ tensor.reshape(len(factor), -1)
    return tensor.flatten()


class _Approximation:
    """Sparse rank-one terms, and the `rest` of the weights that they leave.

    In a symmetric tensor a term stands for u∘v + v∘u, and `rest` holds each edge's summed weight twice.
    """

    def __init__(self, weights: np.ndarray, usable: np.ndarray, symmetric: bool, brevity: Brevity) -> None:
        self.usable, self.symmetric, self.brevity = usable.ravel(), symmetric, brevity
        self.rest = np.ascontiguousarray(
            (weights + weights.swapaxes(0, 1) if symmetric else weights) * usable
        )
        self.terms: list[list[np.ndarray]] = []

    def add_terms(self) -> None:
        """Fit one term after another to what is left."""
        floor = _NEGLIGIBLE * np.vdot(self.rest, self.rest)
        while len(self.terms) < self.brevity.max_pathways and np.vdot(self.rest, self.rest) > floor:
            self.terms.append(self._start())
            self._fit(self.terms[-1], _SWEEPS)

    def _start(self) -> list[np.ndarray]:
        """The index of each mode that holds most of what is left."""
        factors, rest = [np.zeros(size) for size in self.rest.shape], self.rest
        for factor in factors:
            rows = rest.reshape(len(factor), -1)
            index = np.vecdot(rows, rows).argmax()
            factor[index], rest = 1.0, rows[index]
        return factors

    def _add_to_rest(self, factors: list[np.ndarray], sign: float) -> None:
        (places, values), rest = nonzeros(factors), self.rest.ravel()
        values = sign * values * self.usable[places]
        rest[places] += values
        if self.symmetric:
            rest[self._mirrors[places]] += values

    @lazy
    def _mirrors(self) -> np.ndarray:
        return np.arange(self.rest.size).reshape(self.rest.shape).swapaxes(0, 1).ravel()

    def backfit(self) -> None:
        """Refit each term to what all the others leave."""
        for factors in self.terms:
            self._add_to_rest(factors, 1.0)
            self._fit(factors, 1)

    def _fit(self, factors: list[np.ndarray], sweeps: int) -> None:
        for mode in list(reversed(range(len(factors)))) * sweeps:
            factor = self._least_squares(factors, mode)
            if self.brevity.blobs:
                factor = main_lobe(factor)
            sizes = np.abs(factor)
            largest = sizes.max()
            if largest > 0:
                # A vector is of rank one already, so cutting it would only split it in two.
                factor[sizes < self.brevity.threshold * largest * (len(factors) > 1)] = 0.0
                factors[mode] = factor
        self._add_to_rest(factors, -1.0)

    def _least_squares(self, factors: list[np.ndarray], mode: int) -> np.ndarray:
        factor = contract_others(self.rest, factors, mode)
        for other in factors[:mode] + factors[mode + 1 :]:
            factor = factor / (other @ other)
        if not self.symmetric:
            return factor
        if mode < 2:
            partner = factors[1 - mode]
            return factor - partner * (partner @ factor / (2 * partner @ partner))
        rows, columns = factors[:2]
        return factor / (1 + (rows @ columns) ** 2 / ((rows @ rows) * (columns @ columns)))


def summarise(problem: Problem, weights: np.ndarray, brevity: Brevity) -> list[Pathway]:
    """The fewest sparse pathways that predict like `weights`, in order of their scores' variance."""
    active = _active_indices(weights, problem.symmetric, brevity.blobs)
    box = np.ix_(*active)
    usable = problem.design.scale.reshape(weights.shape)[box] != 0
    approximation = _Approximation(weights[box], usable, problem.symmetric, brevity)
    approximation.add_terms()
    approximation.backfit()
    if not approximation.terms:
        return []
    strengths = np.array([math.prod(factor @ factor for factor in term) for term in approximation.terms])
    order = np.argsort(-strengths, kind="stable")
    pathways = [_embed(approximation.terms[index], active, weights.shape) for index in order]
    at_cliff = strengths[order] > _CLIFF * np.append(strengths[order][1:], 0.0)
    scores, goal = problem.pathway_scores(pathways), problem.scores(weights[None])[0]
    # The QR factors give what the first terms leave of the goal, for every number of terms at once.
    (triangle,) = qr(np.column_stack([*scores, goal]), mode="r")
    explained = np.cumsum(triangle[: len(scores), -1] ** 2)
    allowed = np.where(at_cliff, brevity.cliff_tolerance, brevity.tolerance)[: len(explained)]
    enough = np.flatnonzero(explained >= (1 - allowed) * (goal @ goal))
    count = enough[0] + 1 if enough.size else len(scores)
    multiples = nnls(scores[:count].T, goal, maxiter=100 * count)[0]
    # The refitted multiples make up for what was cut, but also follow the training subjects' noise.
    kept = (1 + multiples) / 2
    order = np.argsort(-kept * scores[:count].std(axis=1), kind="stable")
    return [pathways[index].scaled(kept[index]) for index in order]


def main_lobe(factor: np.ndarray) -> np.ndarray:
    """The factor around its largest entry, as far as it keeps falling towards zero; zero elsewhere."""
    peak = int(np.abs(factor).argmax())
    heights = factor * np.sign(factor[peak])
    lobe = np.zeros_like(factor)
    for direction in (-1, 1):
        index, lowest = peak, heights[peak]
        while 0 <= index < len(factor) and 0 < heights[index] <= lowest + _RIPPLE * heights[peak]:
            lobe[index], lowest = factor[index], min(lowest, heights[index])
            index += direction
    return lobe


def _active_indices(weights: np.ndarray, symmetric: bool, contiguous: bool) -> list[np.ndarray]:
    nonzero = weights != 0
    if symmetric:
        nonzero = nonzero | nonzero.swapaxes(0, 1)
    axes = range(weights.ndim)
    used = [np.flatnonzero(nonzero.any(axis=tuple(a for a in axes if a != mode))) for mode in axes]
    # Lobes end at gaps, so the gaps stay.
    return [np.arange(each[0], each[-1] + 1) if contiguous and each.size else each for each in used]


def _embed(factors: list[np.ndarray], active: list[np.ndarray], modes: tuple[int, ...]) -> Pathway:
    whole = [np.zeros(size) for size in modes]
    for target, indices, factor in zip(whole, active, factors, strict=True):
        target[indices] = factor
    return Pathway.of(whole)
