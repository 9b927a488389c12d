"""Figures 2 and 3c: error, time and sparsity of the published procedure against its step size ε."""

from argparse import Namespace
from collections.abc import Sequence
from functools import partial

import pandas as pd

from pipelines.paper.command import add_snr_option, make_parser, run_command
from pipelines.paper.methods import fit_mean, fit_surf
from pipelines.paper.recipe import default_recipe, snr_label
from pipelines.paper.summary import measures_table, plot_measures
from pipelines.paper.trials import Method, run_trials, scored

EPSILONS = {f"ε = {epsilon}": epsilon for epsilon in (0.01, 0.02, 0.05, 0.1, 0.2, 0.5)}


def experiment(options: Namespace) -> str:
    methods: dict[str, Method] = {"Mean": fit_mean}
    methods |= {name: partial(fit_surf, procedure="paper", epsilon=step) for name, step in EPSILONS.items()}
    tables, curves = [], []
    for snr in options.snr:
        recipe = default_recipe(snr, options.quick)
        trials = run_trials(options, map(recipe.case, range(options.trials)), scored(methods))
        tables.append(measures_table(f"Figures 2 and 3c, {snr_label(snr)}", trials, "method"))
        curves.append(trials.assign(epsilon=trials["method"].map(EPSILONS), data=snr_label(snr)).dropna())
    plot_measures(pd.concat(curves), "epsilon", "data", options.out / "step-size.png")
    return "\n".join(tables)


def main(argv: Sequence[str] | None = None) -> None:
    parser = make_parser("step_size", __doc__)
    add_snr_option(parser)
    run_command(parser, experiment, argv)


if __name__ == "__main__":
    main()
