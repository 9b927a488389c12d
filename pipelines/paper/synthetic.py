"""Figures 3 to 5: all methods on simulated matrices, against sparsity, features and subjects."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import pandas as pd

from pipelines.paper.command import add_methods_option, add_snr_option, make_parser, run_command
from pipelines.paper.methods import LABELS, tuned_methods
from pipelines.paper.recipe import Recipe, default_recipe, snr_label
from pipelines.paper.summary import means_table, plot_measures
from pipelines.paper.trials import run_trials, scored

FIGURES = {"zeros_percent": "Figure 3", "side": "Figure 4", "subjects": "Figure 5"}
# The paper's text gives no numbers of subjects.
SWEEPS: dict[str, Any] = {
    "zeros_percent": (60, 80, 90, 95, 98),
    "side": (8, 16, 32, 64),
    "subjects": (250, 500, 1000, 2000),
}
QUICK_SWEEPS: dict[str, Any] = {"zeros_percent": (80, 90), "side": (4, 5), "subjects": (120, 180)}


def experiment(options: Namespace) -> str:
    sweeps = QUICK_SWEEPS if options.quick else SWEEPS
    measures = scored(tuned_methods(options.methods))
    tables = []
    for snr in options.snr:
        centre = default_recipe(snr, options.quick)
        recipes = dict.fromkeys(replace(centre, **{name: value}) for name in sweeps for value in sweeps[name])
        cases = [recipe.case(trial) for trial in range(options.trials) for recipe in recipes]
        trials = run_trials(options, cases, measures).replace({"method": LABELS})
        for name, figure in FIGURES.items():
            sweep = _along(trials, centre, name)
            title = f"{figure}, {snr_label(snr)}"
            tables += [means_table(title, sweep, measure, name) for measure in ("rmse", "seconds")]
            plot_measures(sweep, name, "method", options.out / f"{name}-snr{snr:g}.png")
    return "\n".join(tables)


def _along(trials: pd.DataFrame, centre: Recipe, varied: str) -> pd.DataFrame:
    """The trials that differ from the centre in at most the one setting."""
    fixed = pd.Series(asdict(centre)).drop(varied)
    return trials[(trials[fixed.index] == fixed).all(axis=1)].sort_values(varied, kind="stable")


def main(argv: Sequence[str] | None = None) -> None:
    parser = make_parser("synthetic", __doc__)
    add_snr_option(parser)
    add_methods_option(parser)
    run_command(parser, experiment, argv)


if __name__ == "__main__":
    main()
