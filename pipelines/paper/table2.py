"""Table 2: all methods on random 5:1 splits of any cohort, for each view alone and for all combined."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from pipelines.benchmark_support import markdown_table
from pipelines.paper.cohorts import cohort_case, load_checked
from pipelines.paper.command import add_methods_option, make_parser, run_command
from pipelines.paper.methods import LABELS, tuned_methods
from pipelines.paper.summary import measures_table, paired_p_value
from pipelines.paper.trials import TRAINING_SHARE, run_trials, scored

TEST_TO_TRAIN = (1 - TRAINING_SHARE) / TRAINING_SHARE


def paired_tests(title: str, trials: pd.DataFrame, reference: str) -> str:
    """The reference minus each other method, on the trials that both have finished."""
    by_trial = trials.pivot(index="trial", columns="method", values=["rmse", "sparsity"])
    rows = []
    for method in trials["method"].unique():
        if method == reference:
            continue
        row = [method]
        for measure in ("rmse", "sparsity"):
            differences = (by_trial[measure, reference] - by_trial[measure, method]).dropna()
            p_values = (paired_p_value(differences, ratio) for ratio in (0, TEST_TO_TRAIN))
            row += [f"{differences.mean():+.3f}", *(f"{p:.2g}" for p in p_values)]
        rows.append(row)
    header = ["Method", "RMSE", "p", "p, corrected", "Sparsity", "p", "p, corrected"]
    return markdown_table(f"{title}: paired t-tests of ({reference}) minus each method", header, rows)


def experiment(options: Namespace) -> str:
    cohort = load_checked(options.manifest)
    views = [*getattr(cohort.space, "views", ()), None]
    cases = [cohort_case(cohort, trial, view) for trial in range(options.trials) for view in views]
    trials = run_trials(options, cases, scored(tuned_methods(options.methods))).replace({"method": LABELS})
    tables = []
    for data, own in trials.groupby("data", sort=False):
        title = f"Table 2, {data}"
        tables.append(measures_table(title, own, "method"))
        references = [LABELS[name] for name in ("surf_paper", "surf") if LABELS[name] in set(own["method"])]
        tables += [paired_tests(title, own, reference) for reference in references]
    return "\n".join(tables)


def main(argv: Sequence[str] | None = None) -> None:
    parser = make_parser("table2", __doc__)
    parser.add_argument("manifest", type=Path)
    add_methods_option(parser)
    run_command(parser, experiment, argv)


if __name__ == "__main__":
    main()
