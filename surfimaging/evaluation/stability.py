"""Whether the same weights turn up in other people: the agreement of models fitted to halves."""

from collections.abc import Sequence

import numpy as np

from surfimaging.evaluation.packing import HalfSample
from surfimaging.pathway import Pathway, sum_of
from surfimaging.results import Stability

# Two pathways count as the same from this cosine between their weights.
SAME_PATHWAY_COSINE = 0.5


def edge_sums(weights: np.ndarray) -> np.ndarray:
    """Both entries of each edge hold the sum of the two."""
    return weights + weights.swapaxes(0, 1)


def selections_of(halves: Sequence[HalfSample], mask: np.ndarray, symmetric: bool) -> np.ndarray:
    """(half-samples, *modes): what each model selects."""
    selections = np.zeros((len(halves), *mask.shape), dtype=bool)
    for row, half in zip(selections, halves, strict=True):
        row[...] = (edge_sums(half.selected) if symmetric else half.selected) & mask
    return selections


def measure_stability(
    halves: Sequence[HalfSample], selections: np.ndarray, mask: np.ndarray, symmetric: bool
) -> Stability:
    """`halves` come in disjoint pairs. Only those are compared: sharing subjects would make models agree."""

    def weights(half: HalfSample) -> np.ndarray:
        dense = sum_of(half.pathways, mask.shape)
        return (edge_sums(dense) if symmetric else dense)[mask]

    firsts = range(0, len(halves), 2)
    correlations = [_correlation(weights(halves[first]), weights(halves[first + 1])) for first in firsts]
    overlaps = [_dice(selections[first], selections[first + 1]) for first in firsts]
    return Stability(
        n_half_samples=len(halves),
        frequency=selections.sum(axis=0, dtype=np.int32) / len(halves),
        split_half_correlation=float(np.mean(correlations)),
        split_half_dice=float(np.mean(overlaps)),
    )


def recurrence(pathway: Pathway, halves: Sequence[HalfSample], symmetric: bool) -> float:
    """The share of half-sample models that hold a pathway like this one, with the same sign."""
    return float(np.mean([closest(pathway, half.pathways, symmetric) is not None for half in halves]))


def closest(pathway: Pathway, others: Sequence[Pathway], symmetric: bool) -> int | None:
    """The place among `others` of the one most like this pathway, if any counts as the same."""
    likeness = cosines(pathway, others, symmetric) if others else np.zeros(1)
    return int(likeness.argmax()) if likeness.max() >= SAME_PATHWAY_COSINE else None


def cosines(pathway: Pathway, others: Sequence[Pathway], symmetric: bool) -> np.ndarray:
    """The cosine between one pathway's weights and each other's, from the factors. On edges, u∘v is v∘u."""
    one = pathway.factors
    many = [np.array(mode) for mode in zip(*(other.factors for other in others), strict=True)]
    lengths = np.sqrt(np.maximum(_inner(one, one, symmetric) * _inner(many, many, symmetric), 0))
    return _inner(one, many, symmetric) / np.where(lengths > 0, lengths, np.inf)


def _inner(first: Sequence[np.ndarray], second: Sequence[np.ndarray], symmetric: bool) -> np.ndarray:
    products = [np.vecdot(a, b) for a, b in zip(first, second, strict=True)]
    if symmetric:
        (u, v), (p, q) = first[:2], second[:2]
        crossed = np.vecdot(u, q) * np.vecdot(v, p) - 2 * np.vecdot(u * v, p * q)
        products[:2] = [products[0] * products[1] + crossed]
    return np.prod(products, axis=0)


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    if not first.size or np.ptp(first) == 0 or np.ptp(second) == 0:
        return 0.0
    return float(np.corrcoef(first, second)[0, 1])


def _dice(first: np.ndarray, second: np.ndarray) -> float:
    return float(2 * np.count_nonzero(first & second) / max(first.sum() + second.sum(), 1))
