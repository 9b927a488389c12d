"""From a pathway's factors to its edges, its map and its regions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from surfimaging.atlas.anatomy import UNKNOWN
from surfimaging.atlas.labels import LabelVolume
from surfimaging.atlas.space import ConnectomeSpace, Space, VolumeSpace
from surfimaging.pathway import CorePathway

Term = tuple[float, Sequence[np.ndarray]]  # a pathway's scale and factors


@dataclass(frozen=True, eq=False)
class _Block:
    """A pathway's weights on the indices that its factors use, which are few beside the whole tensor."""

    indices: list[np.ndarray]  # of each mode
    weights: np.ndarray

    @classmethod
    def of(cls, space: Space, term: Term, mask: np.ndarray) -> "_Block":
        scale, factors = term
        indices = [np.flatnonzero(factor) for factor in factors]
        if isinstance(space, ConnectomeSpace):
            indices[0] = indices[1] = np.union1d(*indices[:2])
        used = [np.asarray(factor, np.float64)[index] for factor, index in zip(factors, indices, strict=True)]
        weights = reduce(np.multiply.outer, used[1:], scale * used[0])
        if isinstance(space, ConnectomeSpace):
            weights = weights + weights.swapaxes(0, 1)
            weights[np.diag_indices(len(weights))] = 0
        return cls(indices, np.where(mask[np.ix_(*indices)], weights, 0.0))

    def pick(self, tensor: np.ndarray) -> np.ndarray:
        """The entries of a whole tensor where the pathway has weight."""
        return tensor[np.ix_(*self.indices)][self.weights != 0]

    def entries(self, which: np.ndarray | slice = slice(None)) -> tuple[np.ndarray, ...]:
        """Where those entries lie in the whole tensor."""
        inner = np.unravel_index(np.flatnonzero(self.weights != 0)[which], self.weights.shape)
        return tuple(index[at] for index, at in zip(self.indices, inner, strict=True))

    @property
    def nonzero(self) -> np.ndarray:
        return self.weights[self.weights != 0]


def pathway_weights(space: Space, term: Term, mask: np.ndarray) -> np.ndarray:
    """The pathway as a dense array, zero outside the mask. Both entries of an edge hold its summed weight."""
    block, weights = _Block.of(space, term, mask), np.zeros(mask.shape)
    weights[np.ix_(*block.indices)] = block.weights
    return weights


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
    averaged by absolute weight. Volumes that no label volume names have no regions.
    """
    frequency, tables = _frequency(space, selections), []
    for block, owners, table in _regions(space, terms, mask):
        selected = np.bincount(owners, np.abs(block.nonzero) * block.pick(frequency))
        tables.append(table.assign(stability=selected[table.index] / table["size"]))
    return _stack(tables, _region_columns(space, ["stability"] if len(selections) else []))


def core_region_table(space: Space, pathways: Sequence[CorePathway], mask: np.ndarray) -> pd.DataFrame:
    """The rows of `region_table`, with the chance that the region belongs to the pathway.

    In a volume, that is the chance of the region's likeliest voxel among those with weight.
    """
    terms, tables = [(pathway.scale, pathway.factors) for pathway in pathways], []
    for pathway, (block, owners, table) in zip(pathways, _regions(space, terms, mask), strict=False):
        if isinstance(space, ConnectomeSpace):  # a region is in one of the two sets at most
            chances = np.minimum(pathway.probabilities[0] + pathway.probabilities[1], 1.0)
        else:
            chances = _largest(owners, block.pick(pathway.probability_map()))
        tables.append(table.assign(probability=chances[table.index], focal=pathway.focal))
    return _stack(tables, [*_region_columns(space, ["probability"]), "focal"])


def named_regions(regions: pd.DataFrame, space: Space) -> tuple[pd.DataFrame, float]:
    """One pathway's rows that name a structure, and its share of weight where the label volume has none."""
    if isinstance(space, ConnectomeSpace):  # a user's own atlas may call a region "Unknown"
        return regions, 0.0
    outside = regions["region"] == UNKNOWN.name
    return regions[~outside], float(regions["share"][outside].sum())


def edge_table(
    space: ConnectomeSpace, terms: Sequence[Term], mask: np.ndarray, selections: np.ndarray
) -> pd.DataFrame:
    """One row for each pathway, edge and view with any weight, the heaviest first. Rows count from 1."""
    frequency = _frequency(space, selections)
    tables = [_edges(space, term, mask, stability=frequency) for term in terms]
    return _stack(tables, _edge_columns(space, ["stability"] if len(selections) else []))


