"""What a study found, as plain data: the evaluation fills it and the report draws it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from surfimaging.atlas.space import Space
from surfimaging.errors import Exclusion, Finding
from surfimaging.pathway import CorePathway
from surfimaging.tuning import Tuning

if TYPE_CHECKING:
    from surfimaging.learned.intervals import QuarterCoverage

# Few groups leave R² no lower bound to speak of. Its interval is cut here, or at the R² if that is lower.
LOWEST_R2_BOUND = -1.0


@dataclass(frozen=True)
class Estimate:
    """A figure with its 95% confidence interval."""

    value: float
    lower: float
    upper: float


def interval_words(accuracy: Estimate) -> str:
    """The interval of an R² or an AUC. An end that was cut is not passed off as a bound."""
    lower = f"below {accuracy.lower:.3g}" if accuracy.lower <= LOWEST_R2_BOUND else f"{accuracy.lower:z.2f}"
    return f"{lower} to {accuracy.upper:z.2f}"


@dataclass(frozen=True)
class Score:
    """Out-of-fold accuracy of one model. For two classes it scores the probability against 0 and 1."""

    r2: Estimate
    rmse: Estimate
    mae: Estimate
    r: Estimate


@dataclass(frozen=True)
class ClassScore:
    """How well one model tells two classes apart, out of fold.

    The AUC compares people of the same fold. A person is called positive if their probability is above the
    share of positives in training.
    """

    auc: Estimate
    balanced_accuracy: Estimate
    sensitivity: Estimate
    specificity: Estimate
    brier: Estimate
    log_loss: Estimate


@dataclass(frozen=True)
class Comparison:
    """`model` minus `reference` on the same folds.

    R² is compared by Nadeau and Bengio's corrected t-test, and the AUC by a paired jackknife.
    """

    model: str
    reference: str
    r2_gain: Estimate
    p_value: float  # two-sided, of `gain`
    auc_gain: Estimate | None = None  # for two classes

    @property
    def gain(self) -> Estimate:
        return self.auc_gain or self.r2_gain


@dataclass(frozen=True)
class PermutationTest:
    """The statistic is the R² that the scans add, in the better model if two are refitted.

    Two classes count as the numbers 0 and 1.
    """

    p_value: float
    observed_r2: float
    null_r2: np.ndarray
    refitted: str = "the model"  # what was fitted anew to each shuffled score, as a phrase for a sentence


@dataclass(frozen=True)
class Verdict:
    """Whether the scans predict the score, beyond the confounds and within the sites if there are any."""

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
class CorePathwayResult:
    """One pathway of the core model fitted to everyone.

    `effect` is the change in the score for one standard deviation more of the pathway's connections, lesion
    or intensity, beyond the confounds, the sites and the background. For two classes it is the change in the
    probability of the positive one, from 0 to 1.
    """

    number: int  # from 1, in the order in which the core model holds them
    pathway: CorePathway  # its weights apply to standardised scans, in the score's units or in log odds
    effect: Estimate | None  # None if it rests on a single person or group
    # True: measured in the test folds, on the like pathway that their training folds found. False: no
    # training fold found one, so it is measured in the people who chose it, which flatters it.
    held_out: bool
    recurrence: float  # share of the training folds that found a like pathway
    contributions: np.ndarray  # (subjects,) what it adds to each fitted score; mean 0
    adjusted: np.ndarray  # (subjects,) observed score less confounds, sites, background and other pathways
    n_lesioned: int | None = None  # for lesions: the scans with one where it has half its peak weight or more


@dataclass(frozen=True)
class Replication:
    """Whether the core pathways of each training fold followed the score in its test fold, at p < 0.05."""

    n_found: int = 0
    n_tested: int = 0  # the others' test folds held too few people or groups
    n_held: int = 0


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
    lesions: bool = False  # the scans are lesion masks
    lesion_scaling_chosen: bool = False  # each training fold chose between unit norm and lesion load
    lesion_load: bool = False  # that choice, in the model fitted to everyone, was the load
    functional: bool = False  # the ensemble also reads some view in tangent space
    site: str | None = None  # the column; it is a confound of every model, and is not among `confounds`
    combat_strength: float = 0.0  # in the model fitted to everyone: 0 for no ComBat, 1 for all of it
    combat_folds: int = 0  # how many training folds chose to use ComBat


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
    scores: dict[str, Score]  # of each model of `models.MODELS` that applies, and of any compared method
    comparisons: tuple[Comparison, ...]
    permutation: PermutationTest | None
    predictor: str  # the model behind `predictions`, the verdict and `predict`
    # Out of fold: participant_id, observed, predicted, lower, upper. For two classes, observed and predicted
    # are 0 or 1, and probability, observed_class and predicted_class replace the interval.
    predictions: pd.DataFrame
    coverage: float  # share of observed scores inside their interval; NaN for two classes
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

    n_people: int = 0  # `predictions` has a row for each scan, and a person may have several
    classes: tuple[str, str] | None = None  # the other class, then the positive one
    class_scores: dict[str, ClassScore] = field(default_factory=dict)  # by model, for two classes
    coverage_by_quarter: tuple["QuarterCoverage", ...] = ()
    # With sites, by model: the R² or AUC when each site's mean is taken from scores and predictions alike.
    within_sites: dict[str, Estimate] = field(default_factory=dict)
    # The predictor at each site: site, n_subjects, then r2, r, rmse, mae and bias, or n_positive, auc,
    # sensitivity and specificity. r2 is against the site's own mean. NaN where a site cannot give a figure.
    by_site: pd.DataFrame | None = None
    ensemble_pattern: np.ndarray | None = None  # as `pattern`, of the ensemble

    core_pathways: tuple[CorePathwayResult, ...] = ()
    replication: Replication = Replication()
    # Arrays as `mask` and `weights`. Every study has them; None is for results that are put together by hand.
    core_mask: np.ndarray | None = None  # where pathways were searched for
    core_weights: np.ndarray | None = None  # the sum of the core pathways, without the background
    core_probability: np.ndarray | None = None  # the largest chance of belonging to one of them
    core_regions: pd.DataFrame | None = None  # see atlas.pathways.core_region_table
    core_edges: pd.DataFrame | None = None  # see atlas.pathways.core_edge_table; None for volumes

    @property
    def measure(self) -> str:
        """The name of the figure that `accuracy` gives."""
        return "AUC" if self.classes else "R²"

    def accuracy(self, model: str) -> Estimate:
        """The figure by which the study's models are ranked."""
        return self.class_scores[model].auc if self.classes else self.scores[model].r2

    def comparison(self, model: str, reference: str) -> Comparison | None:
        found = (each for each in self.comparisons if (each.model, each.reference) == (model, reference))
        return next(found, None)
