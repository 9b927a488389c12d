"""What a study found, as plain data: the evaluation fills it and the report draws it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from surfimaging.atlas.space import Space
from surfimaging.errors import Exclusion, Finding
from surfimaging.tuning import Tuning


@dataclass(frozen=True)
class Estimate:
    """A figure with its 95% confidence interval."""

    value: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Score:
    """Out-of-fold accuracy of one model."""

    r2: Estimate
    rmse: Estimate
    mae: Estimate
    r: Estimate


@dataclass(frozen=True)
class Comparison:
    """R² of `model` minus that of `reference` on the same folds, by Nadeau and Bengio's corrected t-test."""

    model: str
    reference: str
    r2_gain: Estimate
    p_value: float  # two-sided


@dataclass(frozen=True)
class PermutationTest:
    p_value: float
    observed_r2: float
    null_r2: np.ndarray


@dataclass(frozen=True)
class Verdict:
    """Whether the scans predict the score, beyond the confounds if there are any."""

    supported: bool
    headline: str
    detail: str
    by_permutation: bool = False  # else Clark and West's test decided


@dataclass(frozen=True, eq=False)
class PathwayResult:
    """One rank-one term of the SURF model fitted to everyone: `scale` times the factors' outer product."""

    number: int  # from 1, by variance explained
    scale: float  # positive; score units per standardised unit of scan
    factors: tuple[np.ndarray, ...]  # one per mode, signed, unit ℓ1 norm, zero where not selected
    variance_share: float  # of the variance of the scan's part of the fitted score; the shares sum to 1
    stability: float  # share of half-sample models whose scan score holds a pathway like this one
    contributions: np.ndarray  # (subjects,) what the pathway adds to each fitted score, in score units


@dataclass(frozen=True, eq=False)
class Stability:
    """How far models fitted to half of the people agree."""

    n_half_samples: int
    frequency: np.ndarray  # per edge or voxel: the share of half-sample models that select it
    split_half_correlation: (
        float  # mean correlation between the weights of disjoint halves; 0 if one is empty
    )
    split_half_dice: float  # mean overlap of what disjoint halves select


@dataclass(frozen=True)
class Settings:
    """The resolved settings, from which the methods paragraph is written."""

    preprocessing: tuple[str, ...]  # whole sentences from the loader
    procedure: Literal["tuned", "paper"]
    scaling: Literal["feature", "global"]
    smoothness: float  # full width at half maximum in millimetres; 0 for none
    inner_folds: int
    ensemble_members: int
    folds: int
    repeats: int
    seed: int
    leave_one_group_out: bool
    groups: str | None  # what was kept together, in words: a column's name, or "participant"
    confounds: tuple[str, ...]
    score_range: tuple[float, float] | None
    interval_level: float  # of the prediction intervals: 0.9
    version: str


@dataclass(frozen=True, eq=False)
class Results:
    """Everything in a results folder. `run_study` returns it, and the functions of `plots` draw it."""

    folder: Path
    title: str
    target: str
    simulated: bool
    space: Space
    settings: Settings
    excluded: tuple[Exclusion, ...]
    findings: tuple[Finding, ...]

    verdict: Verdict
    # "surf", "ensemble", "ridge", "mean", with confounds "confounds", and any compared method
    scores: dict[str, Score]
    comparisons: tuple[Comparison, ...]
    permutation: PermutationTest | None
    predictor: str  # "ensemble" or "surf": the model behind `predictions`, the verdict and `predict`
    predictions: pd.DataFrame  # participant_id, observed, predicted, lower, upper; out of fold
    coverage: float  # share of observed scores inside their interval
    ridge_share: float  # share of the variance of the ensemble's scan score that its dense part gives

    pathways: tuple[PathwayResult, ...]
    # Arrays of the tensor's modes, zero outside `mask`. For connectomes they are symmetric, and both
    # entries of an edge hold its summed weight.
    mask: np.ndarray  # the edges or voxels that the model could use
    weights: np.ndarray  # the sum of the pathways
    pattern: np.ndarray  # Haufe pattern: covariance of each standardised feature with the unit-variance fit
    mean_scan: np.ndarray
    stability: Stability
    tuning: Tuning
    regions: pd.DataFrame  # see atlas.pathways.region_table
    edges: pd.DataFrame | None  # see atlas.pathways.edge_table; None for volumes
