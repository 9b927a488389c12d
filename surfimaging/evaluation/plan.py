"""What an evaluation is asked to do, and whether a cohort can bear it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from surfimaging.errors import InputError
from surfimaging.learned.confounds import ConfoundCoding

# One group is held out, and tuning needs two more to cross-validate without splitting any.
MIN_GROUPS = 3
MIN_TRAINING_SUBJECTS = 8
MIN_TRAINING_CLASS = 3


@dataclass(frozen=True)
class Plan:
    folds: int = 5
    repeats: int = 1
    seed: int = 0
    leave_one_group_out: bool = False
    permutations: int = 0
    half_samples: int = 20
    compare: tuple[str, ...] = ()
    predictor: str = "ensemble"
    score_range: tuple[float, float] | None = None

    def seed_of(self, repeat: int) -> int:
        return (self.seed + repeat) % 2**32

    def within_range(self, predicted: np.ndarray) -> np.ndarray:
        return predicted if self.score_range is None else np.clip(predicted, *self.score_range)

    @property
    def permutes_quickly(self) -> bool:
        """Quick models stand in for the ensemble in the permutations. Other predictors are refitted whole."""
        return self.predictor == "ensemble"


@dataclass(frozen=True, eq=False)
class People:
    """All that is known of the subjects but their scans."""

    y: np.ndarray
    groups: np.ndarray | None = None
    confounds: pd.DataFrame | None = None  # with sites, their column is the last
    sites: np.ndarray | None = None
    persons: np.ndarray | None = None  # a code for each scan's person, if anyone has several scans
    classes: tuple[str, str] | None = None  # the names of y = 0 and y = 1

    def __len__(self) -> int:
        return len(self.y)

    @cached_property
    def units(self) -> np.ndarray:
        """Each subject's independent unit, numbered from 0: their group, or else themselves."""
        return np.arange(len(self)) if self.groups is None else _numbered(self.groups)

    @cached_property
    def person_codes(self) -> np.ndarray:
        return np.arange(len(self)) if self.persons is None else _numbered(self.persons)

    @cached_property
    def site_codes(self) -> np.ndarray:
        return np.zeros(len(self), int) if self.sites is None else _numbered(self.sites)

    @cached_property
    def units_within_sites(self) -> np.ndarray:
        """The independent units once each site's mean is removed: people, if the groups are whole sites."""
        n_cells = len(np.unique(self.site_codes * len(self) + self.units))
        whole_sites = self.sites is not None and n_cells == self.site_codes.max() + 1
        return self.person_codes if whole_sites else self.units

    @property
    def n_units(self) -> int:
        return int(self.units.max()) + 1

    def coded_confounds(self, train: np.ndarray) -> np.ndarray | None:
        """Everyone's confounds, in the coding learned from the subjects `train`."""
        if self.confounds is None:
            return None
        return ConfoundCoding.learn(self.confounds.iloc[train]).encode(self.confounds)


def _numbered(labels: np.ndarray) -> np.ndarray:
    return np.unique(labels, return_inverse=True)[1]


def check_plan(plan: Plan, people: People) -> None:
    """Refuse a plan whose folds cannot be drawn, or whose confounds leave nothing to explain."""
    if people.groups is None:
        _check_ungrouped(plan, len(people))
    else:
        _check_grouped(plan, people.n_units)
    if people.confounds is not None:
        _check_confounds(people.confounds, people.y)


def _check_ungrouped(plan: Plan, n_subjects: int) -> None:
    if plan.leave_one_group_out:
        raise InputError("leave_one_group_out needs groups, but no two subjects share one.")
    if plan.folds > n_subjects:
        raise InputError(f"{n_subjects} subjects are too few for {plan.folds} folds: lower `folds`.")


def _check_grouped(plan: Plan, n_groups: int) -> None:
    if n_groups < MIN_GROUPS:
        raise InputError(
            f"The subjects fall into only {n_groups} group(s), and nested folds that split no group need "
            f"{MIN_GROUPS}. Make the column a confound instead, or run on one group and predict the other."
        )
    if plan.folds > n_groups and not plan.leave_one_group_out:
        raise InputError(
            f"{n_groups} groups are too few for {plan.folds} folds: "
            f"set folds = {n_groups} or leave_one_group_out = true under [evaluation]."
        )


def _check_confounds(confounds: pd.DataFrame, y: np.ndarray) -> None:
    coding = ConfoundCoding.learn(confounds)
    if coding.width > len(y) / 3:
        widest = max(coding.columns, key=lambda column: column.width)
        raise InputError(
            f"The confounds need {coding.width} coefficients ({widest.width} for '{widest.name}'), too many "
            f"for {len(y)} subjects. Drop a confound; a column of families or people belongs under `groups`."
        )
