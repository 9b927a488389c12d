"""Score SURF and its peers on the same folds, and print Markdown tables. See docs/evidence/accuracy.md."""

import argparse
import sys
from collections.abc import Sequence

from pipelines.accuracy.methods import METHODS, TASKS
from pipelines.accuracy.tables import tables
from pipelines.accuracy.trials import trials
from pipelines.benchmark_support import add_common_options, measure_and_print
from pipelines.resume import TrialLog


def measure(options: argparse.Namespace, log: TrialLog) -> None:
    for task in options.tasks:
        names = [name for name in options.methods if task in METHODS[name].tasks]
        for trial in trials(task, options.repeats, options.simulations) if names else ():
            for name in names:
                settings = {"task": task, "method": name, **trial.settings}
                if options.redo or settings not in log:
                    print(task, name, settings["repeat"], settings.get("fold", ""), file=sys.stderr)
                    log.add(settings, trial.measure(METHODS[name]))


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m pipelines.benchmark_accuracy", description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=list(METHODS), default=list(METHODS))
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=TASKS)
    parser.add_argument("--repeats", type=int, default=3, help="of the 5 folds on a real cohort")
    parser.add_argument("--simulations", type=int, default=10, help="cohorts for each simulated task")
    add_common_options(parser, "accuracy")
    measure_and_print(parser, arguments, measure, tables)


if __name__ == "__main__":
    main()
