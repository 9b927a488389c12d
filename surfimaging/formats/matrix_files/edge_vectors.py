"""A triangle of a matrix as one vector. Nothing in a file says which triangle, so the user does."""

import math

import numpy as np

from surfimaging.errors import InputError
from surfimaging.formats.interface import EdgeOrder
from surfimaging.formats.limits import MAX_REGIONS, require_within

FEWEST_EDGES = 10


def side_of(n_values: int) -> int | None:
    """The number of regions that have this many edges."""
    side = (1 + math.isqrt(1 + 8 * max(n_values, 0))) // 2
    return side if n_values >= FEWEST_EDGES and math.comb(side, 2) == n_values else None


def edge_places(n_values: int, order: EdgeOrder | None, source: str) -> np.ndarray:
    """For each entry of the matrix, its place in the vector; 0 for a diagonal that the vector lacks."""
    side = side_of(n_values) or 0
    require_within(MAX_REGIONS + 1, side, "regions", source)
    if order is None:
        raise InputError(
            f"{source} holds edge vectors: {n_values:,} values are one triangle of {side} regions, or of "
            f"{side - 1} with the diagonal. Say which under [connectomes]: "
            "edge_order = \"upper\" for numpy.triu_indices, squareform, or MATLAB's and R's lower triangle; "
            "edge_order = \"lower\" for numpy.tril_indices, nilearn, or MATLAB's and R's upper triangle. "
            'With the diagonal, "upper-diagonal" or "lower-diagonal".'
        )
    diagonal = order.endswith("diagonal")
    places = np.zeros((side - diagonal,) * 2, np.int32)
    if order.startswith("upper"):
        places[np.triu_indices(len(places), 1 - diagonal)] = np.arange(n_values)
    else:
        places[np.tril_indices(len(places), diagonal - 1)] = np.arange(n_values)
    return np.maximum(places, places.T)
