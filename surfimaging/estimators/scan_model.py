"""The training subjects as a problem for the solvers, and the solvers' weights as a model of the scans."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from surfimaging.errors import InputError
from surfimaging.estimators.settings import FitSettings
from surfimaging.learned.linear_model import LinearModel, TangentTerm
from surfimaging.pathway import Pathway, sum_of
from surfimaging.solvers.data.centring import Reader
from surfimaging.solvers.data.passes import combine, contract_features
from surfimaging.solvers.data.problem import Problem
from surfimaging.solvers.data.standardise import standardise, standardise_smoothly
from surfimaging.solvers.lazy import lazy
from surfimaging.solvers.threads import Threads
from surfimaging.tensor import CompactTensor, Scans
from surfimaging.tuning import Tuning

SELECTED_SHARE = 0.1  # of the largest weight
_BLOCK_VALUES = 2**22


@dataclass(frozen=True, eq=False)
class Targets:
    """What is known of the training subjects besides their scans."""

    y: np.ndarray
    groups: np.ndarray | None = None
    nuisance: np.ndarray | None = None

    def of(self, subjects: np.ndarray) -> "Targets":
        groups, nuisance = (None if each is None else each[subjects] for each in (self.groups, self.nuisance))
        return Targets(self.y[subjects], groups, nuisance)


@dataclass(frozen=True, eq=False)
class ScanModel:
    """A fitted linear model. `weights` apply to the centred scan × `feature_scale`."""

    weights: np.ndarray
    intercept: float
    nuisance_coef: np.ndarray
    feature_scale: np.ndarray  # 0 for the features left out
    symmetric: bool
    pathways: tuple[Pathway, ...] = ()
    alpha: float | None = None
    ridge_share: float = 0.0
    describe_tuning: Callable[[], Tuning] | None = None
    background: np.ndarray | float = 0.0  # weights beside the pathways, in the scans' own units
    held_out: np.ndarray | None = None  # (splits, subjects): the scans' scores out of fold, free of confounds
    wild_scans: tuple[int, ...] = ()  # the training subjects that were left out
    tangents: tuple[TangentTerm, ...] = ()
    seen: tuple[float, float] | None = None
    classes: bool = False
    per_peak: bool = False

    @property
    def linear(self) -> LinearModel:
        """All that prediction needs."""
        return LinearModel(
            self.coef,
            self.intercept,
            self.nuisance_coef,
            self.tangents,
            self.seen,
            self.classes,
            self.per_peak,
        )

    @property
    def coef(self) -> np.ndarray:
        """The weights in the scans' own units."""
        return self.weights * self.feature_scale + self.background

    @property
    def selected(self) -> np.ndarray:
        return selected_features(self.weights, self.feature_scale, self.symmetric)

    @property
    def tuning(self) -> Tuning:
        assert self.describe_tuning is not None, "only the SURF model records its tuning"
        return self.describe_tuning()

    def predict(self, scans: Scans, subjects: np.ndarray, nuisance: np.ndarray | None = None) -> np.ndarray:
        """`linear.predict` for some of the subjects."""
        linear, coded = self.linear, None if nuisance is None else nuisance[subjects]
        return linear.respond(linear.complete(scan_scores(linear, scans, subjects), coded))

    def scaled(self, by: float) -> "ScanModel":
        """The scans' part times a positive number. The intercept and the confounds stay as they are."""
        return replace(
            self,
            weights=by * self.weights,
            background=by * self.background,
            pathways=tuple(replace(pathway, scale=by * pathway.scale) for pathway in self.pathways),
            tangents=tuple(replace(term, coef=by * term.coef) for term in self.tangents),
            seen=None if self.seen is None else (by * self.seen[0], by * self.seen[1]),
        )


