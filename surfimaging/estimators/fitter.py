"""Fitting SURF, its ensemble and ridge to some subjects of a tensor, with the work that they share."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from surfimaging.estimators import blend
from surfimaging.estimators.background import Background
from surfimaging.estimators.classes import calibrated, stratified_folds
from surfimaging.estimators.core import fit_background, fit_core
from surfimaging.estimators.lesion_scaling import prefers_load
from surfimaging.estimators.scan_model import ScanModel, ScanProblem, Targets, scan_scores, selected_features
from surfimaging.estimators.settings import FitSettings
from surfimaging.pathway import Pathway, sum_of_rows
from surfimaging.solvers.data.centring import Reader
from surfimaging.solvers.dense.logistic import fit_logistic_ridge
from surfimaging.solvers.dense.part import DenseFit, DensePart, without_covariates
from surfimaging.solvers.dense.ridge import fit_ridge
from surfimaging.solvers.lazy import lazy
from surfimaging.solvers.path.stagewise import Rule
from surfimaging.solvers.procedures import paper, tuned
from surfimaging.solvers.procedures.boosting import Boosting, boost
from surfimaging.solvers.procedures.deflation import Deflation
from surfimaging.solvers.procedures.tuned import FoldModels
from surfimaging.solvers.threads import SERIAL, Threads
from surfimaging.tensor import Scans, divided_by_peaks

_PAPER_ALPHA = 1.0
_PAPER_EPSILON = 0.1


class Fitter:
    """The models of one training set. The SURF model and the ensemble share their inner splits."""

    def __init__(
        self, reader: Reader, targets: Targets, settings: FitSettings, seed: int, threads: Threads
    ) -> None:
        self.reader, self.targets, self.settings = reader, targets, settings.for_scans(reader)
        self.seed, self.threads = seed, threads
        self._runs: dict[int, Deflation] = {}
        self._models: dict[str, ScanModel] = {}

    def fit(self, name: str) -> ScanModel:
        """The model of that name in `FITS`, fitted once. With two classes its score is the log odds."""
        if name not in self._models:
            model = FITS[name](self)
            if self.settings.classes and not model.classes:
                model = calibrated(model, self.training, self._held_out(model))
            self._models[name] = model
        return self._models[name]

    def surf(self) -> ScanModel:
        problem, settings = self.training.problem, self.settings
        if settings.procedure == "paper":
            pathways, run = self._published_run
            rounds, residuals = len(pathways), run.residuals[-1:]
        else:
            run, repeats = self.first_run, range(1, tuned.POOLED_SPLITS if settings.alpha == "auto" else 1)
            choices = tuned.choose_rounds(problem, [run, *self.threads.map(self._further_run, repeats)])
            smooth = bool(settings.fwhm)
            pathways = tuned.consensus_pathways(problem, choices, settings.pathway_limit, smooth)
            rounds = choices[0].rounds if pathways else 0
            residuals = np.array([choice.residuals for choice in choices])
        return replace(
            self.training.pathway_model(pathways),
            alpha=run.alpha,
            describe_tuning=partial(run.tuning, rounds),
            held_out=self.training.unit * (problem.target - without_covariates(problem, residuals)),
        )

    def ensemble(self) -> ScanModel:
        """A wild scan would set the scale of every feature, so it is left out."""
        wild, fitter = self._tamed
        choices, dense = fitter._ensemble_parts
        model = blend.blended(fitter.training, choices, dense, self.settings.scaling == "feature")
        model = replace(model, alpha=fitter.first_run.alpha, wild_scans=tuple(wild.tolist()))
        if self.settings.classes:
            model = calibrated(model, fitter.training, fitter._held_out(model))
        return blend.with_core(model, fitter) if dense else model

    def selection_frequency(self, ensemble: ScanModel) -> np.ndarray:
        """The share of the ensemble's sparse members that select each feature."""
        fitter = self._tamed[1]
        scans, modes = fitter.training.scans, fitter.training.problem.design.modes
        members = [member for choice in fitter._ensemble_parts[0] for member in choice.members]
        counts = np.zeros(scans.scale.shape)
        for member in members:
            weights = scans.expand_dense(sum_of_rows(member, modes))
            counts += selected_features(weights, scans.scale, ensemble.symmetric)
        return counts / len(members)

    def ridge(self) -> ScanModel:
        """Plain ridge or logistic ridge on the unsmoothed features, as a yardstick. It has no guard."""
        unsmoothed = replace(self.settings, smoothness=0)
        training = (
            ScanProblem(self.reader, self.targets, unsmoothed, self.threads)
            if self.settings.fwhm
            else self.training
        )
        if not self.settings.classes:
            return replace(training.dense_model(fit_ridge(training.problem)), seen=None)
        confounds = training.nuisance - training.nuisance_mean
        weights, slopes, intercept = fit_logistic_ridge(
            training.problem, training.y, confounds, self.split(0)
        )
        scale = training.scans.scale
        intercept -= np.vdot(training.scans.mean, weights * scale) + training.nuisance_mean @ slopes
        return ScanModel(weights, float(intercept), slopes, scale, training.problem.symmetric, classes=True)

    def core(self) -> ScanModel:
        model = fit_core(self)
        return replace(model, seen=self.training.seen(self._scores(model)))

    def _held_out(self, model: ScanModel) -> np.ndarray:
        """(splits, subjects): the scans' scores out of fold, free of the confounds.

        A core model has no folds, but its sizes are shrunk by what they owe to luck. So its scores stand in,
        less the covariance with the target that the shrinking disowns.
        """
        if model.held_out is not None:
            return model.held_out
        problem = self.training.problem
        scores, target = (
            without_covariates(problem, self._scores(model)[None])[0],
            self.training.unit * problem.target,
        )
        luck = max(scores @ target - scores @ scores, 0.0) / max(target @ target, 1e-300)
        return (scores - luck * target)[None]

    def _scores(self, model: ScanModel) -> np.ndarray:
        return scan_scores(model.linear, self.reader.scans, self.reader.subjects)

    def _among(self, subjects: np.ndarray) -> "Fitter":
        """The same fits to some of the training subjects."""
        targets = self.targets.of(subjects)
        if targets.groups is not None and len(np.unique(targets.groups)) == 1:
            targets = replace(targets, groups=None)
        reader = Reader(self.reader.scans, self.reader.subjects[subjects])
        return Fitter(reader, targets, self.settings, self.seed, self.threads)

    @property
    def _tamed(self) -> tuple[np.ndarray, "Fitter"]:
        """The subjects with wild scans, and the fitter of the others."""
        wild, others = self._wild
        return wild, others or self

    @lazy
    def _wild(self) -> tuple[np.ndarray, "Fitter | None"]:
        """The wildest scans hide the next, so the others are looked at again."""
        wild = blend.wild_scans(self.training, self.settings.scaling == "feature")
        if not len(wild):
            return wild, None
        others = np.delete(np.arange(len(self.targets.y)), wild)
        further, fitter = self._among(others)._tamed
        return np.union1d(wild, others[further]), fitter

    @lazy
    def training(self) -> ScanProblem:
        return ScanProblem(self.reader, self.targets, self.settings, self.threads)

    @lazy
    def background(self) -> Background:
        return Background(self.reader, self.training, self.settings)

    def split(self, repeat: int) -> np.ndarray:
        """Each training subject's inner fold."""
        problem, random = self.training.problem, np.random.default_rng([self.seed, repeat])
        if self.settings.classes:
            return stratified_folds(self.training.y, problem.groups, self.settings.cv, random)
        return problem.assign_folds(self.settings.cv, random)

    @lazy
    def first_run(self) -> Deflation:
        if self.settings.procedure == "paper":
            return self._published_run[1]
        return tuned.choose_alpha(self.training.problem, self.split(0), self._candidates, self.threads)

    @lazy
    def _ensemble_parts(self) -> tuple[list[FoldModels], tuple[DensePart, DenseFit] | None]:
        """The further splits and the dense part do not depend on each other, so they run side by side."""
        first = self.first_run
        jobs: list[Callable[[], Any]] = [
            partial(self._further_run, repeat) for repeat in range(1, self.settings.n_repeats)
        ]
        done: list[Any] = self.threads.map(lambda job: job(), [self._dense_part, *jobs])
        return [FoldModels(run, run.best_rounds) for run in (first, *done[1:])], done[0]

    def _further_run(self, repeat: int) -> Deflation:
        """The run on another split with the first run's α, made once."""
        if repeat not in self._runs:
            problem, split = self.training.problem, self.split(repeat)
            if self.settings.procedure == "paper":
                self._runs[repeat] = self._extract(split, SERIAL)[1]
            else:
                chosen = next(each for each in self._candidates if each.alpha == self.first_run.alpha)
                self._runs[repeat] = boost(problem, problem.folds(split), chosen, SERIAL)
        return self._runs[repeat]

    def _dense_part(self) -> tuple[DensePart, DenseFit] | None:
        part = blend.dense_part(self) if self.settings.blend_ridge else None
        if part is None:
            return None
        return part, part.fit([self.split(repeat) for repeat in range(self.settings.n_repeats)])

    @lazy
    def _candidates(self) -> list[Boosting]:
        settings = self.settings
        broad = settings.scaling == "global" or settings.voxel_size is not None
        candidates = list(tuned.BROAD if broad else tuned.COMPACT)
        if settings.alpha != "auto":
            candidates = [replace(candidates[0], alpha=float(settings.alpha))]
        if settings.epsilon == "auto":
            return candidates
        # Paths of many short steps may take in any number of indices.
        return [replace(each, epsilon=self._relative(settings.epsilon), width=None) for each in candidates]

    @lazy
    def _published_run(self) -> tuple[list[Pathway], Deflation]:
        return self._extract(self.split(0), self.threads)

    def _extract(self, split: np.ndarray, threads: Threads) -> tuple[list[Pathway], Deflation]:
        settings, problem = self.settings, self.training.problem
        if settings.epsilon == "auto":
            # The paper's step is in the outcome's units. For a narrow outcome it would overshoot at once.
            epsilon = min(self._relative(_PAPER_EPSILON), _PAPER_EPSILON)
        else:
            epsilon = self._relative(settings.epsilon)
        alpha = _PAPER_ALPHA if settings.alpha == "auto" else float(settings.alpha)
        rule = Rule(epsilon, alpha, epsilon**2 / 2)
        return paper.extract(problem, problem.folds(split), rule, settings.pathway_limit, threads)

    def _relative(self, epsilon: float) -> float:
        return float(epsilon) / (self.training.unit or 1.0)


