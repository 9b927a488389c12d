"""The report's figures, for notebooks. Each takes the results of `run_study` and returns a matplotlib figure.

`pathway` is a term of the prediction model, counted from 1; where it may be None, that draws their sum.
"""

from surfimaging.report.figures.accuracy import (
    plot_contributions,
    plot_permutations,
    plot_scores,
    plot_tuning,
)
from surfimaging.report.figures.connectogram import plot_connectogram
from surfimaging.report.figures.core import plot_core_pathways
from surfimaging.report.figures.either import plot_factors, plot_glass_brain, plot_weights
from surfimaging.report.figures.pattern import plot_pattern
from surfimaging.report.figures.predictions import plot_calibration, plot_predictions, plot_roc
from surfimaging.report.figures.regions import plot_surface
from surfimaging.report.figures.volumes import plot_slices

__all__ = [
    "plot_calibration",
    "plot_connectogram",
    "plot_contributions",
    "plot_core_pathways",
    "plot_factors",
    "plot_glass_brain",
    "plot_pattern",
    "plot_permutations",
    "plot_predictions",
    "plot_roc",
    "plot_scores",
    "plot_slices",
    "plot_surface",
    "plot_tuning",
    "plot_weights",
]
