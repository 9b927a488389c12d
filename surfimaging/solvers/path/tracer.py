"""One fold's solution path: started, extended to a λ, and replayed to any point."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from surfimaging.pathway import Pathway
from surfimaging.solvers.data.design import Design, Fold
from surfimaging.solvers.path.stagewise import PathRecord, Rule, Workspace, extend_path, initial_step

_CACHE_LINE = 64


class Start(NamedTuple):
    """The initial step of a path. The path is empty unless `penalty`, its λ₀, is positive."""

    feature: int
    move: float
    penalty: float


def best_start(products: np.ndarray, squares: np.ndarray, rule: Rule) -> Start:
    """The feature that maximises 2|xᵀr|/M − ε·xᵀx/M, given both means for every feature."""
    gains = 2 * np.abs(products) - rule.epsilon * squares
    feature = int(np.argmax(gains))
    move = math.copysign(rule.epsilon, products[feature])
    return Start(feature, move, float(gains[feature]) - rule.alpha * rule.epsilon)


def aligned_zeros(shape: tuple[int, ...], dtype: np.dtype | type) -> np.ndarray:
    """Zeros that begin on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    block = np.zeros(size + _CACHE_LINE, np.uint8)
    skip = -block.__array_interface__["data"][0] % _CACHE_LINE
    return block[skip : skip + size].view(dtype).reshape(shape)


def replay(record: PathRecord, first_feature: int, modes: tuple[int, ...], point: int) -> Pathway:
    """W at one point of a recorded path."""
    starts = np.cumsum((0, *modes))
    factors = np.zeros(starts[-1])
    factors[starts[:-1] + np.unravel_index(first_feature, modes)] = 1.0
    # Where an entry moved more than once, numpy keeps the last value.
    factors[record.entries[: point + 1]] = record.values[: point + 1]
    return Pathway.of([factors[starts[mode] : starts[mode + 1]] for mode in range(len(modes))])


class Tracer:
    """Traces paths on one fold, one after another, in the same memory."""

    def __init__(self, design: Design, fold: Fold, max_points: int, width: int | None = None) -> None:
        """With a `width`, there is room for only that many indices of a mode."""
        self.design = design
        self.work = _workspace(design, fold, width)
        self.record = PathRecord(np.zeros(max_points, np.int64), *np.zeros((4, max_points)))
        self.length = 0

    def begin(self, residual: np.ndarray, start: Start, rule: Rule) -> None:
        self.start, self.rule = start, rule
        self.work.residual[:] = residual
        self.length = int(start.penalty > 0)
        if self.length:
            self.record.lambdas[0] = start.penalty
            initial_step(self.design, self.work, self.record, start.feature, start.move)

    def extend(self, until: float) -> None:
        """Go on to the last point whose λ is above `until`."""
        if self.length:
            self.length = extend_path(self.design, self.work, self.record, self.rule, self.length, until)

    def pathway(self, point: int) -> Pathway:
        return replay(self.record, self.start.feature, self.design.modes, point)


def strides_and_offsets(modes: Sequence[int], held: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """Each mode's stride in features, and index × stride for its first `held` indices, end to end."""
    strides = np.array([math.prod(modes[mode + 1 :]) for mode in range(len(modes))], np.int64)
    return strides, np.concatenate([np.arange(count) for count in held]) * np.repeat(strides, held)


def _workspace(design: Design, fold: Fold, width: int | None) -> Workspace:
    modes, columns, dtype = design.modes, design.n_columns, design.scale.dtype
    held = [min(size, width or size) for size in modes]
    entries, order = sum(held), len(modes)
    strides, offsets = strides_and_offsets(modes, held)
    most_fibres = math.prod(sorted(held)[2:])
    training = aligned_zeros((columns,), dtype)
    training[:] = fold.training
    return Workspace(
        starts=np.cumsum((0, *held), dtype=np.int64),
        strides=strides,
        offsets=offsets,
        places=offsets // np.repeat(strides, held) + np.repeat(np.cumsum((0, *modes[:-1])), held),
        factors=np.zeros(entries),
        contractions=aligned_zeros((entries, columns), dtype),
        gradient=np.zeros(entries),
        curvature=np.zeros(entries),
        other_norms=np.zeros(order),
        other_squares=np.zeros(order),
        norms=np.zeros((order, 2)),
        residual=aligned_zeros((columns,), np.float64),
        weighted_residual=aligned_zeros((columns,), dtype),
        training=training,
        validation=fold.validation,
        basis=fold.basis,
        fibre_offsets=np.zeros(most_fibres, np.int64),
        fibre_weights=np.zeros(most_fibres),
    )
