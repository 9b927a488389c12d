"""Prediction intervals from the errors made on other people, with a width that follows the prediction."""

import math
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

LEVEL = 0.9
_KNOTS = 21
_BLOCKS = 20

ScoreRange = tuple[float, float] | None


class Margins(BaseModel):
    """How far an interval reaches below and above a prediction: linear between the knots, level beyond."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
    knots: Annotated[tuple[float, ...], Field(min_length=1)]
    below: tuple[Annotated[float, Field(ge=0)], ...]
    above: tuple[Annotated[float, Field(ge=0)], ...]

    @model_validator(mode="after")
    def _one_pair_a_knot(self) -> Self:
        if not len(self.knots) == len(self.below) == len(self.above) or (np.diff(self.knots) < 0).any():
            raise ValueError("the margins do not match their knots")
        return self


@dataclass(frozen=True)
class QuarterCoverage:
    """How the intervals did for one quarter of the people, by prediction."""

    lowest: float  # prediction
    highest: float
    n_subjects: int
    coverage: float
    mean_width: float


def learn_margins(observed: np.ndarray, predicted: np.ndarray) -> Margins | None:
    """From out-of-fold predictions, (subjects,) or (repeats, subjects). None if too few bound the error."""
    repeats = np.atleast_2d(predicted)
    if _rank(len(observed)) > len(observed):
        return None
    knots = np.unique(np.quantile(repeats, np.linspace(0, 1, _KNOTS)))
    below, above = np.mean([_margins_at(knots, repeat, observed - repeat) for repeat in repeats], axis=0)
    return Margins(knots=knots.tolist(), below=below.tolist(), above=above.tolist())


def interval_bounds(
    margins: Margins | None, predicted: np.ndarray, score_range: ScoreRange = None
) -> np.ndarray:
    """(2, subjects): the lower and the upper ends. Without margins, the interval is the whole range."""
    if margins is None:
        bounds = predicted + np.array([[-np.inf], [np.inf]])
    else:
        below, above = (np.interp(predicted, margins.knots, side) for side in (margins.below, margins.above))
        bounds = np.array([predicted - below, predicted + above])
    return bounds if score_range is None else np.clip(bounds, *score_range)


def out_of_fold_bounds(
    observed: np.ndarray, predicted: np.ndarray, units: np.ndarray, score_range: ScoreRange = None
) -> np.ndarray:
    """(2, subjects): each subject's interval, learned without the errors of their own group."""
    bounds, blocks = np.empty((2, len(observed))), units % _BLOCKS
    for block in np.unique(blocks):
        own = blocks == block
        bounds[:, own] = interval_bounds(
            learn_margins(observed[~own], predicted[~own]), predicted[own], score_range
        )
    return bounds


def coverage_by_quarter(
    observed: np.ndarray, predicted: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[QuarterCoverage, ...]:
    """From the lowest predictions to the highest."""
    held, widths = (lower <= observed) & (observed <= upper), upper - lower
    return tuple(
        QuarterCoverage(
            lowest=float(predicted[quarter[0]]),
            highest=float(predicted[quarter[-1]]),
            n_subjects=len(quarter),
            coverage=float(held[quarter].mean()),
            mean_width=float(widths[quarter].mean()),
        )
        for quarter in np.array_split(np.argsort(predicted, kind="stable"), 4)
        if len(quarter)
    )


def _margins_at(knots: np.ndarray, predicted: np.ndarray, errors: np.ndarray) -> np.ndarray:
    sizes = np.abs(errors)
    if not sizes.any() or not np.ptp(predicted):
        return np.full((2, len(knots)), _conformal_quantile(sizes))
    line = np.polynomial.Polynomial.fit(predicted, np.log(sizes + 0.5 * sizes.mean()), 1)
    return np.tile(_conformal_quantile(sizes / np.exp(line(predicted))) * np.exp(line(knots)), (2, 1))


def _conformal_quantile(values: np.ndarray) -> float:
    """The ⌈LEVEL·(n + 1)⌉-th smallest of n values, which a further one exceeds one time in ten at most."""
    place = _rank(len(values)) - 1
    return float(np.partition(values, place)[place])


def _rank(count: int) -> int:
    return math.ceil(round(LEVEL * (count + 1), 9))
