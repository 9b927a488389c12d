"""Prediction intervals from the errors made on other people, with a width that follows the prediction.

The errors are divided by a trend in their size. The margins at a prediction are then a conformal quantile
of the errors at the nearest predictions, shared between the two sides as the errors are. The trend and the
asymmetry count only as far as they exceed chance, so a small cohort gets about one width.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

LEVEL = 0.9
_KNOTS = 21
_BLOCKS = 20
_FEWEST_NEIGHBOURS, _MANY_NEIGHBOURS = 60, 200
# n times the variance of the tilt of n normal errors is about 0.8; a tilt counts from about twice its error.
_TILT_DOUBT = 4.0
_LARGEST_TILT = 0.8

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
    """(2, knots): below and above."""
    order = np.argsort(predicted)
    predicted, errors = predicted[order], errors[order]

    def places(values: np.ndarray) -> np.ndarray:
        return (np.searchsorted(predicted, values) + np.searchsorted(predicted, values, "right")) / 2

    trend = _size_trend(places(predicted), np.abs(errors))
    scaled = errors / np.exp(trend * places(predicted))
    count = min(len(errors), max(_FEWEST_NEIGHBOURS, len(errors) // 4))
    firsts = np.clip(places(knots) - count / 2, 0, len(errors) - count).astype(int)
    # People with the same prediction are in or out together.
    starts = np.searchsorted(predicted, predicted[firsts])
    stops = np.searchsorted(predicted, predicted[firsts + count - 1], "right")
    windows = list(zip(starts, stops, strict=True))
    margins = {window: _local_margins(scaled[slice(*window)]) for window in set(windows)}
    return np.transpose([margins[window] for window in windows]) * np.exp(trend * places(knots))


def _size_trend(places: np.ndarray, sizes: np.ndarray) -> float:
    """The slope of the errors' log size along the order of the predictions."""
    if not sizes.any() or not np.ptp(places):
        return 0.0
    # The offset keeps the exact hits at a ceiling from ruling the line.
    logs, centred = np.log(sizes + sizes.mean() / 2), places - places.mean()
    slope = centred @ logs / (centred @ centred)
    return _beyond_chance(slope, np.var(logs - slope * centred, ddof=2) / (centred @ centred))


def _local_margins(errors: np.ndarray) -> np.ndarray:
    low, high = np.quantile(errors, [(1 - LEVEL) / 2, (1 + LEVEL) / 2])
    tilt = np.clip((high + low) / (high - low), -_LARGEST_TILT, _LARGEST_TILT) if high > low else 0.0
    tilt = _beyond_chance(tilt, _TILT_DOUBT / len(errors))
    sizes = np.abs(errors) / (1 + tilt * np.sign(errors))
    # A tilt was fitted to these same errors, and where they are few one rank more pays for that.
    place = min(_rank(len(errors)) + (tilt != 0 and len(errors) < _MANY_NEIGHBOURS), len(errors)) - 1
    return np.partition(sizes, place)[place] * np.array([1 - tilt, 1 + tilt])


def _beyond_chance(estimate: float, variance: float) -> float:
    """The estimate shrunk by the share of its square that chance explains."""
    return float(estimate - variance / estimate) if estimate**2 > variance else 0.0


def _rank(count: int) -> int:
    """A further value exceeds the ⌈LEVEL·(n + 1)⌉-th smallest of n with a chance of 1 − LEVEL at most."""
    return math.ceil(round(LEVEL * (count + 1), 9))
