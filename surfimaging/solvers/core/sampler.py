"""The compiled loops of the search for a block: one set of indices in each mode, and all features between.

With the other modes' sets fixed, each index of a mode has a fibre: the sum of its features. The block's score
is the sum of its members' fibres, so three inner products give the evidence with and without an index.
"""

from typing import Any, NamedTuple

import numpy as np

from surfimaging.solvers.core.evidence import log_bayes_factor
from surfimaging.solvers.jit import inner_kernel, kernel, step_kernel
from surfimaging.solvers.path.stagewise import list_fibres

_log_bayes_factor = inner_kernel(log_bayes_factor)
_FIRST_MODE: Any = np.int64(0)  # for a literal 0, numba would compile the callee once more
_MOST_CLIMBS = 12
_ALTERNATIONS = 3
# An index that was this unlikely to belong is looked at only in every so many sweeps.
_UNLIKELY, _FULL_SWEEP_EVERY = 0.005, 10


class Block(NamedTuple):
    """The features, and the state of one search. The entries of all modes lie end to end."""

    data: np.ndarray  # (rows, coordinates) float32; the last row is zero
    rows: np.ndarray  # (features,) each feature's row of `data`
    starts: np.ndarray
    strides: np.ndarray
    offsets: np.ndarray  # (entries,) each entry's index × its mode's stride
    log_odds: np.ndarray  # (modes,) the prior for an index to belong
    disjoint: bool  # the first two modes are the two ends of an edge, and share no region
    people: float
    most_features: float
    factors: np.ndarray  # (entries,) zero outside the block
    latest: np.ndarray  # (entries,) the chance to belong, when it was last worked out
    fibres: np.ndarray  # (longest mode, coordinates)
    score: np.ndarray  # (coordinates,)
    sums: np.ndarray  # (longest mode,) scratch
    fibre_offsets: np.ndarray  # scratch for list_fibres
    fibre_weights: np.ndarray


class Chain(NamedTuple):
    """The weights that a member may have, and what the sweeps have seen. Without `uniforms` it climbs."""

    levels: np.ndarray  # the first is zero
    log_priors: np.ndarray  # of the levels, given that the index belongs
    uniforms: np.ndarray  # (sweeps, entries)
    chances: np.ndarray  # (levels,) scratch
    belonging: np.ndarray  # (entries,) the sum over sweeps of the chance to belong
    weights: np.ndarray  # (entries,) and of the expected level


@inner_kernel
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = np.float32(0)
    for coordinate in range(len(first)):
        total += first[coordinate] * second[coordinate]
    return np.float64(total)


@inner_kernel
def _add(target: np.ndarray, weight: float, source: np.ndarray) -> None:
    factor = np.float32(weight)
    for coordinate in range(len(target)):
        target[coordinate] += factor * source[coordinate]


@step_kernel
def count_members(block: Block, mode: int) -> int:
    count = 0
    for entry in range(block.starts[mode], block.starts[mode + 1]):
        count += block.factors[entry] != 0.0
    return count


@inner_kernel
def _is_barred(block: Block, mode: int, index: int) -> bool:
    return block.disjoint and mode < 2 and block.factors[block.starts[1 - mode] + index] != 0.0


@kernel
def gather_fibres(block: Block, mode: int, least: float) -> int:
    """Fill the block's score, and the fibres of the members and of those whose chance was at `least` this.

    Returns the number of features in a fibre.
    """
    count = list_fibres(block, mode, mode)  # type: ignore[arg-type]
    for coordinate in range(len(block.score)):
        block.score[coordinate] = 0.0
    for index in range(block.starts[mode + 1] - block.starts[mode]):
        fibre, level = block.fibres[index], block.factors[block.starts[mode] + index]
        if level == 0.0 and block.latest[block.starts[mode] + index] < least:
            continue
        for coordinate in range(len(fibre)):
            fibre[coordinate] = 0.0
        for other in range(count):
            row = block.rows[index * block.strides[mode] + block.fibre_offsets[other]]
            _add(fibre, block.fibre_weights[other], block.data[row])
        if level != 0.0:
            _add(block.score, level, fibre)
    return count


@inner_kernel
def _evidence(block: Block, product: float, square: float) -> float:
    """Of a score s, given sᵀr and sᵀs."""
    return _log_bayes_factor(min(product * product / max(square, 1e-6), 1.0), block.people)


@kernel
def block_evidence(block: Block, residual: np.ndarray) -> float:
    """The log Bayes factor of the block as it stands, plus its log prior odds."""
    gather_fibres(block, _FIRST_MODE, np.inf)
    evidence = _evidence(block, _dot(block.score, residual), _dot(block.score, block.score))
    for mode in range(len(block.strides)):
        evidence += count_members(block, mode) * block.log_odds[mode]
    return evidence


