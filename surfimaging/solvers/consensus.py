"""A few sparse pathways that stand for the mean of the fold models.

The folds find the same pathway many times, each time a little differently. Sparse rank-one terms fitted to
the mean of their weights merge these near-duplicates, and keep most of what averaging gains.
"""

import numpy as np
from scipy.optimize import nnls

from surfimaging.solvers.problem import Problem
from surfimaging.solvers.terms import Pathway

_SWEEPS = 3
_NEGLIGIBLE = 1e-12  # share of the weights' sum of squares


def contract_others(tensor: np.ndarray, factors: list[np.ndarray], mode: int) -> np.ndarray:
    """The vector left when every other mode is contracted with its factor."""
    for factor in reversed(factors[mode + 1 :]):
        tensor = tensor.reshape(-1, len(factor)) @ factor
    for factor in factors[:mode]:
        tensor = factor @ tensor.reshape(len(factor), -1)
    return tensor.reshape(-1)


class _Approximation:
    """Sparse rank-one terms, and the `rest` of the weights that they leave.

    In a symmetric tensor a term stands for u∘v + v∘u, and `rest` holds each edge's summed weight twice.
    """

    def __init__(self, weights: np.ndarray, usable: np.ndarray, symmetric: bool, threshold: float) -> None:
        self.usable, self.symmetric, self.threshold = usable, symmetric, threshold
        self.rest = self._as_seen(weights)
        self.terms: list[list[np.ndarray]] = []

    def add_term(self) -> None:
        """Start from the index of each mode that holds most of what is left."""
        factors, energy = [], self.rest**2
        for size in self.rest.shape:
            index = energy.reshape(size, -1).sum(axis=1).argmax()
            factors.append((np.arange(size) == index).astype(float))
            energy = energy[index]
        self.terms.append(factors)
        self._fit(factors, _SWEEPS)

    def backfit(self) -> None:
        """Refit each term to what all the others leave."""
        for factors in self.terms:
            self.rest += self._as_seen(Pathway(1.0, tuple(factors)).dense())
            self._fit(factors, 1)

    def _fit(self, factors: list[np.ndarray], sweeps: int) -> None:
        for mode in list(reversed(range(len(factors)))) * sweeps:
            factor = self._least_squares(factors, mode)
            sizes = np.abs(factor)
            if sizes.any():
                factors[mode] = np.where(sizes >= self.threshold * sizes.max(), factor, 0.0)
        self.rest -= self._as_seen(Pathway(1.0, tuple(factors)).dense())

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

    def _as_seen(self, weights: np.ndarray) -> np.ndarray:
        return (weights + weights.swapaxes(0, 1) if self.symmetric else weights) * self.usable


def summarise(
    problem: Problem, weights: np.ndarray, threshold: float, max_pathways: int, fidelity: float
) -> list[Pathway]:
    """The fewest pathways whose scores explain the share `fidelity` of the variance of the scores of `weights`.

    Entries below `threshold` times their factor's largest are zero.
    """
    active = _active_indices(weights, problem.symmetric)
    box = np.ix_(*active)
    usable = (problem.design.scale.reshape(weights.shape)[box] != 0).astype(float)
    # A vector is of rank one already.
    approximation = _Approximation(weights[box], usable, problem.symmetric, threshold * (weights.ndim > 1))
    floor = _NEGLIGIBLE * np.vdot(approximation.rest, approximation.rest)
    while len(approximation.terms) < max_pathways and np.vdot(approximation.rest, approximation.rest) > floor:
        approximation.add_term()
    approximation.backfit()
    pathways = [_embed(factors, active, weights.shape) for factors in approximation.terms]
    if not pathways:
        return []
    scores, goal = problem.pathway_scores(pathways), problem.scores(weights[None])[0]
    for count in range(1, len(pathways) + 1):
        multiples, distance = nnls(scores[:count].T, goal, maxiter=100 * count)
        if distance**2 <= (1 - fidelity) * (goal @ goal):
            break
    return [pathway.scaled(by) for pathway, by in zip(pathways, multiples, strict=False) if by > 0]


def _active_indices(weights: np.ndarray, symmetric: bool) -> list[np.ndarray]:
    nonzero = weights != 0
    if symmetric:
        nonzero = nonzero | nonzero.swapaxes(0, 1)
    axes = range(weights.ndim)
    return [np.flatnonzero(nonzero.any(axis=tuple(a for a in axes if a != mode))) for mode in axes]


def _embed(factors: list[np.ndarray], active: list[np.ndarray], modes: tuple[int, ...]) -> Pathway:
    whole = [np.zeros(size) for size in modes]
    for target, indices, factor in zip(whole, active, factors, strict=True):
        target[indices] = factor
    return Pathway.of(whole)
