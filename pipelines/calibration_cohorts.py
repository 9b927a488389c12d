"""Simulated cohorts whose truth is known, for the calibration."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from surfimaging.simulate import correlated_connectomes

N_REGIONS = 16
_SITE_SHARES = (0.3, 0.25, 0.2, 0.15, 0.1)
_SHARE_ILL = 1 / 3


@dataclass(frozen=True)
class KnownCohort:
    """Scans, and a table with `score` and perhaps `age` (a confound), `family` (the groups) or `centre`."""

    X: np.ndarray
    table: pd.DataFrame

    def __getitem__(self, people: slice) -> "KnownCohort":
        return KnownCohort(self.X[people], self.table[people].reset_index(drop=True))

    def as_classes(self) -> "KnownCohort":
        """The third with the highest scores are "ill"."""
        ill = self.table["score"] > self.table["score"].quantile(1 - _SHARE_ILL)
        return KnownCohort(self.X, self.table.assign(score=np.where(ill, "ill", "well")))


def planted(seed: int, n_subjects: int, r2: float = 0.5) -> KnownCohort:
    simulation = correlated_connectomes(n_subjects, N_REGIONS, r2, seed)
    return KnownCohort(simulation.X, pd.DataFrame({"score": simulation.y / simulation.y.std()}))


def noise(seed: int, n_subjects: int) -> KnownCohort:
    return planted(seed, n_subjects, r2=0)


def confounded(seed: int, n_subjects: int) -> KnownCohort:
    """Age shows in the scans and explains half of the score, which depends on nothing else."""
    plain = noise(seed, n_subjects + 1)
    age = np.random.default_rng([seed, 1]).standard_normal(n_subjects)
    X = plain.X[1:] + (0.7 * age[:, None, None] * plain.X[0]).astype(np.float32)
    score = plain.table["score"].to_numpy()[1:] + age
    return KnownCohort(X, pd.DataFrame({"score": score, "age": 60 + 10 * age}))


def repeated(seed: int, n_subjects: int) -> KnownCohort:
    """One to four similar scans of each person, whose similar scores are noise."""
    sizes = np.random.default_rng([seed, 2]).integers(1, 5, n_subjects)
    person = np.repeat(np.arange(n_subjects), sizes)[:n_subjects]
    both = noise(seed, 2 * n_subjects)
    X, y = (
        values[n_subjects + person] + 0.3 * values[:n_subjects] for values in (both.X, both.table.to_numpy())
    )
    return KnownCohort(X, pd.DataFrame({"score": y[:, 0], "family": person}))


def ungrouped(seed: int, n_subjects: int) -> KnownCohort:
    """The mistake that groups prevent: repeated scans passed off as different people."""
    cohort = repeated(seed, n_subjects)
    return KnownCohort(cohort.X, cohort.table.drop(columns="family"))


def at_sites(seed: int, n_subjects: int, r2: float = 0.0) -> KnownCohort:
    """Five sites of unequal size shift and stretch each edge, and shift the score along with their scans."""
    rng, cohort = np.random.default_rng([seed, 3]), planted(seed, n_subjects, r2)
    sites = rng.permutation(
        np.searchsorted(np.cumsum(_SITE_SHARES), (np.arange(n_subjects) + 0.5) / n_subjects)
    )
    shared, *effects = correlated_connectomes(1 + 2 * len(_SITE_SHARES), N_REGIONS, 0, seed + 10**6).X
    shifts, stretches = np.split(np.array(effects), 2)
    levels = rng.standard_normal(len(_SITE_SHARES))
    X = cohort.X * np.exp(0.4 * stretches)[sites] + (shifts + levels[:, None, None] * shared)[sites] / 2
    table = pd.DataFrame(
        {"score": cohort.table["score"] + levels[sites], "centre": [f"site {n}" for n in sites]}
    )
    return KnownCohort(X.astype(np.float32), table)
