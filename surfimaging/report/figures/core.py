"""The first figure of a report: a row for each core pathway, with where it lies and what it does."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from surfimaging.atlas.space import ConnectomeSpace
from surfimaging.errors import InputError
from surfimaging.report import core_wording
from surfimaging.report.accounts import Account, accounts
from surfimaging.report.figures import core_edges, core_places
from surfimaging.report.figures.style import (
    FAINT,
    FULL_WIDTH,
    GREY,
    INK,
    WARNING,
    Sheet,
    at_most,
    new_sheet,
    short,
    sign_colour,
    styled,
)
from surfimaging.report.wording import p_equals, people
from surfimaging.results import CorePathwayResult, Results

HEADING = 0.4  # inches above a row's pictures
PICTURES_WIDTH = 5.15
MOST_DOTS = 1000


@styled
def plot_core_pathways(results: Results) -> Figure:
    """Each core pathway on the brain, beside the score against it."""
    if not results.core_pathways:
        raise InputError("The study found no core pathway. plot_pattern draws the diffuse signal.")
    space = results.space
    painter = (
        core_edges.EdgePainter(results, space)
        if isinstance(space, ConnectomeSpace)
        else core_places.PlacePainter(results, space)
    )
    heights = [painter.height(core) for core in results.core_pathways]
    sentence = core_wording.share_sentence(results)
    summary = textwrap.wrap(short(f"Out of fold: {sentence[:1].lower()}{sentence[1:]}", 400), 135)
    top = 0.33 + 0.14 * len(summary)
    size = FULL_WIDTH, top + sum(heights) + HEADING * len(heights) + painter.foot_height
    title = f"{core_wording.headline(results)} for {short(results.target, 50)}, in {people(results)}"
    sheet = new_sheet(results, size, title)
    for line, text in enumerate(summary):
        sheet.write(0.08, 0.33 + 0.14 * line, text, size=7)
    for core, account, height in zip(results.core_pathways, accounts(results), heights, strict=True):
        _write_heading(sheet, top, core, account, named=not isinstance(space, ConnectomeSpace))
        painter.draw(sheet, (0.05, top + HEADING, PICTURES_WIDTH, height - 0.05), core)
        axes = sheet.panel((5.78, top + HEADING + 0.03, 1.32, core_places.row_height(results) - 0.42))
        (_draw_classes if results.classes else _draw_scores)(axes, results, core)
        top += HEADING + height
    sheet.rule(top)
    painter.draw_foot(sheet, top)
    return sheet


def _write_heading(sheet: Sheet, top: float, core: CorePathwayResult, account: Account, named: bool) -> None:
    colour = sign_colour(core.pathway.sign)
    sheet.rule(top)
    disc = {"boxstyle": "square,pad=0.28", "fc": colour, "lw": 0}
    sheet.write(0.16, top + 0.145, str(core.number), ha="center", color="white", weight="bold", bbox=disc)
    title = (
        f"{short(account.title, 48)}: {account.trend}"
        if named
        else account.trend[0].upper() + account.trend[1:]
    )
    sheet.write(0.31, top + 0.145, short(title, 76), weight="bold", size=7.5)
    facts = [account.kind.capitalize(), short(account.extent, 48), f"p {p_equals(core.pathway.p_value)}"]
    sheet.write(
        0.31, top + 0.29, " · ".join([*facts, f"found in {account.recurrence}"]), size=6.5, color=GREY
    )
    sheet.write(7.12, top + 0.145, account.effect, ha="right", size=7, color=colour)
    check, shade = (account.doubt, WARNING) if account.doubt else ("in held-out people", GREY)
    sheet.write(7.12, top + 0.29, check, ha="right", size=6.5, color=shade)


def _amounts(core: CorePathwayResult) -> np.ndarray:
    """Each person's connectivity, damage or intensity in the pathway, in standard deviations."""
    return core.pathway.sign * core.contributions / (core.contributions.std() or 1.0)


def _draw_scores(axes: Axes, results: Results, core: CorePathwayResult) -> None:
    """The line is the effect that the heading states, and not one fitted to these dots."""
    amounts, colour, shown = (
        _amounts(core),
        sign_colour(core.pathway.sign),
        at_most(len(core.adjusted), MOST_DOTS),
    )
    size = float(np.clip(900 / len(shown), 2, 7))
    axes.scatter(amounts[shown], core.adjusted[shown], s=size, color=GREY, alpha=0.45, lw=0)
    along, level = np.array([amounts[shown].min(), 0, amounts[shown].max()]), core.adjusted.mean()
    limits = axes.get_ylim()
    if effect := core.effect:
        ends = level + effect.lower * along, level + effect.upper * along
        axes.fill_between(along, *ends, color=colour, alpha=0.18, lw=0)
        axes.plot(along, level + effect.value * along, color=colour, lw=1.2)
    label = short(results.target, 20)
    if core_wording.allowed_for(results) or len(results.core_pathways) > 1:
        label += ",\nadjusted" if len(label) > 9 else ", adjusted"
    axes.set_ylabel(label, size=6.5, labelpad=2)
    axes.set_ylim(limits)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    _finish(axes, results)


def _draw_classes(axes: Axes, results: Results, core: CorePathwayResult) -> None:
    """A row of dots for each class, with its quartiles and median."""
    assert results.classes
    amounts, positive = _amounts(core), results.predictions["observed"].to_numpy() == 1
    names = results.classes
    if not core_wording.positive_class(results).startswith("“"):
        axes.set_ylabel(short(results.target, 24), size=6.5, labelpad=2)
    for row, colour in enumerate([GREY, sign_colour(core.pathway.sign)]):
        values = amounts[positive == row]
        dots = values[at_most(len(values), MOST_DOTS // 2)]
        jitter = np.random.default_rng(0).uniform(-0.3, 0.3, len(dots))
        axes.scatter(
            dots, row + jitter, s=float(np.clip(900 / len(amounts), 2, 7)), color=colour, alpha=0.5, lw=0
        )
        low, median, high = np.percentile(values, [25, 50, 75])
        box = (
            [median, low, low, median, median, high, high, median],
            row + 0.17 * np.array([1, 1, -1, -1, 1, 1, -1, -1]),
        )
        axes.add_artist(Line2D(*box, color=INK, lw=0.7))
    axes.axhline(0.5, color=FAINT, lw=0.5)
    axes.set_yticks([0, 1], [short(name, 11) for name in names], rotation=90, va="center")
    axes.set_ylim(-0.5, 1.5)
    _finish(axes, results)


def _finish(axes: Axes, results: Results) -> None:
    amount = "Damage" if results.settings.lesions else "Intensity"
    axes.set_xlabel(
        f"{'Connectivity' if isinstance(results.space, ConnectomeSpace) else amount} (SD)",
        size=6.5,
        labelpad=1.5,
    )
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    axes.tick_params(labelsize=6, length=2, pad=1.5)
