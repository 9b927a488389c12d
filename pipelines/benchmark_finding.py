"""Measure how well core pathways and their peers say where a signal lies. See docs/evidence/finding.md."""

import argparse
import sys
from collections.abc import Sequence
from itertools import product

from pipelines.benchmark_support import add_common_options, measure_and_print
from pipelines.finding.tables import tables
from pipelines.finding.trials import SECTIONS
from pipelines.resume import TrialLog


def measure(options: argparse.Namespace, log: TrialLog) -> None:
    for name in options.sections:
        section = SECTIONS[name]
        cases = [case for case in section.cases if case in (options.cases or section.cases)]
        methods = [method for method in section.methods if method in (options.methods or section.methods)]
        for case, method in product(cases, methods):
            print(name, case, method, file=sys.stderr)
            for seed in range(options.first_seed, options.first_seed + (options.trials or section.trials)):
                settings = {"section": name, "case": case, "method": method, "seed": seed}
                if options.redo or settings not in log:
                    log.add(settings, section.measure(case, method, seed))


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m pipelines.benchmark_finding", description=__doc__)
    parser.add_argument("--sections", nargs="+", choices=list(SECTIONS), default=list(SECTIONS))
    parser.add_argument("--cases", nargs="+", help="as the tables name them")
    parser.add_argument("--methods", nargs="+", help="as the tables name them")
    parser.add_argument("--trials", type=int, help="of each case")
    parser.add_argument("--first-seed", type=int, default=2000, help="the method was developed on lower ones")
    add_common_options(parser, "finding")
    measure_and_print(parser, arguments, measure, tables)


if __name__ == "__main__":
    main()
