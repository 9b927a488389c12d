"""Targets with the scans' part shuffled away, and the p-value that they give."""

import numpy as np

from surfimaging.confounds import fit_on_confounds
from surfimaging.evaluation.plan import People
from surfimaging.results import PermutationTest

_PERMUTATION_STREAM = 2


def exchange_within_design(units: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A permutation that shuffles each group's members and swaps whole groups of equal size.

    Scores that belong together stay together, so the null keeps the likeness of relatives, sites and
    sessions.
    """
    sizes = np.bincount(units)[units]
    group_order = rng.permutation(units.max() + 1)[units]
    places = np.lexsort((units, sizes))
    shuffled = np.lexsort((rng.permutation(len(units)), group_order, sizes))
    permutation = np.empty(len(units), dtype=int)
    permutation[places] = shuffled
    return permutation


def permuted_target(people: People, seed: int, number: int) -> np.ndarray:
    """Freedman and Lane's scheme: keep what the confounds explain, and shuffle the rest."""
    rng = np.random.default_rng([seed, _PERMUTATION_STREAM, number])
    permutation = exchange_within_design(people.units, rng)
    everyone = np.arange(len(people))
    coded = people.coded_confounds(everyone)
    if coded is None:
        return people.y[permutation]
    explained = fit_on_confounds(coded, people.y, everyone)
    return explained + (people.y - explained)[permutation]


def permutation_test(observed: float, null: np.ndarray) -> PermutationTest:
    """The observed value counts as one of the permutations, and ties count against it."""
    as_large = np.count_nonzero(null >= observed - 1e-9)
    return PermutationTest((1 + int(as_large)) / (1 + len(null)), observed, null)
