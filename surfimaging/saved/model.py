"""The models of a finished study, with all that is needed to predict new people."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict

from surfimaging.confounds import ConfoundCoding
from surfimaging.errors import InputError
from surfimaging.linear_model import LinearModel
from surfimaging.pathway import Pathway
from surfimaging.solvers.data.passes import contract_features
from surfimaging.tensor import CompactTensor, Scans

MODEL_NAMES = ("ensemble", "surf")


class ModelHeader(BaseModel):
    """The part of a saved model that is not an array."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)
    written_by: str  # the version of surfimaging
    target: str
    n_subjects: int
    simulated: bool
    supported: bool  # the study's verdict
    predictor: Literal["ensemble", "surf"]
    score_range: tuple[float, float] | None
    interval_level: float
    half_widths: dict[str, float | None]  # by model; None if too few subjects bound the error
    confounds: ConfoundCoding | None
    recipe: str  # how a raw file becomes a row of X


@dataclass(frozen=True, eq=False)
class SavedModel:
    """What `load_model` returns. Scans are arrays as `load_cohort` gives them: (subjects, *modes)."""

    header: ModelHeader
    models: dict[str, LinearModel]
    pathways: tuple[Pathway, ...]  # of the SURF model, in the order of the report
    feature_scale: np.ndarray
    mean_scan: np.ndarray

    def predict(
        self, X: ArrayLike, confounds: pd.DataFrame | None = None, *, model: str | None = None
    ) -> np.ndarray:
        """Each subject's score, by the study's predictor unless `model` is "surf" or "ensemble"."""
        linear, scans = self.models[self.choose(model)], self._checked(X)
        scores = contract_features(scans, linear.coef) + linear.intercept
        if self.header.confounds is not None:
            scores += self._coded(confounds, self.header.confounds, len(scans)) @ linear.confound_coef
        return self._within_range(scores)

    def predict_interval(
        self, X: ArrayLike, confounds: pd.DataFrame | None = None, *, model: str | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper ends of each subject's 90% interval."""
        scores = self.predict(X, confounds, model=model)
        half_width = self.header.half_widths[self.choose(model)]
        margin = np.inf if half_width is None else half_width
        return self._within_range(scores - margin), self._within_range(scores + margin)

    def contributions(self, X: ArrayLike) -> np.ndarray:
        """(subjects, pathways): what each pathway adds to SURF's prediction for the average training scan."""
        scores = pathway_scores(self._checked(X), self.pathways, self.feature_scale)
        return (scores - pathway_scores(self.mean_scan[None], self.pathways, self.feature_scale)).T

    def choose(self, model: str | None) -> str:
        if model is not None and model not in MODEL_NAMES:
            raise InputError(f"There is no model named {model!r}. Choose {' or '.join(MODEL_NAMES)}.")
        return model or self.header.predictor

    def _checked(self, X: ArrayLike) -> Scans:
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

    @staticmethod
    def _coded(confounds: pd.DataFrame | None, coding: ConfoundCoding, n_subjects: int) -> np.ndarray:
        if confounds is None or len(confounds) != n_subjects:
            raise InputError(
                f"The model needs `confounds`: a table of {', '.join(coding.names)} with a row for each scan."
            )
        return coding.encode(confounds)

    def _within_range(self, scores: np.ndarray) -> np.ndarray:
        return scores if self.header.score_range is None else np.clip(scores, *self.header.score_range)


def pathway_scores(scans: Scans, pathways: Sequence[Pathway], feature_scale: np.ndarray) -> np.ndarray:
    """(pathways, subjects): each pathway's part of the score, up to a constant."""
    scores = [contract_features(scans, pathway.dense() * feature_scale) for pathway in pathways]
    return np.reshape(scores, (len(pathways), len(scans)))
