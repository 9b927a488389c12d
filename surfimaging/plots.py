"""The report's figures, for notebooks. Each takes the results of `run_study` and returns a matplotlib figure.

`pathway` counts from 1; where it may be None, that draws the sum of all pathways.
"""

from surfimaging.report.figures.accuracy import (
    plot_contributions,
    plot_permutations,
    plot_predictions,
    plot_scores,
    plot_tuning,
)
from surfimaging.report.figures.connectogram import plot_connectogram
from surfimaging.report.figures.either import plot_factors, plot_glass_brain, plot_weights
from surfimaging.report.figures.regions import plot_surface
from surfimaging.report.figures.volumes import plot_slices

__all__ = [
    "plot_connectogram",
    "plot_contributions",
    "plot_factors",
    "plot_glass_brain",
    "plot_permutations",
    "plot_predictions",
    "plot_scores",
    "plot_slices",
    "plot_surface",
    "plot_tuning",
    "plot_weights",
]
