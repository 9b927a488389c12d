"""Fitting SURF, its ensemble and ridge to some subjects of a tensor, with the work that they share."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from surfimaging.estimators.scan_model import ScanModel, ScanProblem, Targets, selected_features
from surfimaging.estimators.settings import FitSettings
from surfimaging.pathway import Pathway, sum_of_rows
from surfimaging.solvers.data.centring import Reader
from surfimaging.solvers.dense.ridge import fit_ridge
from surfimaging.solvers.lazy import lazy
from surfimaging.solvers.path.stagewise import Rule
from surfimaging.solvers.procedures import paper, tuned
from surfimaging.solvers.procedures.boosting import Boosting, boost
from surfimaging.solvers.procedures.deflation import Deflation
from surfimaging.solvers.procedures.tuned import FoldModels
from surfimaging.solvers.threads import SERIAL, Threads
from surfimaging.tensor import Scans

_PAPER_ALPHA = 1.0
_PAPER_EPSILON = 0.1


class _DensePart(NamedTuple):
    weights: np.ndarray
    residuals: np.ndarray  # (splits, subjects) out of fold


class Fitter:
    """The models of one training set. The SURF model and the ensemble share their inner splits."""

    def __init__(
        self, reader: Reader, targets: Targets, settings: FitSettings, seed: int, threads: Threads
    ) -> None:
        self.reader, self.targets, self.settings = reader, targets, settings.for_scans(reader)
        self.seed, self.threads = seed, threads
        self._runs: dict[int, Deflation] = {}

    def fit(self, name: str) -> ScanModel:
        """The model of that name in `FITS`."""
        return FITS[name](self)

    def surf(self) -> ScanModel:
        if self.settings.procedure == "paper":
            pathways, run = self._published_run
            rounds = len(pathways)
        else:
            run, problem, settings = self.first_run, self.training.problem, self.settings
            repeats = range(1, tuned.POOLED_SPLITS if settings.alpha == "auto" else 1)
            choices = tuned.choose_rounds(problem, [run, *self.threads.map(self._further_run, repeats)])
            smooth = bool(settings.fwhm)
            pathways = tuned.consensus_pathways(problem, choices, settings.pathway_limit, smooth)
            rounds = choices[0].rounds if pathways else 0
        model = self.training.pathway_model(pathways)
        return replace(model, alpha=run.alpha, describe_tuning=partial(run.tuning, rounds))

    def ensemble(self) -> ScanModel:
        problem = self.training.problem
        choices, ridge = self._ensemble_parts
        weights = problem.share_edges(tuned.mean_weights(problem, choices))
        share = 0.0
        if ridge is not None:
            blend = tuned.ridge_weight(problem, choices, ridge.residuals)
            weights = (1 - blend) * weights + blend * ridge.weights
            whole, dense = problem.scores(np.array([weights, blend * ridge.weights]))
            share = float(np.clip(whole @ dense / (whole @ whole), 0, 1)) if dense.any() else 0.0
        return replace(self.training.dense_model(weights), alpha=self.first_run.alpha, ridge_share=share)

    def selection_frequency(self, ensemble: ScanModel) -> np.ndarray:
        """The share of the ensemble's sparse members that select each feature."""
        scans, modes = self.training.scans, self.training.problem.design.modes
        members = [member for choice in self._ensemble_parts[0] for member in choice.members]
        counts = np.zeros(scans.scale.shape)
        for member in members:
            weights = scans.expand_dense(sum_of_rows(member, modes))
            counts += selected_features(weights, scans.scale, ensemble.symmetric)
        return counts / len(members)

    def ridge(self) -> ScanModel:
        """Plain ridge on the unsmoothed features, as a yardstick."""
        if self.settings.fwhm:
            training = ScanProblem(
                self.reader, self.targets, replace(self.settings, smoothness=0), self.threads
            )
        else:
            training = self.training
        return training.dense_model(fit_ridge(training.problem).weights)

    @lazy
    def training(self) -> ScanProblem:
        return ScanProblem(self.reader, self.targets, self.settings, self.threads)

    def split(self, repeat: int) -> np.ndarray:
        random = np.random.default_rng([self.seed, repeat])
        return self.training.problem.assign_folds(self.settings.cv, random)

    @lazy
    def first_run(self) -> Deflation:
        if self.settings.procedure == "paper":
            return self._published_run[1]
        return tuned.choose_alpha(self.training.problem, self.split(0), self._candidates, self.threads)

    @lazy
    def _ensemble_parts(self) -> tuple[list[FoldModels], _DensePart | None]:
        """The further splits and the dense part do not depend on each other, so they run side by side."""
        first = self.first_run
        jobs: list[Callable[[], Any]] = [
            partial(self._further_run, repeat) for repeat in range(1, self.settings.n_repeats)
        ]
        done: list[Any] = self.threads.map(lambda job: job(), [self._dense_part, *jobs])
        return tuned.choose_rounds(self.training.problem, [first, *done[1:]]), done[0]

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

    def _dense_part(self) -> _DensePart | None:
        if not self.settings.blend_ridge:
            return None
        ridge = fit_ridge(self.training.problem, with_total=self.settings.scaling == "global")
        splits = map(self.split, range(self.settings.n_repeats))
        return _DensePart(ridge.weights, np.array([ridge.validation_residuals(split) for split in splits]))

    @lazy
    def _candidates(self) -> list[Boosting]:
        settings = self.settings
        broad = settings.scaling == "global" or settings.voxel_size is not None
        candidates = list(tuned.BROAD if broad else tuned.COMPACT)
        if settings.alpha != "auto":
            candidates = [replace(candidates[0], alpha=float(settings.alpha))]
        epsilon = None if settings.epsilon == "auto" else self._relative(settings.epsilon)
        return [replace(candidate, epsilon=epsilon) for candidate in candidates]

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
    targets = Targets(
        y[train], None if groups is None else groups[train], None if nuisance is None else nuisance[train]
    )
    fitter = Fitter(Reader(scans, train), targets, settings, seed, SERIAL)
    return {name: fitter.fit(name) for name in models}
