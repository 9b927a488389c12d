"""Permutations that keep together what belongs together."""

import numpy as np


def exchange_within_design(
    units: np.ndarray, rng: np.random.Generator, strata: np.ndarray | None = None
) -> np.ndarray:
    """A permutation that shuffles each group's members and swaps whole groups of equal size.

    Scores that belong together stay together, so the null keeps the likeness of relatives, sites and
    sessions. With `strata`, one code for each group, groups swap only within their stratum.
    """
    sizes = np.bincount(units)[units]
    kinds = (sizes,) if strata is None else (strata[units], sizes)
    group_order = rng.permutation(units.max() + 1)[units]
    places = np.lexsort((units, *kinds))
    shuffled = np.lexsort((rng.permutation(len(units)), group_order, *kinds))
    permutation = np.empty(len(units), dtype=int)
    permutation[places] = shuffled
    return permutation


def independent_people(residual: np.ndarray, units: np.ndarray) -> float:
    """The number of subjects over Kish's design effect: near the number of groups if members score alike."""
    effect = np.sum(np.bincount(units, residual) ** 2) / max(residual @ residual, 1e-300)
    return float(np.clip(len(units) / max(effect, 1.0), units.max() + 1, len(units)))
