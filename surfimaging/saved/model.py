"""The models of a finished study, with all that is needed to predict new people."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field, model_validator

from surfimaging.errors import InputError
from surfimaging.learned.confounds import CategoricalConfound, ConfoundCoding
from surfimaging.learned.intervals import Margins, interval_bounds
from surfimaging.learned.linear_model import LinearModel
from surfimaging.learned.sites import ComBat
from surfimaging.models import MODELS
from surfimaging.pathway import CorePathway, Pathway
from surfimaging.saved.signature import CohortSignature
from surfimaging.tensor import CompactTensor, Scans, inner_products


class ModelHeader(BaseModel):
    """The part of a saved model that is not an array. The defaults are those of format version 1."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)
    written_by: str  # the version of surfimaging
    target: str
    n_subjects: int
    simulated: bool
    supported: bool  # the study's verdict
    models: tuple[str, ...] = ("ensemble", "surf")
    predictor: str
    classes: tuple[str, str] | None = None  # the other class, then the positive one
    prevalence: Annotated[float, Field(gt=0, lt=1)] | None = None  # above it, the positive class is predicted
    score_range: tuple[float, float] | None
    interval_level: float
    # By model; None if too few subjects bound the error. Version 1 has no margins, and gives everyone the
    # half-width. Later versions note the typical one there.
    margins: dict[str, Margins | None] = {}
    half_widths: dict[str, Annotated[float, Field(ge=0)] | None] = {}
    confounds: ConfoundCoding | None
    site: str | None = None  # the one among the confounds that is the site
    # The intercept and the slopes of the coded confounds in a model without scans; log odds for classes.
    without_scans: tuple[float, ...] | None = None
    study_accuracy: dict[str, float] = {}  # by model, out of fold: R², or for classes the AUC
    recipe: str  # how a raw file becomes a row of X

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.predictor not in self.models or not {"surf"} < {*self.models} <= {*MODELS}:
            raise ValueError("the models or the predictor are unknown")
        if (self.classes is None) != (self.prevalence is None):
            raise ValueError("classes and their prevalence go together")
        if self.score_range is not None and self.score_range[0] > self.score_range[1]:
            raise ValueError("the range of the score is empty")
        if self.classes is None and not {*self.models} <= {*self.margins, *self.half_widths}:
            raise ValueError("a model has no interval")
        if self.site is not None and self.site_column is None:
            raise ValueError("the site is not among the confounds")
        if self.without_scans is not None and len(self.without_scans) != 1 + self.confound_width:
            raise ValueError("the model without scans does not fit the confounds")
        return self

    @property
    def confound_width(self) -> int:
        return self.confounds.width if self.confounds else 0

    @property
    def site_column(self) -> CategoricalConfound | None:
        columns = self.confounds.columns if self.confounds else ()
        sites = (each for each in columns if isinstance(each, CategoricalConfound) and each.name == self.site)
        return next(sites, None)

    def margins_of(self, model: str) -> Margins | None:
        if model in self.margins:
            return self.margins[model]
        width = self.half_widths[model]
        return None if width is None else Margins(knots=(0,), below=(width,), above=(width,))


@dataclass(frozen=True, eq=False)
class Inputs:
    """People as the models read them."""

    scans: Scans  # harmonised
    coded_confounds: np.ndarray | None


