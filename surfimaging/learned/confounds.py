"""Confound columns as numbers, coded by what the training subjects alone show."""

from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field

from surfimaging.errors import InputError

_UNUSUAL_DEVIATIONS = 4
_LOG_ODDS_SPREAD = 2.5
_NEWTON_STEPS = 100


class NumericConfound(BaseModel):
    """One z-scored column; all zero if the training subjects share one value."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
    name: str
    mean: float
    deviation: Annotated[float, Field(ge=0)]

    @property
    def width(self) -> int:
        return 1

    def encode(self, values: pd.Series) -> np.ndarray:
        numbers = pd.to_numeric(values, errors="coerce").to_numpy(np.float64)
        if not np.isfinite(numbers).all():
            culprit = values[~np.isfinite(numbers)].iloc[0]
            raise InputError(f"The confound '{self.name}' must be a number, but holds '{culprit}'.")
        return ((numbers - self.mean) / (self.deviation or np.inf))[:, None]

    @property
    def usual(self) -> str:
        return f"{self.mean:.3g} with a standard deviation of {self.deviation:.3g}"

    def unusual(self, values: pd.Series) -> np.ndarray:
        return np.abs(self.encode(values)[:, 0]) > _UNUSUAL_DEVIATIONS


class CategoricalConfound(BaseModel):
    """A centred indicator for each level but the last. An unseen level counts as the training average."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
    name: str
    shares: Annotated[dict[str, float], Field(min_length=1)]

    @property
    def width(self) -> int:
        return max(len(self.shares) - 1, 1)

    def level_numbers(self, values: pd.Series) -> np.ndarray:
        """Each value's place among the levels, or -1. Another table may spell a level another way."""
        exact = {level: number for number, level in enumerate(self.shares)}
        loose = {_plain(level): number for level, number in exact.items()}
        return np.array([exact.get(str(value), loose.get(_plain(value), -1)) for value in values], dtype=int)

    def encode(self, values: pd.Series) -> np.ndarray:
        numbers = self.level_numbers(values)[:, None]
        centred = (numbers == np.arange(len(self.shares))) - np.array(list(self.shares.values()))
        return np.where(numbers >= 0, centred, 0.0)[:, : self.width]

    @property
    def usual(self) -> str:
        return " or ".join(self.shares)

    def unusual(self, values: pd.Series) -> np.ndarray:
        return self.level_numbers(values) < 0


class ConfoundCoding(BaseModel):
    """Turns a table of confounds into float64 columns that have mean zero over the training subjects."""

    model_config = ConfigDict(frozen=True, extra="forbid")
    columns: tuple[NumericConfound | CategoricalConfound, ...]

    @classmethod
    def learn(cls, training: pd.DataFrame) -> "ConfoundCoding":
        return cls(columns=tuple(_learn_column(str(name), values) for name, values in training.items()))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.columns)

    @property
    def width(self) -> int:
        return sum(column.width for column in self.columns)

    def encode(self, table: pd.DataFrame) -> np.ndarray:
        missing = [name for name in self.names if name not in table]
        if missing:
            raise InputError(f"The table of confounds lacks the columns {', '.join(missing)}.")
        return np.hstack([column.encode(table[column.name]) for column in self.columns])


def fit_on_confounds(coded: np.ndarray, values: np.ndarray, train: np.ndarray) -> np.ndarray:
    """Everyone's least-squares prediction from confounds that are centred on, and fitted to, `train`."""
    mean = values[train].mean(axis=0)
    coefficients = np.linalg.lstsq(coded[train], values[train] - mean, rcond=1e-10)[0]
    return mean + coded @ coefficients


def fit_without_scans(coded: np.ndarray, y: np.ndarray, classes: bool) -> np.ndarray:
    """The intercept and the slopes of the coded confounds: by least squares, or for classes in log odds."""
    design = np.column_stack([np.ones(len(y)), coded])
    if not classes:
        return np.linalg.lstsq(design, y, rcond=1e-10)[0]
    # A wide prior keeps the slopes finite where a site or a category holds one class only.
    precision = np.append(0, np.full(coded.shape[1], _LOG_ODDS_SPREAD**-2))
    coefficients = np.zeros(design.shape[1])
    for _ in range(_NEWTON_STEPS):
        chances = _logistic(design @ coefficients)
        curvature = design.T * (chances * (1 - chances)) @ design + np.diag(precision)
        step = np.linalg.solve(curvature, design.T @ (y - chances) - precision * coefficients)
        coefficients += step / max(1, np.abs(step).max())
        if np.abs(step).max() < 1e-10:
            break
    return coefficients


def predict_without_scans(coded: np.ndarray, y: np.ndarray, train: np.ndarray, classes: bool) -> np.ndarray:
    """Everyone's score, or probability of the positive class, from the confounds of the subjects `train`."""
    intercept, *slopes = fit_without_scans(coded[train], y[train], classes)
    return _logistic(intercept + coded @ slopes) if classes else intercept + coded @ slopes


def _logistic(log_odds: np.ndarray) -> np.ndarray:
    return np.exp(-np.logaddexp(0, -log_odds))


def _learn_column(name: str, values: pd.Series) -> NumericConfound | CategoricalConfound:
    if pd.api.types.is_numeric_dtype(values):
        numbers = values.to_numpy(np.float64)
        deviation = float(numbers.std()) if np.ptp(numbers) > 0 else 0.0
        return NumericConfound(name=name, mean=float(numbers.mean()), deviation=deviation)
    shares = values.astype(str).value_counts(normalize=True).sort_index()
    return CategoricalConfound(name=name, shares=shares.to_dict())


def _plain(level: object) -> str:
    return str(level).strip().casefold().removesuffix(".0")
