"""Admitting pathways one at a time: first those that stand out of a diffuse signal, then its peaks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from surfimaging.solvers.core.evidence import Candidate, Finder
from surfimaging.solvers.core.frame import Frame, orthonormal
from surfimaging.solvers.core.shuffles import exchange_within_design, independent_people
from surfimaging.solvers.dense.kernel import sample_of

SHUFFLES = 199
# Noise gets two chances, and together they stay within 5%. A peak's level is the stricter, since the highest
# point of a diffuse signal owes much to luck, and a peak must turn up again in other people.
FOCAL_LEVEL, PEAK_LEVEL = 0.025, 0.01
# Whitening takes n×n matrices, so a larger cohort is judged focal on a sample.
MOST_WHITENED = 2000
_BATCHES = (24, 48, 127)  # of shuffles; a test that has failed stops early
_STRATUM = 16
_REWHITENINGS = 3
_LIKELY = 1.0  # the evidence from which a pathway is set apart from the diffuse signal
_MARGIN = 3.0  # the log evidence by which a later scaling must beat the first
_FEWEST_COORDINATES = 8


@dataclass(frozen=True, eq=False)
class Features:
    """Some subjects' scans in one scaling."""

    values: np.ndarray  # (rows, subjects) float32, which the search overwrites
    background: np.ndarray  # (subjects, columns): what is known of a scan without knowing any place
    make_finder: Callable[[np.ndarray, float], Finder]  # from the rotated values and the number of people
    ranking: np.ndarray | None = None  # subjects swap scores only with their neighbours in this order
    level: np.ndarray | None = None  # of all features: a diffuse signal, which a focal pathway must exceed


@dataclass(frozen=True, eq=False)
class Admitted:
    refined: Candidate
    described: Candidate
    sign: int
    focal: bool
    p_value: float


class Search:
    """One scaling of the scans with its target, in a frame free of the covariates and the background."""

    def __init__(
        self, features: Features, target: np.ndarray, covariates: np.ndarray, units: np.ndarray, whiten: bool
    ) -> None:
        values, known = features.values, np.column_stack([covariates, features.background])
        self.is_levelled = whiten and features.level is not None
        if self.is_levelled:
            known = np.column_stack([known, np.asarray(features.level)])
        self.frame = Frame.of_gram(_gram(values), known) if whiten else Frame(orthonormal(known))
        self.units, self.strata = units, _strata(features.ranking, units)
        self.plain_target = self.frame.rotate(target).astype(np.float64)
        people = independent_people(self.frame.to_subjects(self.plain_target), units)
        people *= self.frame.freedom / len(units)
        self.finder = features.make_finder(self.frame.rotate_in_place(values), people)
        self.weights = np.ones(len(self.plain_target))
        self._shuffles: list[np.ndarray] = []

    @property
    def is_possible(self) -> bool:
        return self.frame.freedom >= _FEWEST_COORDINATES and self.plain_target.std() > 1e-5

    def weigh(self, weights: np.ndarray) -> None:
        self.weights = weights
        self.finder.weigh(weights)

    def remove_diffuse_signal(self, limit: int) -> float:
        """Whiten by the diffuse signal left beside likely pathways. Returns that model's log evidence.

        At first all signal counts as diffuse, so a pathway must stand out before it can lower the estimate.
        """
        likely: list[Candidate] = []
        weights, evidence = self.frame.whitening(self.plain_target, self._scores(likely))
        for _ in range(_REWHITENINGS):
            self.weigh(weights)
            likely = []
            while len(likely) < limit and (residual := self._residual(likely)) is not None:
                candidate = self.finder.propose(residual)
                if candidate is None or candidate.evidence < _LIKELY:
                    break
                likely.append(candidate)
            weights, evidence = self.frame.whitening(self.plain_target, self._scores(likely) / self.weights)
            if np.allclose(weights, self.weights, rtol=0.1):
                break
        self.weigh(weights)
        return evidence + sum(each.log_prior - np.log1p(self.finder.people) / 2 for each in likely)

    def admit(self, earlier: Sequence[Admitted], limit: int, level: float, focal: bool) -> list[Admitted]:
        """The pathways after the `earlier` ones, for as long as each beats the shuffled residuals."""
        taken, tests = [each.refined for each in earlier], []
        while len(taken) < limit:
            residual = self._residual(taken)
            if residual is None or not (focal or self.finder.confine(taken)):
                break
            p_value = self._test(residual, level)
            if p_value == 1.0 or (candidate := self.finder.propose(residual)) is None:
                break
            taken.append(self.finder.refine(candidate, residual))
            tests.append((residual, p_value))
        found = []
        for index, (residual, p_value) in enumerate(tests, start=len(earlier)):
            if not focal:
                self.finder.confine(taken[:index])
            elif len(taken) > 1 and (beside_others := self._residual(taken, but=index)) is not None:
                # An early pathway may have stood in for a later one.
                residual = beside_others
                taken[index] = self.finder.refine(taken[index], residual)
            sign = 1 if self.finder.score(taken[index]) @ residual > 0 else -1
            found.append(
                Admitted(taken[index], self.finder.describe(taken[index], residual), sign, focal, p_value)
            )
        return found

    def _scores(self, candidates: Sequence[Candidate]) -> np.ndarray:
        return np.reshape(
            [self.finder.score(each) for each in candidates], (len(candidates), len(self.weights))
        )

    def _residual(self, candidates: Sequence[Candidate], but: int | None = None) -> np.ndarray | None:
        """What the jointly fitted pathways, all `but` one, leave of the target. None if that is nothing."""
        target, scores = self.plain_target * self.weights, self._scores(candidates)
        sizes = np.linalg.lstsq(scores.T, target, rcond=1e-9)[0]
        if but is not None:
            sizes[but] = 0.0
        residual = target - sizes @ scores
        length = np.linalg.norm(residual)
        return (residual / length).astype(np.float32) if length > 1e-2 * np.linalg.norm(target) else None

    def _test(self, residual: np.ndarray, level: float) -> float:
        """The share of shuffles in which the same search finds as much evidence; 1 if over `level`."""
        observed = float(self.finder.strongest(residual[None], -np.inf)[0])
        by_subject, as_strong = self.frame.to_subjects(residual), 1
        for batch in range(len(_BATCHES)):
            shuffled = self.frame.rotate(by_subject[self._shuffle(batch)])
            shuffled /= np.maximum(np.linalg.norm(shuffled, axis=1, keepdims=True), 1e-12)
            as_strong += int(np.count_nonzero(self.finder.strongest(shuffled, observed) >= observed - 1e-3))
            if as_strong / (SHUFFLES + 1) > level + 1e-9:
                return 1.0
        return as_strong / (SHUFFLES + 1)

    def _shuffle(self, batch: int) -> np.ndarray:
        if batch == len(self._shuffles):
            # Not the fit's seed: whether a pathway is admitted should not depend on that.
            random = np.random.default_rng(batch)
            orders = [exchange_within_design(self.units, random, self.strata) for _ in range(_BATCHES[batch])]
            self._shuffles.append(np.array(orders))
        return self._shuffles[batch]


