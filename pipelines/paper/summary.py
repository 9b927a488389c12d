"""Tables, paired tests and figures over finished trials."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from pipelines.benchmark_support import markdown_table

MEASURES = {"rmse": "RMSE", "sparsity": "Sparsity", "seconds": "CPU seconds"}


def mean_and_sd(values: pd.Series, digits: int = 3) -> str:
    spread = f" ± {values.std():.{digits}f}" if len(values) > 1 else ""
    return f"{values.mean():.{digits}f}{spread}"


def measures_table(title: str, trials: pd.DataFrame, by: str) -> str:
    """A row for each value of the column `by`, with the mean and SD of each measure."""
    rows = [
        [value, len(own), *(mean_and_sd(own[measure]) for measure in MEASURES)]
        for value, own in trials.groupby(by, sort=False)
    ]
    return markdown_table(title, [by.capitalize(), "Trials", *MEASURES.values()], rows)


def means_table(title: str, trials: pd.DataFrame, measure: str, across: str) -> str:
    """The mean of one measure, with a row for each method and a column for each value of `across`."""
    means = trials.pivot_table(measure, "method", across, sort=False)
    counts = trials.groupby(["method", across]).size()
    count = counts.min() if counts.min() == counts.max() else f"{counts.min()} to {counts.max()}"
    rows = [[method, *(f"{mean:.3f}" for mean in own)] for method, own in means.iterrows()]
    header = ["Method", *(f"{across} {value}" for value in means.columns)]
    return markdown_table(f"{title}: {MEASURES[measure]}, mean of {count} trials", header, rows)


def paired_p_value(differences: pd.Series, test_to_train: float = 0.0) -> float:
    """Two-sided paired t-test. A ratio of test to training subjects above zero allows for the overlap of
    splits of one cohort (Nadeau and Bengio 2003)."""
    count = len(differences)
    if count < 2 or not differences.any():
        return np.nan
    standard_error = np.sqrt(differences.var() * (1 / count + test_to_train))
    if standard_error == 0:
        return 0.0
    return float(2 * stats.t.sf(abs(differences.mean()) / standard_error, count - 1))


def plot_measures(trials: pd.DataFrame, across: str, lines: str, path: Path) -> None:
    """A panel for each measure, with the mean and SD over trials of each value of the column `lines`."""
    figure = Figure(figsize=(13, 4), layout="constrained")
    panels = figure.subplots(1, len(MEASURES))
    for panel, (measure, label) in zip(panels, MEASURES.items(), strict=True):
        for name, own in trials.groupby(lines, sort=False):
            if name == "Mean" and measure != "rmse":
                panel.plot([])  # keeps the colours in step
                continue
            summary = own.groupby(across)[measure].agg(["mean", "std"])
            spread = None if measure == "seconds" else summary["std"].fillna(0)
            panel.errorbar(summary.index, summary["mean"], spread, marker="o", capsize=2, label=name)
        panel.set(xlabel=across, ylabel=label, yscale="log" if measure == "seconds" else "linear")
        if trials[across].max() >= 8 * trials[across].min():
            ticks = sorted(set(trials[across]))
            panel.set_xscale("log")
            panel.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            panel.set_xticks([], minor=True)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper")
    figure.savefig(path, dpi=120)