@step_kernel
def choose_level(block: Block, chain: Chain, entry: int, sweep: int) -> float:
    """Given each level's log posterior in `chances`: the best level, or one drawn at random and tallied."""
    chances, chosen = chain.chances, 0
    for level in range(len(chances)):
        if chances[level] > chances[chosen]:
            chosen = level
    if not len(chain.uniforms):
        return chain.levels[chosen]
    highest, total = chances[chosen], 0.0
    for level in range(len(chances)):
        chances[level] = np.exp(chances[level] - highest)
        total += chances[level]
    block.latest[entry] = 1 - chances[0] / total
    chain.belonging[entry] += block.latest[entry]
    left = chain.uniforms[sweep, entry] * total
    for level in range(len(chances)):
        chain.weights[entry] += chain.levels[level] * chances[level] / total
        if 0 <= left < chances[level]:
            chosen = level
        left -= chances[level]
    return chain.levels[chosen]


@step_kernel
def update_mode(block: Block, mode: int, residual: np.ndarray, sign: float, chain: Chain, sweep: int) -> bool:
    """Give each index of the mode a level in turn. Only a fit of this `sign` counts. True if any changed.

    Moving a level by d turns sᵀr into sᵀr + d·fᵀr, and sᵀs into sᵀs + 2d·fᵀs + d²·fᵀf.
    """
    least = _UNLIKELY if len(chain.uniforms) and sweep % _FULL_SWEEP_EVERY else 0.0
    fibre_size, members = gather_fibres(block, mode, least), count_members(block, mode)
    product, square, changed = _dot(block.score, residual), _dot(block.score, block.score), False
    for index in range(block.starts[mode + 1] - block.starts[mode]):
        entry, fibre = block.starts[mode] + index, block.fibres[index]
        now = block.factors[entry]
        if now == 0 and (_is_barred(block, mode, index) or (members + 1) * fibre_size > block.most_features):
            continue
        if now == 0 and block.latest[entry] < least:
            chain.belonging[entry] += block.latest[entry]
            continue
        follows, overlap, length = _dot(fibre, residual), _dot(fibre, block.score), _dot(fibre, fibre)
        for level in range(len(chain.levels)):
            step = chain.levels[level] - now
            moved = product + step * follows
            fit = _evidence(block, moved * (sign * moved > 0), square + step * (2 * overlap + step * length))
            chain.chances[level] = fit + (chain.log_priors[level] + block.log_odds[mode]) * (level > 0)
        if now != 0 and members == 1:
            chain.chances[0] = -np.inf
        chosen = choose_level(block, chain, entry, sweep)
        if chosen != now:
            step = chosen - now
            _add(block.score, step, fibre)
            product, square = product + step * follows, square + step * (2 * overlap + step * length)
            members += (1 if now == 0 else 0) - (1 if chosen == 0 else 0)
            block.factors[entry], changed = chosen, True
    return changed


@kernel
def sweep_modes(block: Block, residual: np.ndarray, chain: Chain) -> None:
    """Gibbs-sample for as many sweeps as there are `uniforms`; without any, climb until no mode changes."""
    gather_fibres(block, _FIRST_MODE, np.inf)
    modes, calm, sign = len(block.strides), 0, 1.0 if _dot(block.score, residual) > 0 else -1.0
    for turn in range(modes * (len(chain.uniforms) or _MOST_CLIMBS)):
        calm = 1 if update_mode(block, turn % modes, residual, sign, chain, turn // modes) else calm + 1
        if calm == modes and not len(chain.uniforms):
            return


@step_kernel
def take_best_indices(block: Block, mode: int, matches: np.ndarray, sign: float, count: int) -> None:
    """Make the mode's set the `count` indices whose features match the residual best in sum."""
    others, first = list_fibres(block, mode, mode), block.starts[mode]  # type: ignore[arg-type]
    size = block.starts[mode + 1] - first
    for index in range(size):
        total = 0.0
        for other in range(others):
            total += matches[block.rows[index * block.strides[mode] + block.fibre_offsets[other]]]
        block.sums[index] = -np.inf if _is_barred(block, mode, index) else sign * total
        block.factors[first + index] = 0.0
    for _ in range(count):
        best = 0
        for index in range(size):
            if block.sums[index] > block.sums[best]:
                best = index
        block.factors[first + best], block.sums[best] = 1.0, -np.inf


@kernel
def grow_starts(
    block: Block, residual: np.ndarray, matches: np.ndarray, seeds: np.ndarray, shapes: np.ndarray,
    starts: np.ndarray, evidences: np.ndarray,
) -> None:  # fmt: skip
    """For each row of `shapes`, the block of that shape with the most evidence among those grown from seeds.

    `matches` holds each row's correlation with the residual, and `seeds` some features. A single feature of a
    true block is often lost in noise while their sum is not, so sets grow whole and not index by index.
    """
    for shape in range(len(shapes)):
        evidences[shape] = -np.inf
        for seed in seeds:
            block.factors[:] = 0.0
            for mode in range(len(block.strides)):
                size = block.starts[mode + 1] - block.starts[mode]
                block.factors[block.starts[mode] + seed // block.strides[mode] % size] = 1.0
            sign = 1.0 if matches[block.rows[seed]] > 0 else -1.0
            for turn in range(_ALTERNATIONS * len(block.strides) if shape else 0):
                mode = turn % len(block.strides)
                take_best_indices(block, mode, matches, sign, shapes[shape, mode])
            evidence = block_evidence(block, residual)
            if evidence > evidences[shape]:
                evidences[shape] = evidence
                for entry in range(len(block.factors)):
                    starts[shape, entry] = block.factors[entry]
