"""Targets with the scans' part shuffled away, the statistic of each, and the p-value that they give."""

from collections.abc import Iterable

import numpy as np

from surfimaging.confounds import fit_on_confounds
from surfimaging.evaluation.by_site import centred_within
from surfimaging.evaluation.plan import People
from surfimaging.evaluation.splits import Split
from surfimaging.solvers.core.shuffles import exchange_within_design

_PERMUTATION_STREAM = 2


def group_kinds(units: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """A number for each group. Groups of one kind have as many members at each site."""
    members = np.split(sites[np.lexsort((sites, units))], np.cumsum(np.bincount(units))[:-1])
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(each.tobytes(), len(numbers)) for each in members])


def exchange_within_sites(
    units: np.ndarray, sites: np.ndarray, kinds: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Shuffle each group's members and swap whole groups of one kind, so that no score leaves its site."""
    donors = exchange_within_design(units, rng, kinds)
    permutation = np.empty_like(donors)
    permutation[np.lexsort((sites, units))] = donors[np.lexsort((sites[donors], units))]
    return permutation


def permuted_targets(people: People, seed: int, numbers: Iterable[int]) -> np.ndarray:
    """A row for each number; 0 is the real target.

    This is Freedman and Lane's scheme: keep what the confounds explain, and shuffle the rest.
    """
    everyone, units, sites = np.arange(len(people)), people.units_within_sites, people.site_codes
    coded, kinds = people.coded_confounds(everyone), group_kinds(units, sites)
    explained = 0.0 if coded is None else fit_on_confounds(coded, people.y, everyone)

    def target(number: int) -> np.ndarray:
        rng = np.random.default_rng([seed, _PERMUTATION_STREAM, number])
        return explained + (people.y - explained)[exchange_within_sites(units, sites, kinds, rng)]

    return np.array([target(number) if number else people.y for number in numbers])


def r2_added(targets: np.ndarray, predicted: np.ndarray, people: People, split: Split) -> np.ndarray:
    """For each target, one fold's part of the R² that its predictions add to the confounds' or to zero."""
    coded = people.coded_confounds(split.train)
    if coded is None:
        reference = targets.mean(axis=1, keepdims=True)
    else:
        reference = fit_on_confounds(coded, targets.T, split.train)[split.test].T
    errors = np.array([reference - targets[:, split.test], predicted - targets[:, split.test]])
    # The confounds hold the mean of each site that trained. That of another site must earn nothing either.
    sites = people.site_codes[split.test]
    unseen = ~np.isin(sites, people.site_codes[split.train])
    without, with_scans = np.sum(np.where(unseen, centred_within(errors, sites), errors) ** 2, axis=-1)
    return (without - with_scans) / (len(people) * np.maximum(targets.var(axis=1), np.finfo(float).tiny))


def permutation_p(observed: float, null: np.ndarray) -> float:
    """The observed value counts as one of the permutations, and ties count against it."""
    return (1 + int(np.count_nonzero(null >= observed - 1e-9))) / (1 + len(null))
