"""Random 5:1 splits of a cohort that a manifest describes."""

from pathlib import Path
from typing import Any

import numpy as np
from sklearn.model_selection import GroupShuffleSplit

import surfimaging
from pipelines.paper.trials import TRAINING_SHARE, Case, Split
from surfimaging.errors import InputError


def load_checked(manifest: Path) -> Any:
    """The cohort, unless its checks found what would make every result wrong."""
    cohort = surfimaging.load_cohort(manifest)
    errors = [finding.message for finding in cohort.findings if finding.severity == "error"]
    if errors:
        raise InputError("\n".join([f"{manifest} does not pass `surfimaging check`:", *errors]))
    if not isinstance(cohort.X, np.ndarray):
        raise InputError(
            f"{manifest}: the compared methods need the scans in memory. Set a larger voxel_size."
        )
    return cohort


def cohort_case(cohort: Any, trial: int, view: str | None = None) -> Case:
    """One split, the same for every view. No group has subjects on both sides."""

    def make_split() -> Split:
        X = cohort.X if view is None else cohort.X[..., cohort.space.views.index(view)]
        groups = np.arange(len(X)) if cohort.groups is None else cohort.groups
        splitter = GroupShuffleSplit(1, train_size=TRAINING_SHARE, random_state=trial)
        train, test = next(splitter.split(X, groups=groups))
        inner_groups = None if cohort.groups is None else groups[train]
        y, voxel_size = cohort.y, getattr(cohort.space, "voxel_size", None)
        return Split(X[train], y[train], X[test], y[test], inner_groups, cohort.scaling, voxel_size)

    data = "whole tensor" if view is None else f"view {view}"
    return Case({"cohort": cohort.fingerprint[:16], "data": data, "trial": trial}, make_split)
