"""Pathways as blocks: a set of regions at each end of the edges, or a set of indices in each mode."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from surfimaging.solvers.core import sampler
from surfimaging.solvers.core.evidence import Candidate, log_bayes_factor
from surfimaging.solvers.path.tracer import strides_and_offsets

_EXPECTED_MEMBERS = 3  # of a mode, before the data are seen
_SIDES = (1, 2, 4)  # members a mode in the blocks that a search starts from
_QUICK_SEEDS, _THOROUGH_SEEDS = 12, 48
_HINTS_CLIMBED = 3
# In noise, growing from the best feature and climbing from there add less evidence than these.
_GROWTH_GAIN, _CLIMB_GAIN = 10.0, 5.0
_SWEEPS = 1000
# Members may weigh a little more or less than one another, so that an uneven pathway is still one pathway.
_LEVELS, _LEVEL_PRIORS = (0.0, 0.6, 1.0, 1.5), (1.0, 0.25, 0.5, 0.25)
# A diffuse signal would let a peak grow without end. Peaks stop where all pathways cover this share.
_LARGEST_PEAK, _TOTAL_SHARE, _FEWEST_ALLOWED = 20, 0.05, 4


class BlockFinder:
    """A `Finder` of blocks.

    `data` has a row for each usable feature and then a row of zeros, and `rows` gives each feature's row.
    `hints` are rank-one terms, as factors end to end, whose strong entries are tried as blocks.
    """

    def __init__(
        self, data: np.ndarray, rows: np.ndarray, symmetric: bool, people: float, hints: np.ndarray, seed: int
    ) -> None:
        modes = rows.shape
        self.people, self.random = people, np.random.default_rng(seed)
        self.weights = np.ones(data.shape[1])
        most_fibres = rows.size // min(modes)
        strides, offsets = strides_and_offsets(modes, modes)
        self.block = sampler.Block(
            data=data,
            rows=rows.ravel(),
            starts=np.cumsum((0, *modes), dtype=np.int64),
            strides=strides,
            offsets=offsets,
            log_odds=np.log(np.minimum(_EXPECTED_MEMBERS / np.array(modes), 1.0)),
            disjoint=symmetric,
            people=float(people),
            most_features=np.inf,
            factors=np.zeros(sum(modes)),
            latest=np.zeros(sum(modes)),
            fibres=np.zeros((max(modes), data.shape[1]), np.float32),
            score=np.zeros(data.shape[1], np.float32),
            sums=np.zeros(max(modes)),
            fibre_offsets=np.zeros(most_fibres, np.int64),
            fibre_weights=np.zeros(most_fibres),
        )
        self.feature_of_row = np.unique(rows, return_index=True)[1]
        self.shapes = self.all_shapes = np.minimum.outer(_SIDES, np.maximum(np.array(modes) // 4, 1))
        self.climb = _chain((0.0, 1.0), (1.0, 1.0), np.zeros((0, sum(modes))))
        starts = {start.tobytes(): start for start in map(self._strong_entries, hints) if start is not None}
        self.hints = list(starts.values())
        self._measure_rows()

    def weigh(self, weights: np.ndarray) -> None:
        if not np.array_equal(weights, self.weights):
            np.multiply(self.block.data, (weights / self.weights).astype(np.float32), out=self.block.data)
            self.weights = weights
            self._measure_rows()

    def score(self, candidate: Candidate) -> np.ndarray:
        self.block.factors[:] = np.concatenate(candidate.factors)
        sampler.gather_fibres(self.block, 0, np.inf)
        return self.block.score.astype(np.float64)

    def strongest(self, residuals: np.ndarray, rival: float) -> np.ndarray:
        matches = self._matches(residuals)
        explained = np.minimum(np.maximum(matches.max(axis=1), -matches.min(axis=1)) ** 2, 1.0, dtype=float)
        found = log_bayes_factor(explained, self.people) + self.block.log_odds.sum()
        for row in np.flatnonzero(found > rival - _GROWTH_GAIN):
            starts, evidences = self._grow(residuals[row], matches[row], _QUICK_SEEDS)
            climbed = [
                self._climb(start, residuals[row]) for start in starts[evidences > rival - _CLIMB_GAIN]
            ]
            found[row] = max([evidences.max(), *climbed])
        return found

    def propose(self, residual: np.ndarray) -> Candidate | None:
        matches, best = self._matches(residual[None])[0], None
        grown = [self._grow(residual, matches, seeds)[0] for seeds in (_QUICK_SEEDS, _THOROUGH_SEEDS)]
        hints = [hint for hint in self.hints if self._size(self._split(hint)) <= self.block.most_features]
        hints.sort(key=lambda hint: -self._weigh_start(hint, residual))
        for start in {each.tobytes(): each for each in [*np.vstack(grown), *hints[:_HINTS_CLIMBED]]}.values():
            evidence = self._climb(start, residual)
            if best is None or evidence > best.evidence:
                best = self._candidate(self.block.factors.copy(), evidence)
        return best

    def refine(self, candidate: Candidate, residual: np.ndarray) -> Candidate:
        self._climb(np.concatenate(candidate.factors) > 0, residual)
        # Against the middle level, so that the members stay those that equal weights chose.
        priors = np.array(_LEVEL_PRIORS) / [1.0, *[max(_LEVEL_PRIORS[1:])] * (len(_LEVELS) - 1)]
        sampler.sweep_modes(self.block, residual, _chain(_LEVELS, priors.tolist(), self.climb.uniforms))
        return self._candidate(self.block.factors.copy(), candidate.evidence)

    def describe(self, candidate: Candidate, residual: np.ndarray) -> Candidate:
        """Gibbs-sample the sets. The members that are likelier in than out stay, with their mean weights."""
        self.block.factors[:] = np.concatenate(candidate.factors)
        chain = _chain(_LEVELS, _LEVEL_PRIORS, self.random.random((_SWEEPS, len(self.block.factors))))
        sampler.sweep_modes(self.block, residual, chain)
        chances, levels = self._split(np.minimum(chain.belonging / _SWEEPS, 1.0)), self._split(chain.weights)
        factors = []
        for members, chance, level in zip(candidate.factors, chances, levels, strict=True):
            among = np.where(members > 0, chance, -1.0)
            factors.append(np.where((among > 0.5) | (among == among.max()), level / _SWEEPS + 1e-9, 0.0))
        return replace(candidate, factors=tuple(factors), probabilities=chances)

    def confine(self, taken: list[Candidate]) -> bool:
        features = len(self.block.data) - 1
        left = max(_TOTAL_SHARE * features, _FEWEST_ALLOWED) - sum(self._size(each.factors) for each in taken)
        most = min(left, _LARGEST_PEAK)
        self.block = self.block._replace(most_features=float(most))
        self.shapes = self.all_shapes[self.all_shapes.prod(axis=1) <= most]
        return most >= 1

    def _measure_rows(self) -> None:
        squares = np.einsum("rm,rm->r", self.block.data, self.block.data)
        self.inverse_lengths = 1 / np.sqrt(np.maximum(squares, np.float32(1e-6)))

    def _matches(self, residuals: np.ndarray) -> np.ndarray:
        matches = residuals @ self.block.data.T
        matches *= self.inverse_lengths
        return matches

    def _grow(self, residual: np.ndarray, matches: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        usable = np.abs(matches[:-1])
        seeds = self.feature_of_row[np.argpartition(usable, -min(count, len(usable)))[-count:]]
        starts, evidences = np.zeros((len(self.shapes), len(self.block.factors))), np.zeros(len(self.shapes))
        sampler.grow_starts(self.block, residual, matches, seeds, self.shapes, starts, evidences)
        return starts, evidences

    def _weigh_start(self, start: np.ndarray, residual: np.ndarray) -> float:
        self.block.factors[:] = start
        return sampler.block_evidence(self.block, residual)

    def _climb(self, start: np.ndarray, residual: np.ndarray) -> float:
        self.block.factors[:] = start
        sampler.sweep_modes(self.block, residual, self.climb)
        return sampler.block_evidence(self.block, residual)

    def _strong_entries(self, term: np.ndarray) -> np.ndarray | None:
        signed = [factor * np.sign(factor[np.abs(factor).argmax()]) for factor in self._split(term)]
        sets = [factor > factor.max() / 2 for factor in signed]
        if self.block.disjoint:
            sets[1] &= ~sets[0]
        return np.concatenate(sets).astype(float) if all(each.any() for each in sets) else None

    def _candidate(self, entries: np.ndarray, evidence: float) -> Candidate:
        factors = self._split(entries)
        log_prior = float(self.block.log_odds @ [np.count_nonzero(factor) for factor in factors])
        return Candidate(factors, evidence, log_prior)

    def _split(self, entries: np.ndarray) -> tuple[np.ndarray, ...]:
        return tuple(np.split(entries, self.block.starts[1:-1]))

    @staticmethod
    def _size(factors: Sequence[np.ndarray]) -> int:
        return math.prod(int(np.count_nonzero(factor)) for factor in factors)


def _chain(levels: Sequence[float], priors: Sequence[float], uniforms: np.ndarray) -> sampler.Chain:
    tallies = np.zeros((2, uniforms.shape[1]))
    return sampler.Chain(np.array(levels), np.log(priors), uniforms, np.zeros(len(levels)), *tallies)