def core_edge_table(
    space: ConnectomeSpace, pathways: Sequence[CorePathway], mask: np.ndarray
) -> pd.DataFrame:
    """The rows of `edge_table`, with the chance that the edge belongs to the pathway."""
    tables = [
        _edges(space, (p.scale, p.factors), mask, probability=p.probability_map(True)).assign(focal=p.focal)
        for p in pathways
    ]
    return _stack(tables, [*_edge_columns(space, ["probability"]), "focal"])


def _region_columns(space: Space, certainty: list[str]) -> list[str]:
    common = ["pathway", "region", "weight", *certainty, "label", "share"]
    if isinstance(space, ConnectomeSpace):
        return [*common, "set", "factor_a", "factor_b", "row"]
    return [*common, "volume_ml", "peak_x", "peak_y", "peak_z"]


def _edge_columns(space: ConnectomeSpace, certainty: list[str]) -> list[str]:
    view = ["view"] if space.views else []
    return [
        "pathway",
        "region_a",
        "region_b",
        "weight",
        *certainty,
        "label_a",
        "label_b",
        *view,
        "row_a",
        "row_b",
    ]


def _frequency(space: Space, selections: np.ndarray) -> np.ndarray:
    if isinstance(space, ConnectomeSpace):
        selections = selections | selections.swapaxes(1, 2)
    return selections.sum(axis=0, dtype=np.int32) / max(len(selections), 1)


def _stack(tables: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    size = "share" if "share" in columns else "weight"
    ordered = [
        table.sort_values(size, key=abs, ascending=False, kind="stable").assign(pathway=number)[columns]
        for number, table in enumerate(tables, start=1)
        if len(table)
    ]
    return pd.concat(ordered, ignore_index=True) if ordered else pd.DataFrame(columns=columns)


def _edges(space: ConnectomeSpace, term: Term, mask: np.ndarray, **measures: np.ndarray) -> pd.DataFrame:
    block = _Block.of(space, term, mask)
    upper = np.less(*block.entries()[:2])
    index = block.entries(upper)
    columns = {"weight": block.nonzero[upper], **{name: tensor[index] for name, tensor in measures.items()}}
    names, labels = pd.Series(space.atlas.names).array, pd.Series(space.atlas.labels).array
    for end, rows in zip("ab", index, strict=False):
        columns |= {f"region_{end}": names[rows], f"label_{end}": labels[rows], f"row_{end}": rows + 1}
    if space.views:
        columns["view"] = pd.Series(space.views).array[index[2]]
    return pd.DataFrame(columns)


def _regions(
    space: Space, terms: Sequence[Term], mask: np.ndarray
) -> Iterator[tuple[_Block, np.ndarray, pd.DataFrame]]:
    """For each term: its block, the region that owns each entry with weight, and a row for each region."""
    if isinstance(space, ConnectomeSpace):
        for term in terms:
            block = _Block.of(space, term, mask)
            owners = block.entries()[0]
            yield block, owners, _connectome_regions(space, term, _pooled(owners, block.nonzero))
    elif terms and (places := space.places):
        codes = places.on_grid(space.shape, space.affine)
        for term in terms:
            block = _Block.of(space, term, mask)
            owners = block.pick(codes).astype(np.intp)
            yield block, owners, _volume_regions(space, places, block, owners)


def _pooled(owners: np.ndarray, weights: np.ndarray) -> pd.DataFrame:
    """Pool the entries by the region that owns each, which becomes the index."""
    size = np.bincount(owners, np.abs(weights))
    table = pd.DataFrame(
        {"weight": np.bincount(owners, weights), "size": size, "share": size / (size.sum() or 1)}
    )
    return table[size > 0]


def _largest(owners: np.ndarray, values: np.ndarray) -> np.ndarray:
    largest = np.zeros(owners.max(initial=0) + 1)
    np.maximum.at(largest, owners, values)
    return largest


def _connectome_regions(space: ConnectomeSpace, term: Term, table: pd.DataFrame) -> pd.DataFrame:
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
    space: VolumeSpace, places: LabelVolume, block: _Block, owners: np.ndarray
) -> pd.DataFrame:
    weights = block.nonzero
    table, size = _pooled(owners, weights), np.abs(weights)
    tops = np.flatnonzero(size == _largest(owners, size)[owners])
    peaks = block.entries(tops[np.unique(owners[tops], return_index=True)[1]])
    x, y, z = space.to_world(np.column_stack(peaks)).round(1).T
    return table.assign(
        region=[places.names[code] for code in table.index],
        label=[places.labels[code] for code in table.index],
        volume_ml=np.bincount(owners)[table.index] * space.voxel_size.prod() / 1000,
        peak_x=x,
        peak_y=y,
        peak_z=z,
    )
