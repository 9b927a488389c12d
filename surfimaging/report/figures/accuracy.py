"""How well the score is predicted, and how the model was chosen."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from surfimaging.errors import InputError
from surfimaging.models import SAVED_MODELS
from surfimaging.report import wording
from surfimaging.report.figures.style import (
    ACCENT,
    FAINT,
    FULL_WIDTH,
    GREY,
    HALF_WIDTH,
    INK,
    at_most,
    new_sheet,
    short,
    signed_scale,
    styled,
)
from surfimaging.results import LOWEST_R2_BOUND, Estimate, Results
from surfimaging.tuning import Tuning

MOST_PATHWAYS = 12
MOST_DOTS = 600  # in a row


@styled
def plot_scores(results: Results) -> Figure:
    """Every model's out-of-fold R², or AUC, with its 95% confidence interval."""
    sheet = new_sheet(results, (HALF_WIDTH, 3.6), "Models on the same folds", pathways=False)
    rows = {}
    for name in wording.model_order(results):
        label = (
            short(wording.model_label(results, name), 44).replace(" + ", "\n+ ", 1).replace(" and ", "\nand ")
        )
        rows[label] = results.accuracy(name), name in SAVED_MODELS
    draw_accuracies(sheet.panel((1.35, 0.4, 2.05, 2.75)), rows, results.measure)
    return sheet


def draw_accuracies(
    axes: Axes, rows: dict[str, tuple[Estimate, bool]], measure: str, size: float = 7
) -> None:
    """By label, each model's accuracy and whether to stress it. An arrow ends an interval that was cut."""
    for row, (accuracy, stressed) in enumerate(rows.values()):
        colour = ACCENT if stressed else GREY
        axes.plot([accuracy.lower, accuracy.upper], [row, row], color=colour, lw=1.3, solid_capstyle="butt")
        axes.plot(accuracy.value, row, "o", color=colour, ms=4.5)
        if accuracy.lower <= LOWEST_R2_BOUND:
            axes.plot(accuracy.lower, row, "<", color=colour, ms=3.5)
        text = wording.decimal(accuracy.value)
        axes.annotate(text, (accuracy.value, row), (0, 4), textcoords="offset points", ha="center", size=size)
    axes.axvline(0.5 if measure == "AUC" else 0, color=FAINT, lw=0.8, zorder=0)
    axes.set_yticks(range(len(rows)), list(rows))
    axes.set_ylim(len(rows) - 0.5, -0.7)
    axes.set_xlabel(f"Out-of-fold {measure}, 95% interval", size=size + 0.5)
    axes.margins(x=0.1)
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.tick_params(labelsize=size)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)


@styled
def plot_permutations(results: Results) -> Figure:
    """The observed R² among those of the same analysis on permuted scores."""
    test = results.permutation
    if test is None:
        raise InputError("This study ran no permutation test. Set `permutations` under [evaluation].")
    sheet = new_sheet(results, (FULL_WIDTH, 2.0), "Permutation test", pathways=False)
    axes = sheet.panel((0.68, 0.45, 6.3, 1.1))
    span = min(test.null_r2.min(), test.observed_r2) - 0.01, max(test.null_r2.max(), test.observed_r2) + 0.01
    axes.hist(test.null_r2, bins=60, range=span, color=GREY)
    axes.axvline(
        test.observed_r2, color=ACCENT, lw=1.5, label=f"Observed; p {wording.p_equals(test.p_value)}"
    )
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, fontsize=7, borderpad=0)
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    added = " that the scans add to the confounds" if wording.adjustments(results) else ""
    axes.set(xlabel=f"Out-of-fold R²{added}", ylabel="Permutations")
    return sheet


@styled
def plot_tuning(results: Results) -> Figure:
    """The first pathway's solution path and validation curve, and the validation error by round."""
    tuning = results.tuning
    sheet = new_sheet(results, (FULL_WIDTH, 2.55), "How the model was chosen", pathways=False)
    path, curve, rounds = (sheet.panel((0.72 + 2.37 * column, 0.58, 1.68, 1.5)) for column in range(3))
    path.set(title="Solution path", ylabel="Largest weights")
    curve.set(title="Validation curve", ylabel="Error / variance")
    _draw_path(path, curve, tuning)
    rounds.plot(tuning.round_errors, "o-", color=ACCENT, lw=1, ms=2.5)
    rounds.axvline(tuning.chosen_rounds, color=INK, lw=0.7, ls="--")
    rounds.set(title="Adding rounds", xlabel="Rounds of extraction", ylabel="Error / variance")
    rounds.set_xlim(-0.5, max(len(tuning.round_errors) - 0.5, 1.5))
    rounds.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return sheet


def _draw_path(path: Axes, curve: Axes, tuning: Tuning) -> None:
    if not tuning.path_norms.size:
        for axes in (path, curve):
            axes.set(xticks=[], yticks=[])
            axes.text(0.5, 0.5, "The path is empty", ha="center", color=GREY, transform=axes.transAxes)
        return
    # Backward steps retrace the norm; the curves pass through the last visit to each.
    lowest_later = np.minimum.accumulate(np.append(tuning.path_norms, np.inf)[::-1])[::-1][1:]
    last = tuning.path_norms < lowest_later * (1 - 1e-6)
    norms, scale = tuning.path_norms[last], signed_scale(np.array([1.0]))
    for weights in tuning.path_weights[last].T:
        path.plot(norms, weights, color=scale.to_rgba(0.75 * np.sign(weights.sum())), lw=0.7)
    curve.plot(norms, tuning.path_errors[last], color=ACCENT, lw=1.2)
    for axes in (path, curve):
        axes.axvline(tuning.chosen_norm, color=INK, lw=0.7, ls="--")
        axes.set_xlabel("‖W‖₁ of the first round")
        axes.locator_params(nbins=4)


@styled
def plot_contributions(results: Results) -> Figure:
    """What each leading pathway adds to each person's fitted score, one dot a person."""
    pathways = results.pathways[:MOST_PATHWAYS]
    if not pathways:
        raise InputError("The model found no pathway, so there are no contributions to draw.")
    height = 0.3 * len(pathways) + 0.1
    sheet = new_sheet(
        results, (FULL_WIDTH, height + 0.85), "What each pathway adds, person by person", term=True
    )
    axes = sheet.panel((0.9, 0.36, 6.1, height))
    values = np.array([pathway.contributions for pathway in pathways])[
        :, at_most(len(results.predictions), MOST_DOTS)
    ]
    rows = np.arange(len(values))[:, None] + np.random.default_rng(0).uniform(-0.3, 0.3, values.shape)
    colours = signed_scale(values).to_rgba(values.ravel())
    axes.scatter(values, rows, s=7, c=colours, edgecolors=GREY, lw=0.15, rasterized=True)
    axes.axvline(0, color=FAINT, lw=0.8, zorder=0)
    axes.set_yticks(range(len(values)), [f"Pathway {pathway.number}" for pathway in pathways])
    axes.set(ylim=(len(values) - 0.4, -0.6), xlabel=f"Contribution to the fitted {short(results.target)}")
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    return sheet
