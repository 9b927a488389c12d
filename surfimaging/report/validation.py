"""A saved model scored on another cohort: the figures as plain data, and their page.

What draws is imported only when the page is made, so that `validate --no-report` starts at once.
"""

import base64
from collections.abc import Callable
from dataclasses import astuple, dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from surfimaging.errors import Exclusion, Finding
from surfimaging.learned.intervals import QuarterCoverage
from surfimaging.models import MODELS
from surfimaging.report.wording import decimal, p_equals
from surfimaging.results import ClassScore, Comparison, Estimate, Score, Verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class CoreCheck:
    """Whether the score follows one core pathway in the new people, in the direction that the study found."""

    number: int
    place: str
    focal: bool
    sign: int
    effect: Estimate | None  # as in `CorePathwayResult`; None if these people do not differ on the pathway
    p_value: float | None  # one-sided
    holds: bool


@dataclass(frozen=True, eq=False)
class Validation:
    """The names that `Results` has too mean the same here, but of a model that was fitted elsewhere."""

    target: str
    column: str  # the target's name in this cohort
    simulated: bool
    version: str
    predictor: str
    classes: tuple[str, str] | None
    confounds: tuple[str, ...]  # of the model, with its site
    interval_level: float
    n_training: int
    n_people: int
    in_training: tuple[str, ...]  # the scans that the model was fitted to
    study_accuracy: float | None  # the predictor's, out of fold in its own study
    excluded: tuple[Exclusion, ...]
    findings: tuple[Finding, ...]

    verdict: Verdict
    predictions: pd.DataFrame
    scores: dict[str, Score]
    class_scores: dict[str, ClassScore]
    comparisons: tuple[Comparison, ...]
    within_sites: dict[str, Estimate]
    by_site: pd.DataFrame | None
    bias: Estimate  # the mean of predicted less observed
    slope: Estimate | None  # of observed on predicted; None if all predictions are the same
    coverage: float
    coverage_by_quarter: tuple[QuarterCoverage, ...]
    core_checks: tuple[CoreCheck, ...]

    @property
    def measure(self) -> str:
        return "AUC" if self.classes else "R²"

    def accuracy(self, model: str) -> Estimate:
        return self.class_scores[model].auc if self.classes else self.scores[model].r2

    @property
    def error_places(self) -> int:
        """The decimals that give the outcome's spread three digits."""
        return max(0, 2 - int(np.floor(np.log10(self.predictions["observed"].std()))))

    @property
    def calibration_sentence(self) -> str:
        bias, slope, what = self.bias, self.slope, "probabilities" if self.classes else "predictions"
        value, lower, upper = (decimal(each, self.error_places) for each in astuple(bias))
        level = (
            f"On average the {what} are {value.lstrip('−')} too {'high' if bias.value > 0 else 'low'} "
            f"(bias {value}, 95% interval {lower} to {upper})."
        )
        if slope is None:
            return level
        too_wide = " They vary more than the outcomes bear out." * (slope.upper < 1)
        too_narrow = " They understate the differences between people." * (slope.lower > 1)
        return (
            f"{level} The slope of observed on predicted is {decimal(slope.value)} "
            f"({decimal(slope.lower)} to {decimal(slope.upper)}), where 1 is right.{too_wide}{too_narrow}"
        )

    @property
    def summary(self) -> list[str]:
        """Lines for the terminal."""
        lines = [f"{self.verdict.headline} {self.verdict.detail}", self.calibration_sentence]
        if self.coverage_by_quarter:
            quarters = ", ".join(f"{quarter.coverage:.0%}" for quarter in self.coverage_by_quarter)
            lines.append(
                f"The {self.interval_level:.0%} intervals held {self.coverage:.0%} of the scores "
                f"(from the lowest quarter of the predictions to the highest: {quarters})."
            )
        for check in self.core_checks:
            test = "" if check.p_value is None else f" (p {p_equals(check.p_value)})"
            lines.append(f"Core pathway {check.number} {_outcome(check)}{test}: {check.place}")
        return lines


def write_validation_page(validation: Validation, folder: Path) -> None:
    """report.html, and its pictures in figures/."""
    from surfimaging.report.page import MOST_SITES, ids_by_reason, template

    (folder / "figures").mkdir()
    pictures = {}
    for name, picture in _pictures(validation).items():
        (folder / "figures" / f"{name}.png").write_bytes(picture)
        pictures[name] = base64.b64encode(picture).decode()
    page = template("validation.html").render(
        results=validation,
        pictures=pictures,
        models={name: _label(validation, name) for name in validation.scores},
        error_places=validation.error_places,
        most_sites=MOST_SITES,
        exclusions=ids_by_reason(validation.excluded),
        outcome=_outcome,
        phrase=MODELS[validation.predictor].phrase,
    )
    (folder / "report.html").write_text(page, encoding="utf-8")


def _pictures(validation: Validation) -> dict[str, bytes]:
    from surfimaging.report.figures import predictions as drawers
    from surfimaging.report.figures import style
    from surfimaging.report.figures.files import png_of

    @style.styled
    def plot(title: str, draw: Callable[["Axes"], None]) -> style.Sheet:
        notes = ["Simulated data"] * validation.simulated + ["Holds training scans"] * bool(
            validation.in_training
        )
        sheet = style.Sheet(figsize=(style.HALF_WIDTH, 3.78 if notes else 3.6), facecolor="white")
        sheet.write(0.08, 0.15, title, size=9, weight="bold")
        sheet.write(style.HALF_WIDTH - 0.08, 3.67, ". ".join(notes), ha="right", size=7, color=style.WARNING)
        draw(sheet.panel(drawers.SQUARE))
        return sheet

    table = validation.predictions
    if validation.classes:
        columns = {name: table[name].to_numpy() for name in ("observed", "probability")}
        plots = {
            "roc": plot("ROC curve", partial(drawers.draw_roc, **columns)),
            "calibration": plot("Calibration", partial(drawers.draw_calibration, **columns)),
        }
    else:
        draw = partial(
            drawers.draw_predictions, table=table, target=validation.target, level=validation.interval_level
        )
        plots = {"predictions": plot("Observed against predicted", draw)}
        if validation.coverage_by_quarter:
            plots["errors"] = plot("Errors and their intervals", partial(_draw_errors, table=table))
    return {name: png_of(figure) for name, figure in plots.items()}


def _draw_errors(axes: "Axes", table: pd.DataFrame) -> None:
    from surfimaging.report.figures.predictions import MOST_DOTS
    from surfimaging.report.figures.style import ACCENT, FAINT, GREY, at_most

    table = table.iloc[at_most(len(table), MOST_DOTS)].sort_values("predicted")
    lower, upper, errors = (table[name] - table["predicted"] for name in ("lower", "upper", "observed"))
    axes.fill_between(table["predicted"], lower, upper, color=FAINT, lw=0, zorder=0)
    axes.axhline(0, color=GREY, lw=0.7, ls="--")
    axes.scatter(table["predicted"], errors, s=6, color=ACCENT, lw=0, alpha=0.55)
    axes.set(xlabel="Predicted", ylabel="Observed less predicted")


def _label(validation: Validation, model: str) -> str:
    known = ", ".join(validation.confounds)
    if model == "confounds":
        return f"Without scans: {known}"
    if model == "mean" and validation.classes:
        return "Prevalence in training"
    return MODELS[model].label + (f" + {known}" if known and MODELS[model].reads_scans else "")


def _outcome(check: CoreCheck) -> str:
    if check.p_value is None:
        return "cannot be tested here"
    return "holds" if check.holds else "is not confirmed"