def find_pathways(
    scalings: Sequence[Callable[[np.ndarray], Features]],
    target: np.ndarray,
    covariates: np.ndarray,
    groups: np.ndarray,
    limit: int,
    most_subjects: int,
) -> tuple[int, list[Admitted]]:
    """The index of the scaling with the most evidence, and at most `limit` pathways in it.

    A scaling gives the features of the subjects that it is asked for. `target` has unit variance.
    """

    def prepare(scaling: int, most: int, whiten: bool) -> Search:
        subjects = sample_of(groups, most)
        units = np.unique(groups[subjects], return_inverse=True)[1]
        return Search(scalings[scaling](subjects), target[subjects], covariates[subjects], units, whiten)

    whitened = min(most_subjects, MOST_WHITENED)
    search, chosen = _best_scaling((prepare(each, whitened, True) for each in range(len(scalings))), limit)
    if not search.is_possible:
        return chosen, []
    # A scaling that the data chose had one more chance to fit noise.
    share = 1.0 if chosen == 0 else 0.5
    focal = search.admit([], limit, share * FOCAL_LEVEL, focal=True)
    if search.is_levelled or min(len(target), most_subjects) > whitened:
        del search  # its copy of the scans
        search = prepare(chosen, most_subjects, whiten=False)
    search.weigh(np.ones(len(search.weights)))
    return chosen, focal + search.admit(focal, limit, share * PEAK_LEVEL, focal=False)


def _best_scaling(searches: Iterator[Search], limit: int) -> tuple[Search, int]:
    """The first, unless another has clearly more evidence. It comes whitened."""
    best, chosen = next(searches), 0
    if best.is_possible:
        to_beat = best.remove_diffuse_signal(limit) + _MARGIN
        for index, other in enumerate(searches, start=1):
            if other.is_possible and (evidence := other.remove_diffuse_signal(limit)) > to_beat:
                best, chosen, to_beat = other, index, evidence
    return best, chosen


def _gram(values: np.ndarray) -> np.ndarray:
    used = values.any(axis=1)
    rows = values if used.mean() > 0.8 else values[used]
    return (rows.T @ rows).astype(np.float64)


def _strata(ranking: np.ndarray | None, units: np.ndarray) -> np.ndarray | None:
    """Runs of groups that are neighbours in the ranking."""
    if ranking is None:
        return None
    means = np.bincount(units, ranking) / np.bincount(units)
    return np.argsort(np.argsort(means, kind="stable")) * max(len(means) // _STRATUM, 1) // len(means)