@dataclass(frozen=True, eq=False)
class SavedModel:
    """What `load_model` returns. Scans are arrays as `load_cohort` gives them: (subjects, *modes).

    If the study had a site, the table of confounds holds that column too.
    """

    header: ModelHeader
    models: dict[str, LinearModel]
    pathways: tuple[Pathway, ...]  # of the SURF model, in the order of the report
    feature_scale: np.ndarray
    mean_scan: np.ndarray
    core_pathways: tuple[CorePathway, ...] = ()
    core_scale: np.ndarray | None = None  # the core model's feature scale
    combat: ComBat | None = None
    signature: CohortSignature | None = None
    # For "surf" and "core": each pathway's mean over the training people. Else the mean scan gives it.
    pathway_means: dict[str, np.ndarray] = field(default_factory=dict)

    def predict(
        self, X: ArrayLike, confounds: pd.DataFrame | None = None, *, model: str | None = None
    ) -> np.ndarray:
        """Each subject's score, or the probability of the positive class.

        `model` is one of `header.models`, and by default the study's predictor.
        """
        return self.predict_prepared(self.prepare(X, confounds), self.choose(model))

    def predict_interval(
        self, X: ArrayLike, confounds: pd.DataFrame | None = None, *, model: str | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper ends of each subject's 90% interval."""
        lower, upper = self.bounds(self.predict(X, confounds, model=model), self.choose(model))
        return lower, upper

    def contributions(
        self, X: ArrayLike, confounds: pd.DataFrame | None = None, *, model: str = "surf"
    ) -> np.ndarray:
        """(subjects, pathways): what each pathway of "surf" or "core" adds, against the training average.

        Only a model that harmonises sites needs the confounds here.
        """
        if self.choose(model) not in ("surf", "core"):
            raise InputError(f"The {model} model is no sum of pathways. Choose surf or core.")
        scans = self.prepare(X, confounds).scans if self.combat else self._checked(X)
        return self.pathway_scores(scans, model)

    def choose(self, model: str | None) -> str:
        if model is not None and model not in self.models:
            *others, last = self.models
            older = " A model of an earlier release has no core; run its study again." * (model == "core")
            raise InputError(
                f"There is no model named {model!r}. Choose {', '.join(others)} or {last}.{older}"
            )
        return model or self.header.predictor

    def prepare(self, X: ArrayLike | Scans, confounds: pd.DataFrame | None) -> Inputs:
        scans, coding = self._checked(X), self.header.confounds
        if coding is None:
            return Inputs(scans, None)
        if confounds is None or len(confounds) != len(scans):
            raise InputError(
                f"The model needs `confounds`: a table of {', '.join(coding.names)} with a row for each scan."
            )
        coded = coding.encode(confounds)
        if self.combat is not None and (site := self.header.site_column):
            labels = np.array([*site.shares, ""])[site.level_numbers(confounds[site.name])]
            scans = self.combat.apply(scans, labels, coded)
        return Inputs(scans, coded)

    def predict_prepared(self, inputs: Inputs, model: str) -> np.ndarray:
        return self._within_range(self.models[model].predict(inputs.scans, inputs.coded_confounds))

    def predict_without_scans(self, inputs: Inputs) -> np.ndarray | None:
        """From the confounds alone, or else the training mean. Version 1 holds no such model."""
        if self.header.without_scans is None:
            return None
        intercept, *slopes = self.header.without_scans
        scores = np.full(len(inputs.scans), intercept)
        if inputs.coded_confounds is not None:
            scores += inputs.coded_confounds @ slopes
        return self._within_range(self.models[self.header.predictor].respond(scores))

    def bounds(self, predicted: np.ndarray, model: str) -> np.ndarray:
        if self.header.classes is not None:
            raise InputError("A model of two classes gives a probability, which has no prediction interval.")
        return interval_bounds(self.header.margins_of(model), predicted, self.header.score_range)

    def pathway_scores(self, harmonised: Scans, model: str) -> np.ndarray:
        means = self.pathway_means.get(model)
        centre = self._uncentred_scores(self.mean_scan[None], model) if means is None else means
        return self._uncentred_scores(harmonised, model) - centre

    def _uncentred_scores(self, scans: Scans, model: str) -> np.ndarray:
        prepared = self.models[model].prepare(scans)
        if model == "core" and self.core_scale is not None:
            return pathway_scores(prepared, self.core_pathways, self.core_scale).T
        return pathway_scores(prepared, self.pathways if model == "surf" else (), self.feature_scale).T

    def _checked(self, X: ArrayLike | Scans) -> Scans:
        scans = X if isinstance(X, CompactTensor) else np.asarray(X)
        expected = self.mean_scan.shape
        if scans.shape[1:] != expected or not len(scans):
            raise InputError(
                f"Expected an array of shape (subjects, {', '.join(map(str, expected))}), but got "
                f"{scans.shape}. `surfimaging predict` brings raw files to the model's regions or grid."
            )
        if isinstance(scans, np.ndarray) and not np.isfinite(scans).all():
            raise InputError("The scans hold missing or infinite values.")
        return scans

    def _within_range(self, scores: np.ndarray) -> np.ndarray:
        if self.header.score_range is None or self.header.classes is not None:
            return scores
        return np.clip(scores, *self.header.score_range)


def pathway_scores(scans: Scans, pathways: Sequence[Pathway], feature_scale: np.ndarray) -> np.ndarray:
    """(pathways, subjects): each pathway's part of the score, up to a constant."""
    scores = [inner_products(scans, pathway.dense() * feature_scale) for pathway in pathways]
    return np.reshape(scores, (len(pathways), len(scans)))