FITS: dict[str, Callable[[Fitter], ScanModel]] = {
    "surf": Fitter.surf,
    "ensemble": Fitter.ensemble,
    "ridge": Fitter.ridge,
    "core": Fitter.core,
    "background": fit_background,
}


def fit_models(
    scans: Scans,
    y: np.ndarray,
    train: np.ndarray,
    *,
    settings: FitSettings,
    groups: np.ndarray | None = None,
    nuisance: np.ndarray | None = None,
    models: Sequence[str] = ("surf", "ensemble", "ridge"),
    seed: int = 0,
) -> dict[str, ScanModel]:
    """Fit the named models. `y`, `groups` and `nuisance` cover everyone; only `train` is read."""
    targets = Targets(y, groups, nuisance).of(train)
    per_peak = settings.choose_scaling and bool(prefers_load(Reader(scans, train), targets, settings))
    reader = Reader(divided_by_peaks(scans) if per_peak else scans, train)
    fitter = Fitter(reader, targets, settings, seed, SERIAL)
    return {name: replace(fitter.fit(name), per_peak=per_peak) for name in models}


def dense_predictions(
    scans: Scans,
    targets: np.ndarray,
    train: np.ndarray,
    test: np.ndarray,
    *,
    settings: FitSettings,
    groups: np.ndarray | None = None,
    nuisance: np.ndarray | None = None,
) -> np.ndarray:
    """(rows, test): predictions by a quick form of the ensemble's dense part, for each row of `targets`.

    The rows share all that does not depend on the target, and none affects another.
    """
    # The training subjects' order stands in for a target, so that the test for symmetry has one.
    known = Targets(np.arange(len(scans), dtype=np.float64), groups, nuisance).of(train)
    wild, fitter = Fitter(Reader(scans, train), known, settings, 0, SERIAL)._tamed
    train, part = np.delete(train, wild), blend.dense_part(fitter)
    subjects, scores = np.concatenate([train, test]), np.zeros((len(targets), len(train) + len(test)))
    if part is not None:
        scores = blend.quick_scores(fitter.training, part, targets[:, train], scans, subjects)
    covariates = np.ones((len(subjects), 1))
    if nuisance is not None:
        covariates = np.column_stack([covariates, nuisance[subjects] - nuisance[train].mean(axis=0)])
    slopes = (targets[:, train] - scores[:, : len(train)]) @ np.linalg.pinv(covariates[: len(train)], 1e-9).T
    return (scores + slopes @ covariates.T)[:, len(train) :]
