"""From a pathway's factors to its edges, its map and its regions."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import pandas as pd

from surfimaging.atlas.anatomy import OTHER_TISSUE, REGIONS, UNKNOWN
from surfimaging.atlas.labels import anatomy_grid
from surfimaging.atlas.space import ConnectomeSpace, Space, VolumeSpace

Term = tuple[float, Sequence[np.ndarray]]  # a pathway's scale and factors

_STRUCTURES = {0: UNKNOWN, **REGIONS, **OTHER_TISSUE}
_REGION_COLUMNS = ["pathway", "region", "weight", "stability", "label", "share"]
_EDGE_COLUMNS = ["pathway", "region_a", "region_b", "weight", "stability", "label_a", "label_b"]


def pathway_weights(space: Space, term: Term, mask: np.ndarray) -> np.ndarray:
    """The pathway as a dense array, zero outside the mask. Both entries of an edge hold its summed weight."""
    scale, factors = term
    weights = reduce(np.multiply.outer, factors[1:], scale * np.asarray(factors[0], dtype=np.float64))
    if isinstance(space, ConnectomeSpace):
        weights = weights + weights.swapaxes(0, 1)
        weights[np.diag_indices(len(weights))] = 0
    return np.where(mask, weights, 0.0)


def oriented_factors(factors: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The same product with each factor's largest entry positive, but for the second: it takes the sign."""
    signs = np.array([-1.0 if -factor.min() > factor.max() else 1.0 for factor in factors])
    signs[1] *= signs.prod()
    return [sign * factor + 0.0 for sign, factor in zip(signs, factors, strict=True)]


def region_table(
    space: Space, terms: Sequence[Term], mask: np.ndarray, selections: np.ndarray
) -> pd.DataFrame:
    """One row for each pathway and region that holds some of its weight, the heaviest first.

    `weight` is the sum over the region's edges or voxels, and `share` their part of the pathway's absolute
    weight. `stability` is how often the half-sample models in `selections` select those edges or voxels,
    averaged by absolute weight. Volumes outside MNI space have no regions.
    """
    frequency = _frequency(space, selections)
    if isinstance(space, ConnectomeSpace):
        columns = [*_REGION_COLUMNS, "set", "factor_a", "factor_b", "row"]
        tables = [_connectome_regions(space, term, mask, frequency) for term in terms]
    else:
        columns = [*_REGION_COLUMNS, "volume_ml", "peak_x", "peak_y", "peak_z"]
        tables = _volume_regions(space, terms, mask, frequency) if space.in_mni else []
    return _stack(tables, columns, selections)


def named_regions(regions: pd.DataFrame, space: Space) -> tuple[pd.DataFrame, float]:
    """One pathway's rows that name a structure, and its share of weight in fluid or outside the brain."""
    if isinstance(space, ConnectomeSpace):  # a user's own atlas may call a region "Unknown"
        return regions, 0.0
    outside = regions["region"] == UNKNOWN.name
    return regions[~outside], float(regions["share"][outside].sum())


def edge_table(
    space: ConnectomeSpace, terms: Sequence[Term], mask: np.ndarray, selections: np.ndarray
) -> pd.DataFrame:
    """One row for each pathway, edge and view with any weight, the heaviest first. Rows count from 1."""
    frequency = _frequency(space, selections)
    names, labels = np.array(space.atlas.names, dtype=object), np.array(space.atlas.labels, dtype=object)
    tables = []
    for term in terms:
        weights = pathway_weights(space, term, mask)
        entries = np.argwhere(weights)
        index = tuple(entries[entries[:, 0] < entries[:, 1]].T)
        table = pd.DataFrame({"weight": weights[index], "stability": frequency[index]})
        for end, rows in zip("ab", index, strict=False):
            table[f"region_{end}"], table[f"label_{end}"] = names[rows], labels[rows]
            table[f"row_{end}"] = rows + 1
        if space.views:
            table["view"] = np.array(space.views, dtype=object)[index[2]]
        tables.append(table)
    return _stack(tables, [*_EDGE_COLUMNS, *(["view"] if space.views else []), "row_a", "row_b"], selections)


def _frequency(space: Space, selections: np.ndarray) -> np.ndarray:
    if isinstance(space, ConnectomeSpace):
        selections = selections | selections.swapaxes(1, 2)
    return selections.sum(axis=0, dtype=np.int32) / max(len(selections), 1)


def _stack(tables: list[pd.DataFrame], columns: list[str], selections: np.ndarray) -> pd.DataFrame:
    if not len(selections):
        columns = [column for column in columns if column != "stability"]
    size = "share" if "share" in columns else "weight"
    ordered = [
        table.sort_values(size, key=abs, ascending=False, kind="stable").assign(pathway=number)[columns]
        for number, table in enumerate(tables, start=1)
        if len(table)
    ]
    return pd.concat(ordered, ignore_index=True) if ordered else pd.DataFrame(columns=columns)


def _summarise(owners: np.ndarray, weights: np.ndarray, frequency: np.ndarray) -> pd.DataFrame:
    """Pool the nonzero entries by the region that owns each, which becomes the index."""
    size = np.abs(weights)
    sums = pd.DataFrame({"net": weights, "size": size, "selected": size * frequency}).groupby(owners).sum()
    return pd.DataFrame(
        {
            "weight": sums["net"],
            "stability": sums["selected"] / sums["size"],
            "share": sums["size"] / size.sum(),
        }
    )


def _connectome_regions(
    space: ConnectomeSpace, term: Term, mask: np.ndarray, frequency: np.ndarray
) -> pd.DataFrame:
    weights = pathway_weights(space, term, mask)
    index = np.nonzero(weights)
    table = _summarise(index[0], weights[index], frequency[index])
    rows = table.index.to_numpy()
    first, second = (factor[rows] for factor in oriented_factors(term[1])[:2])
    return table.assign(
        region=[space.atlas.names[row] for row in rows],
        label=[space.atlas.labels[row] for row in rows],
        set=np.where(second == 0, "A", np.where(first == 0, "B", "A and B")),
        factor_a=first,
        factor_b=second,
        row=rows + 1,
    )


def _volume_regions(
    space: VolumeSpace, terms: Sequence[Term], mask: np.ndarray, frequency: np.ndarray
) -> list[pd.DataFrame]:
    anatomy = anatomy_grid(space.shape, space.affine)
    tables = []
    for term in terms:
        weights = pathway_weights(space, term, mask)
        index = np.nonzero(weights)
        table = _summarise(anatomy[index], weights[index], frequency[index])
        by_region = pd.Series(np.abs(weights[index])).groupby(anatomy[index])
        peaks = np.column_stack(index)[by_region.idxmax().to_numpy(dtype=int)]
        table[["peak_x", "peak_y", "peak_z"]] = space.to_world(peaks).round(1)
        table["volume_ml"] = by_region.size() * space.voxel_size.prod() / 1000
        table["region"] = [_STRUCTURES[id_].name for id_ in table.index]
        table["label"] = [_STRUCTURES[id_].label for id_ in table.index]
        tables.append(table)
    return tables
