"""A regression on the training subjects, and its inner folds."""

from dataclasses import dataclass

import numpy as np

from surfimaging.pathway import Pathway, nonzeros
from surfimaging.solvers.data.design import Design, Fold
from surfimaging.solvers.data.passes import combine, correlate
from surfimaging.solvers.lazy import lazy
from surfimaging.solvers.symmetry import is_symmetric, symmetrised


@dataclass(frozen=True, eq=False)
class Problem:
    """`target`, `covariates` and `groups` have a row for each of the design's `columns`."""

    design: Design
    variances: np.ndarray  # of the features
    columns: np.ndarray
    target: np.ndarray  # free of the covariates, with unit variance
    covariates: np.ndarray  # the intercept and the confounds
    groups: np.ndarray  # 0, 1, 2, ...: a subject of its own where there are no groups

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Put the subjects' rows at their columns of the design, with zeros between."""
        spread = np.zeros((self.design.n_columns, *values.shape[1:]), values.dtype)
        spread[self.columns] = values
        return spread

    def fold(self, held_out: np.ndarray) -> Fold:
        return Fold.of(self.spread(~held_out), self.spread(held_out), self.spread(self.covariates))

    @lazy
    def everyone(self) -> Fold:
        return self.fold(np.zeros(len(self.columns), bool))

    def assign_folds(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Each subject's fold: whole groups, in random order, each join the fold that is smallest so far."""
        sizes = np.bincount(self.groups)
        order = random.permutation(len(sizes))
        fold_of_group = np.empty(len(sizes), np.int64)
        if len(sizes) == len(self.groups):  # the same assignment, without the loop
            fold_of_group[order] = np.arange(len(sizes)) % count
            return fold_of_group[self.groups]
        filled = [0] * min(count, len(sizes))
        for group, size in zip(order.tolist(), sizes[order].tolist(), strict=True):
            fold_of_group[group] = smallest = filled.index(min(filled))
            filled[smallest] += size
        return fold_of_group[self.groups]

    def folds(self, assignment: np.ndarray) -> list[Fold]:
        return [self.fold(assignment == index) for index in range(assignment.max() + 1)]

    def scores(self, weights: np.ndarray) -> np.ndarray:
        """⟨X, W⟩ free of the covariates for each of several W: (maps, subjects)."""
        raw = combine(self.design, weights.reshape(len(weights), -1))
        return self.everyone.project(raw)[:, self.columns]

    def raw_scores(self, pathways: list[Pathway]) -> np.ndarray:
        """⟨X, pathway⟩ at every column of the design: (pathways, columns)."""
        scores = np.empty((len(pathways), self.design.n_columns))
        for row, pathway in zip(scores, pathways, strict=True):
            features, weights = nonzeros(pathway.factors)
            row[:] = combine(self.mirrored, pathway.scale * weights[None], features)[0]
        return scores

    def pathway_scores(self, pathways: list[Pathway]) -> np.ndarray:
        """⟨X, pathway⟩ free of the covariates: (pathways, subjects)."""
        return self.everyone.project(self.raw_scores(pathways))[:, self.columns]

    @lazy
    def covariances(self) -> np.ndarray:
        """Of each feature with the target, in the design's shape."""
        weighted = self.spread(self.target / len(self.target))
        return correlate(self.design, weighted[None]).reshape(self.design.modes)

    @lazy
    def symmetric(self) -> bool:
        """Whether swapping the first two modes leaves the scans as they are, as in connectomes."""
        return is_symmetric(self.variances.reshape(self.design.modes)) and is_symmetric(self.covariances)

    def share_edges(self, weights: np.ndarray) -> np.ndarray:
        """For symmetric scans, give each edge's weight to its two entries in equal parts."""
        return symmetrised(weights) if self.symmetric else weights

    @lazy
    def distinct(self) -> Design:
        """The design with each edge of a symmetric matrix once."""
        if not self.symmetric:
            return self.design
        scale = self.design.scale.reshape(self.design.modes).copy()
        scale[np.tri(len(scale), k=-1, dtype=bool)] = 0
        return self.design._replace(scale=scale.ravel())

    @lazy
    def mirrored(self) -> Design:
        """The design with both entries of an edge read from one place, which halves what the caches hold."""
        if not self.symmetric:
            return self.design
        rows = self.design.rows.reshape(self.design.modes)
        return self.design._replace(rows=np.minimum(rows, rows.swapaxes(0, 1)).ravel())
