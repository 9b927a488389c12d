"""Figure 1: SURF's solution path over that of ACS, at several step sizes, on simulated matrices."""

from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import zscore

import surfimaging
from pipelines.benchmark_support import markdown_table
from pipelines.paper.command import add_snr_option, make_parser, run_command
from pipelines.paper.recipe import default_recipe, snr_label
from pipelines.paper.trials import Split, run_trials
from surfimaging.baselines.acs import solution_path

EPSILONS = (0.001, 0.01, 0.1, 0.5)  # the paper shows the last three
ALPHA = 1.0
ENTRIES_DRAWN = 10


def both_paths(split: Split, epsilon: float) -> tuple[np.ndarray, np.ndarray]:
    """The points of ACS's path and of SURF's, each as (points, entries) and beginning at zero."""
    X, y = zscore(split.X.astype(np.float64)), split.y - split.y.mean()
    searched = solution_path(X, y, ALPHA).reshape(-1, X[0].size)
    path = surfimaging.surf_path(X, y, epsilon=epsilon, alpha=ALPHA, max_steps=100_000)
    # Theorem 1 speaks of the points after which λ drops; it drops below zero after the last.
    settled = np.flatnonzero(np.diff(path.lambdas, append=0) < 0).tolist()
    zero = np.zeros(X[0].size)
    return np.array([zero, *searched]), np.array([zero, *(path.coef(step).ravel() for step in settled)])


def compare_paths(split: Split, epsilon: float) -> dict[str, Any]:
    """How far each point of ACS is from SURF's point of nearest ‖W‖₁, as a share of ACS's last point."""
    searched, stagewise = both_paths(split, epsilon)
    searched_norms, stagewise_norms = np.abs(searched).sum(axis=1), np.abs(stagewise).sum(axis=1)
    nearest = np.abs(searched_norms[:, None] - stagewise_norms).argmin(axis=1)
    distances = np.linalg.norm(searched - stagewise[nearest], axis=1)
    return {
        "distance": distances.mean() / np.linalg.norm(searched[-1]),
        "reach": stagewise_norms.max() / searched_norms.max(),
        "empty": len(stagewise) == 1,
    }


def plot_paths(split: Split, path: Path) -> None:
    figure = Figure(figsize=(13, 4), layout="constrained")
    figure.suptitle("The largest entries of W along the paths of SURF (solid) and ACS (dashed)")
    for panel, epsilon in zip(figure.subplots(1, len(EPSILONS), sharey=True), EPSILONS, strict=True):
        searched, stagewise = both_paths(split, epsilon)
        largest = np.abs(searched).max(axis=0).argsort()[-ENTRIES_DRAWN:]
        for points, style in ((searched, "--"), (stagewise, "-")):
            panel.set_prop_cycle(None)
            panel.plot(np.abs(points).sum(axis=1), points[:, largest], style, linewidth=1)
        panel.set(title=f"ε = {epsilon}", xlabel="‖W‖₁")
    figure.savefig(path, dpi=120)


def _table(title: str, trials: pd.DataFrame) -> str:
    rows = [
        [
            method,
            len(own),
            "{:.3f} ({:.3f} to {:.3f})".format(*own["distance"].quantile([0.5, 0.25, 0.75])),
            f"{own['reach'].median():.2f}",
            own["empty"].sum(),
        ]
        for method, own in trials.groupby("method", sort=False)
    ]
    header = ["Step", "Trials", "Distance, median (quartiles)", "Share of ACS's ‖W‖₁ reached", "Empty paths"]
    return markdown_table(title, header, rows)


def experiment(options: Namespace) -> str:
    measures = {f"ε = {epsilon}": partial(compare_paths, epsilon=epsilon) for epsilon in EPSILONS}
    tables = []
    for snr in options.snr:
        recipe = default_recipe(snr, options.quick)
        cases = map(recipe.case, range(options.trials))
        tables.append(_table(f"Figure 1, {snr_label(snr)}", run_trials(options, cases, measures)))
        if not options.tables_only:
            plot_paths(recipe.split(0), options.out / f"paths-snr{snr:g}.png")
    return "\n".join(tables)


def main(argv: Sequence[str] | None = None) -> None:
    parser = make_parser("paths", __doc__)
    add_snr_option(parser)
    run_command(parser, experiment, argv)


if __name__ == "__main__":
    main()
