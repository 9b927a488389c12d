"""Predictions against what was observed. The `draw_` functions need no study, only its table."""

from statistics import NormalDist

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from surfimaging.errors import InputError
from surfimaging.report import wording
from surfimaging.report.figures.style import ACCENT, GREY, HALF_WIDTH, Box, at_most, new_sheet, short, styled
from surfimaging.results import Results, interval_words

SQUARE: Box = (0.78, 0.5, 2.65, 2.65)  # on a sheet of HALF_WIDTH by HALF_WIDTH
MOST_DOTS = 3000
_FEWEST_IN_BIN, _MOST_BINS = 25, 10


@styled
def plot_predictions(results: Results) -> Figure:
    """Each person's observed score against its out-of-fold prediction, or their class and its probability."""
    sheet = new_sheet(results, (HALF_WIDTH, 3.6), "Observed against predicted", pathways=False)
    table, axes = results.predictions, sheet.panel(SQUARE)
    if results.classes:
        draw_probabilities(
            axes, table["observed"].to_numpy(), table["probability"].to_numpy(), results.classes
        )
        return sheet
    draw_predictions(axes, table, results.target, results.settings.interval_level)
    axes.set_xlabel(f"{axes.get_xlabel()}, out of fold")
    r2 = wording.decimal(results.scores[results.predictor].r2.value)
    drawn = f", {MOST_DOTS:,} drawn" if len(table) > MOST_DOTS else ""
    sheet.write(3.4, 2.92, f"R²{_company(results)} = {r2}\nn = {len(table):,}{drawn}", ha="right")
    return sheet


@styled
def plot_roc(results: Results) -> Figure:
    """Sensitivity against specificity at every threshold, of the out-of-fold probabilities."""
    observed, probability = _classified(results)
    sheet = new_sheet(results, (HALF_WIDTH, 3.6), "ROC curve, folds pooled", pathways=False)
    axes, score = sheet.panel(SQUARE), results.class_scores[results.predictor]
    draw_roc(axes, observed, probability)
    axes.plot(1 - score.specificity.value, score.sensitivity.value, "o", color=ACCENT, mec="white", ms=6)
    sheet.write(
        3.4,
        2.92,
        f"AUC{_company(results)} = {score.auc.value:.2f}\n{interval_words(score.auc)}; n = {len(observed):,}",
        ha="right",
    )
    return sheet


@styled
def plot_calibration(results: Results) -> Figure:
    """How many people are positive, among those given about the same out-of-fold probability."""
    sheet = new_sheet(results, (HALF_WIDTH, 3.6), "Calibration", pathways=False)
    draw_calibration(sheet.panel(SQUARE), *_classified(results))
    return sheet


def _company(results: Results) -> str:
    known = wording.adjustments(results, short=True)
    return f" with {wording.listed(known)}" if known else ""


def _classified(results: Results) -> tuple[np.ndarray, np.ndarray]:
    if not results.classes:
        raise InputError("This figure is for two classes. Set `positive` under [participants].")
    return results.predictions["observed"].to_numpy(), results.predictions["probability"].to_numpy()


def draw_predictions(axes: Axes, table: pd.DataFrame, target: str, level: float) -> None:
    """`table` has the columns observed, predicted, lower and upper."""
    table, target = table.iloc[at_most(len(table), MOST_DOTS)], short(target, 24)
    covered = table["observed"].between(table["lower"], table["upper"])
    size = float(np.clip(2500 / len(table), 4, 16))
    for rows, face, label in (
        (covered, ACCENT, f"Inside its {level:.0%} interval"),
        (~covered, "none", "Outside"),
    ):
        points = table["predicted"][rows], table["observed"][rows]
        axes.scatter(*points, s=size, facecolors=face, edgecolors=ACCENT, lw=0.5, alpha=0.55, label=label)
    limits = min(axes.get_xlim()[0], axes.get_ylim()[0]), max(axes.get_xlim()[1], axes.get_ylim()[1])
    _square(axes, limits, f"Predicted {target}", f"Observed {target}")
    axes.legend(loc=(0, 1.01), ncols=2, frameon=False, fontsize=6.5, handletextpad=0, borderpad=0)


def draw_probabilities(
    axes: Axes, observed: np.ndarray, probability: np.ndarray, classes: tuple[str, str]
) -> None:
    for code, colour in enumerate((GREY, ACCENT)):
        counts, edges = np.histogram(probability[observed == code], bins=20, range=(0, 1))
        label = f"{short(classes[code], 18)} ({counts.sum():,})"
        axes.stairs(counts, edges, fill=True, color=colour, alpha=0.5, label=label)
    axes.set(xlim=(0, 1), xlabel=f"Predicted probability of {short(classes[1], 20)}", ylabel="Scans")
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.legend(loc=(0, 1.01), ncols=2, frameon=False, fontsize=6.5, borderpad=0)


def draw_roc(axes: Axes, observed: np.ndarray, probability: np.ndarray) -> None:
    """`observed` is 0 or 1. People with the same probability pass a threshold together."""
    ranks = np.unique(-probability, return_inverse=True)[1]
    false, true = (np.append(0, np.cumsum(np.bincount(ranks, observed == code))) for code in (0, 1))
    axes.plot(false / max(false[-1], 1), true / max(true[-1], 1), color=ACCENT, lw=1.4)
    _square(axes, (-0.02, 1.02), "1 − specificity", "Sensitivity")


def draw_calibration(axes: Axes, observed: np.ndarray, probability: np.ndarray) -> None:
    """Groups of about equal size, each with Wilson's 95% interval."""
    count = int(np.clip(len(observed) // _FEWEST_IN_BIN, 2, _MOST_BINS))
    cuts = np.quantile(probability, np.arange(1, count) / count)
    bins = np.unique(np.searchsorted(cuts, probability), return_inverse=True)[1]
    sizes, z = np.bincount(bins), NormalDist().inv_cdf(0.975)
    claimed, shares = np.bincount(bins, probability) / sizes, np.bincount(bins, observed) / sizes
    middle, reach = (
        shares + z**2 / (2 * sizes),
        z * np.sqrt(shares * (1 - shares) / sizes + (z / (2 * sizes)) ** 2),
    )
    lower, upper = ((middle + side * reach) / (1 + z**2 / sizes) for side in (-1, 1))
    axes.vlines(claimed, lower, upper, color=ACCENT, lw=0.8)
    axes.plot(claimed, shares, "o-", color=ACCENT, lw=1, ms=4)
    _square(axes, (-0.02, 1.02), "Predicted probability", "Observed share, with 95% interval")


def _square(axes: Axes, limits: tuple[float, float], across: str, up: str) -> None:
    axes.plot(limits, limits, color=GREY, lw=0.7, ls="--", zorder=0)
    axes.set(xlim=limits, ylim=limits, xlabel=across, ylabel=up)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