def scan_scores(model: LinearModel, scans: Scans, subjects: np.ndarray) -> np.ndarray:
    """`model.scan_scores` of some subjects. A store is read in place, by the compiled kernel."""
    if isinstance(scans, CompactTensor) and not model.tangents:
        return contract_features(model.prepare(scans), model.coef)[subjects]
    step = max(1, _BLOCK_VALUES // model.coef.size)
    runs = (subjects[first : first + step] for first in range(0, len(subjects), step))
    return np.concatenate([np.zeros(0), *(model.scan_scores(scans[run]) for run in runs)])


def selected_features(weights: np.ndarray, feature_scale: np.ndarray, symmetric: bool) -> np.ndarray:
    """The edges or voxels with a weight that counts. The faint tails of pathways cover too much to count."""
    sizes = np.abs(weights + weights.swapaxes(0, 1) if symmetric else weights) * (feature_scale != 0)
    return sizes > SELECTED_SHARE * sizes.max()


class ScanProblem:
    """Standardises the training subjects' scans and target, and undoes that for fitted weights."""

    def __init__(self, reader: Reader, targets: Targets, settings: FitSettings, threads: Threads) -> None:
        bases, scaling = settings.bases(reader.modes), settings.feature_scaling
        if bases:
            self.scans = standardise_smoothly(reader, scaling, bases, threads)
        else:
            self.scans = standardise(reader, scaling, threads)
        if not np.isfinite(self.scans.mean).all():
            raise InputError("Input X contains NaN or infinity: remove those subjects or fill the values.")

        self.y = np.asarray(targets.y, np.float64)
        nuisance = np.zeros((len(self.y), 0)) if targets.nuisance is None else targets.nuisance
        self.nuisance, self.nuisance_mean = nuisance, nuisance.mean(axis=0)
        self.nuisance_spread = np.where(np.ptp(nuisance, axis=0) > 0, nuisance.std(axis=0), np.inf)
        scaled = (nuisance - self.nuisance_mean) / self.nuisance_spread
        self.covariates = np.column_stack([np.ones(len(self.y)), scaled])
        target = self.y - self.covariates @ self._regress_on_covariates(self.y)
        # Where the covariates explain everything, what is left is rounding error.
        self.unit = float(target.std()) if target.std() > 1e-13 * np.abs(self.y).max() else 0.0
        self.problem = Problem(
            design=self.scans.design,
            variances=self.scans.variances,
            columns=self.scans.columns,
            target=target / self.unit if self.unit else np.zeros_like(target),
            covariates=self.covariates,
            groups=_group_codes(targets.groups, len(self.y)),
        )

    def without_scans(self) -> ScanModel:
        """The confounds alone, by least squares."""
        return self.model(np.zeros(self.scans.scale.shape), np.zeros(len(self.y)))

    def dense_model(self, weights: np.ndarray) -> ScanModel:
        """The model with these weights of the design."""
        expanded = self.unit * self.scans.expand_dense(weights) * (self.scans.scale != 0)
        return self.complete(expanded, weights, ())

    def pathway_model(self, pathways: list[Pathway]) -> ScanModel:
        """The model that sums these pathways of the design."""
        oriented = [self._oriented(pathway) for pathway in pathways]
        expanded = tuple(_signed(self.scans.expand(pathway), self.unit) for pathway in oriented)
        weights = sum_of(expanded, self.scans.scale.shape)
        return self.complete(weights, sum_of(oriented, self.problem.design.modes), expanded)

    def complete(
        self, weights: np.ndarray, design_weights: np.ndarray, pathways: tuple[Pathway, ...]
    ) -> ScanModel:
        """`model` for `weights` that are `design_weights` of the design, expanded and in the units of y."""
        scores = combine(self.problem.design, design_weights.reshape(1, -1))[0, self.problem.columns]
        return self.model(weights, self.unit * scores, pathways)

    def model(
        self, weights: np.ndarray, scores: np.ndarray, pathways: tuple[Pathway, ...] = (), centre: float = 0.0
    ) -> ScanModel:
        """Fit the intercept and the confounds to what the scans leave of the target.

        `weights` apply to the standardised scans, and give the training subjects these `scores`, up to a
        constant. Both are in the units of y. The `pathways` are kept as they are. `centre` is the mean of
        any further terms that the `scores` include.
        """
        centred = scores - scores.mean()
        centre += float(np.vdot(self.scans.mean, weights * self.scans.scale))
        fitted = self._regress_on_covariates(self.y - centred)
        nuisance_coef = fitted[1:] / self.nuisance_spread
        offset = centre + self.nuisance_mean @ nuisance_coef
        return ScanModel(
            weights=weights,
            intercept=float(fitted[0] - offset),
            nuisance_coef=nuisance_coef,
            feature_scale=self.scans.scale,
            symmetric=self.problem.symmetric and not self.scans.bases,
            pathways=pathways,
            seen=self.seen(centre + centred),
        )

    def seen(self, scores: np.ndarray) -> tuple[float, float]:
        """The range of these scores. It is at least half the target's, so a plausible score is never wild."""
        ends = np.append(scores, scores.mean() + (self.y - self.y.mean()) / 2)
        return float(ends.min()), float(ends.max())

    def _regress_on_covariates(self, values: np.ndarray) -> np.ndarray:
        slopes = np.linalg.lstsq(self.covariates[:, 1:], values - values.mean(), rcond=1e-9)[0]
        return np.append(values.mean(), slopes)

    def _oriented(self, pathway: Pathway) -> Pathway:
        """u∘v and v∘u predict alike from symmetric scans. Choose by the data, not by the regions' order."""
        if not self.problem.symmetric:
            return pathway
        rows, columns, *views = pathway.factors
        if np.abs(rows) @ self._relevance < np.abs(columns) @ self._relevance:
            return Pathway(pathway.scale, (columns, rows, *views))
        return pathway

    @lazy
    def _relevance(self) -> np.ndarray:
        """Of each region: how much its edges covary with the target."""
        covariances = self.problem.covariances
        return np.sum(covariances.reshape(len(covariances), -1) ** 2, axis=1)


def _signed(pathway: Pathway, unit: float) -> Pathway:
    """The tensor × `unit`, with the largest entry of each factor but the first positive."""
    first, *others = pathway.factors
    signs = [np.sign(factor[np.abs(factor).argmax()]) for factor in others]
    flipped = (sign * factor + 0.0 for sign, factor in zip(signs, others, strict=True))
    return Pathway(pathway.scale * unit, (math.prod(signs) * first + 0.0, *flipped))


def _group_codes(groups: np.ndarray | None, subjects: int) -> np.ndarray:
    if groups is None:
        return np.arange(subjects)
    codes = np.unique(groups, return_inverse=True)[1]
    if codes.max() == 0:
        raise InputError("All subjects are in one group, so none can be held out to tune the model.")
    return codes
