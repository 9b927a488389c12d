"""The views of the scans that the dense part weighs. All but the tangent space are linear in the scans."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from surfimaging.learned.linear_model import TangentTerm
from surfimaging.learned.tangent import TangentSpace, blocks_of_view
from surfimaging.solvers.data.centring import Reader
from surfimaging.solvers.data.problem import Problem
from surfimaging.solvers.data.smoothing import bump_basis, transform_modes
from surfimaging.solvers.data.standardise import Standardised
from surfimaging.solvers.dense.features import DesignFeatures, FeatureMatrix

_MOST_LAYERS = 6  # of a connectome with more views than this, neighbouring ones share a weight
_SHORTEST_SMOOTHED_AXIS = 8
_WIDENING = 3  # from one smoothing width to the next
_MOST_SMOOTHED_VALUES = 2**28


@dataclass(frozen=True, eq=False)
class ScanView:
    """Features of the training subjects, and the way from their weights to a model of any scan."""

    features: FeatureMatrix
    express: Callable[[np.ndarray], np.ndarray | TangentTerm]  # an array applies to the standardised scans
    centre: np.ndarray | None = None  # of a tangent space's features, which its term does not subtract


def connectome_views(problem: Problem, scans: Standardised, z_scored: bool) -> Iterator[ScanView]:
    """For each layer of the connectome, its edges and its regions' strengths."""
    used = np.flatnonzero(problem.distinct.scale)
    layers = int(np.prod(problem.design.modes[2:]))
    sets = used % layers * min(layers, _MOST_LAYERS) // layers
    for chosen in (used[sets == number] for number in np.unique(sets)):
        edges = _entries(problem, scans, chosen, z_scored)
        yield edges
        rows, columns, layer = np.unravel_index(chosen, (*problem.design.modes[:2], layers))
        ends = np.concatenate([rows, columns]) * layers + np.tile(layer, 2)
        places = np.unique(ends, return_inverse=True)[1], np.tile(np.arange(len(chosen)), 2)
        yield _sums(edges, sparse.csc_array((np.ones(len(ends), np.float32), places)))


def array_views(problem: Problem, scans: Standardised, z_scored: bool, smooth: bool) -> Iterator[ScanView]:
    """The design's entries, their sum, such as a lesion's size, and if `smooth` ever wider bumps of them."""
    modes, chosen = problem.design.modes, np.flatnonzero(problem.design.scale)
    if not len(chosen):
        return
    entries = _entries(problem, scans, chosen, z_scored and not scans.bases)
    yield entries
    yield _sums(entries, sparse.csc_array(np.ones((1, len(chosen)), np.float32)))
    if (
        not smooth
        or len(modes) < 2
        or problem.design.rows.size * problem.design.n_columns > _MOST_SMOOTHED_VALUES
    ):
        return
    everything = np.arange(len(problem.design.scale))
    values = DesignFeatures(problem.design, problem.columns, everything).read(slice(None))
    if scans.bases and len(modes) == 3:
        # A volume's first axis runs from side to side, and much of the brain's work is shared by both.
        sides = values.reshape(modes[0], -1)
        both = (sides + sides[::-1]).reshape(values.shape)
        yield ScanView(FeatureMatrix.of(both), partial(_mirrored, scans))
    width = _WIDENING
    while max(modes) >= max(2 * width, _SHORTEST_SMOOTHED_AXIS):
        bases = [
            bump_basis(size, width) if size >= _SHORTEST_SMOOTHED_AXIS else np.eye(size) for size in modes
        ]
        bumps = transform_modes(values.reshape(*modes, -1), [basis.T.astype(np.float32) for basis in bases])
        yield ScanView(
            FeatureMatrix.of(bumps.reshape(-1, bumps.shape[-1])), partial(_unsmoothed, scans, bases)
        )
        width *= _WIDENING


def voxel_view(reader: Reader, scans: Standardised) -> ScanView:
    """The standardised voxels themselves, where the design holds only their bumps."""
    chosen = np.flatnonzero(scans.scale)

    def read(rows: slice) -> np.ndarray:
        centred = reader.buffer(len(chosen[rows]))
        reader.read(chosen[rows], centred)
        return centred[:, : len(reader.subjects)]

    voxels = FeatureMatrix(read, len(chosen), len(reader.subjects)).scaled(scans.scale.ravel()[chosen])
    return ScanView(voxels.kept(), partial(_placed, chosen, scans.scale.shape))


def tangent_view(reader: Reader, view: int) -> ScanView:
    """One layer's matrices in the tangent space at the training subjects' mean, with its own lengths."""
    space, regions = TangentSpace.learn(reader.scans, reader.subjects, view), reader.modes[0]
    rows, columns = np.triu_indices(regions)
    lengths = np.where(rows == columns, 1.0, np.sqrt(2))
    values, first = np.empty((len(rows), len(reader.subjects)), np.float32), 0
    for block in blocks_of_view(reader.scans, reader.subjects, view):
        values[:, first : first + len(block)] = (space.embed(block)[:, rows, columns] * lengths).T
        first += len(block)
    centre = values.mean(axis=1, dtype=np.float64)
    values -= centre[:, None]

    def express(weights: np.ndarray) -> TangentTerm:
        coef = np.zeros((regions, regions))
        coef[rows, columns] = weights * lengths
        return TangentTerm(view, space, coef)

    return ScanView(FeatureMatrix.of(values), express, centre)


def _entries(problem: Problem, scans: Standardised, chosen: np.ndarray, z_scored: bool) -> ScanView:
    """Some features of the design. A z-score makes much of a rare or spiky feature, so that is undone."""
    features, trust = DesignFeatures(problem.design, problem.columns, chosen), np.ones(len(chosen))
    if z_scored:
        # The fourth moment of the upper half of a Gaussian is 1.5.
        tails = np.concatenate(
            [np.mean(np.square(np.maximum(block, 0) ** 2), 1) for _, block in features.blocks()]
        )
        trust = scans.coverage.ravel()[chosen] * np.sqrt(1.5 / np.maximum(tails, 1.5))

    def express(weights: np.ndarray) -> np.ndarray:
        return scans.expand_dense(problem.share_edges(_placed(chosen, problem.design.modes, weights * trust)))

    return ScanView(features.scaled(trust).kept(), express)


def _sums(view: ScanView, members: sparse.csc_array) -> ScanView:
    """z-scores of the sums of the view's features that the rows of `members` mark."""
    sums = np.sum([members[:, rows] @ block for rows, block in view.features.blocks()], axis=0)
    spreads = sums.std(axis=1, dtype=np.float64)
    # A sum that is constant, as of scans that were divided by it, holds only rounding error.
    scale = 1 / np.where(spreads > 1e-4 * np.sqrt(members.sum(axis=1)), spreads, np.inf)
    return ScanView(
        FeatureMatrix.of(sums).scaled(scale).kept(), lambda weights: view.express(weights * scale @ members)
    )


def _mirrored(scans: Standardised, weights: np.ndarray) -> np.ndarray:
    one_side = weights.reshape(scans.design.modes)
    return scans.expand_dense(one_side + one_side[::-1])


def _unsmoothed(scans: Standardised, bases: list[np.ndarray], weights: np.ndarray) -> np.ndarray:
    return scans.expand_dense(transform_modes(weights.reshape([basis.shape[1] for basis in bases]), bases))


def _placed(chosen: np.ndarray, modes: tuple[int, ...], weights: np.ndarray) -> np.ndarray:
    placed = np.zeros(modes)
    placed.ravel()[chosen] = weights
    return placed
