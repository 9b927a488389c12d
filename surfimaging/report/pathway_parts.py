"""The part of the results that belongs to one pathway, or with `None` to the whole model."""

import numpy as np
import pandas as pd

from surfimaging.atlas.pathways import pathway_weights
from surfimaging.errors import InputError
from surfimaging.results import CorePathwayResult, PathwayResult, Results


def pathway_of(results: Results, number: int) -> PathwayResult:
    for pathway in results.pathways:
        if pathway.number == number:
            return pathway
    count = len(results.pathways)
    known = f"its pathways are numbered 1 to {count}" if count else "it found none"
    raise InputError(f"The model has no pathway {number!r}: {known}.")


def weights_of(results: Results, number: int | None) -> np.ndarray:
    if number is None:
        return np.where(results.mask, results.weights, 0.0)
    pathway = pathway_of(results, number)
    return pathway_weights(results.space, (pathway.scale, pathway.factors), results.mask)


def searched(results: Results) -> np.ndarray:
    """The edges or voxels where core pathways were searched for."""
    return results.mask if results.core_mask is None else results.core_mask


def region_sets(core: CorePathwayResult) -> list[np.ndarray]:
    """The rows at each end of a connectome pathway: the smaller set first, and in each the surest first."""
    chances, sets = (
        region_chances(core).round(2),
        [heaviest(each, len(each)) for each in core.pathway.factors[:2]],
    )
    return sorted((rows[np.argsort(-chances[rows], kind="stable")] for rows in sets), key=len)


def region_chances(core: CorePathwayResult) -> np.ndarray:
    return np.minimum(core.pathway.probabilities[0] + core.pathway.probabilities[1], 1.0)


def pattern_of(results: Results) -> np.ndarray:
    return (results.pattern if results.ensemble_pattern is None else results.ensemble_pattern) * results.mask


def rows_of(table: pd.DataFrame, number: int) -> pd.DataFrame:
    return table[table["pathway"] == number]


def edge_matrix(weights: np.ndarray) -> np.ndarray:
    """(regions, regions): absolute weight over the views, so that none cancels, with the sign of the sum."""
    views = np.atleast_3d(weights)
    return np.copysign(np.abs(views).sum(axis=2), views.sum(axis=2))


def count_edges(weights: np.ndarray) -> int:
    """The edges with weight in any view."""
    return int(np.atleast_3d(weights).any(axis=2).sum()) // 2


def region_sizes(weights: np.ndarray) -> np.ndarray:
    """The absolute weight of each region's edges."""
    return np.abs(np.atleast_3d(weights)).sum(axis=(1, 2))


def heaviest(values: np.ndarray, count: int) -> np.ndarray:
    """Indices of up to `count` nonzero entries of a vector, largest in magnitude first."""
    order = np.argsort(-np.abs(values), kind="stable")[:count]
    return order[values[order] != 0]


def heaviest_edges(matrix: np.ndarray, count: int) -> np.ndarray:
    """(edges, 2) rows of the heaviest edges, lightest first so that the heavy ones are drawn on top."""
    pairs = np.argwhere(np.triu(matrix, 1))
    return pairs[heaviest(matrix[tuple(pairs.T)], count)[::-1]]
