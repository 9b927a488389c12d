"""The options and the output that all of the paper's experiments share."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Sequence

from pipelines.benchmark_support import add_common_options
from pipelines.paper.methods import LABELS
from pipelines.paper.recipe import AS_WRITTEN
from surfimaging.errors import InputError

PAPER_TRIALS = 50
QUICK_TRIALS = 2
STATED_SNR = 4.0


def make_parser(name: str, description: str | None) -> ArgumentParser:
    parser = ArgumentParser(prog=f"python -m pipelines.paper.{name}", description=description)
    add_common_options(parser, f"paper/{name}")
    parser.add_argument("--trials", type=int, help=f"default: {PAPER_TRIALS}, as in the paper")
    parser.add_argument("--quick", action="store_true", help=f"{QUICK_TRIALS} trials on small problems")
    return parser


def add_methods_option(parser: ArgumentParser) -> None:
    parser.add_argument("--methods", nargs="+", choices=list(LABELS), default=list(LABELS))


def add_snr_option(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--snr",
        type=float,
        nargs="+",
        default=[AS_WRITTEN, STATED_SNR],
        help="variance of the signal over that of the noise; 0 stands for the paper's recipe as written",
    )


def run_command(
    parser: ArgumentParser, experiment: Callable[[Namespace], str], argv: Sequence[str] | None
) -> None:
    """Run the experiment, then print its tables and keep them beside its trials."""
    options = parser.parse_args(argv)
    if options.trials is None:
        options.trials = QUICK_TRIALS if options.quick else PAPER_TRIALS
    if options.trials < 1:
        parser.error("--trials must be at least 1")
    if min(getattr(options, "snr", [0])) < 0:
        parser.error("--snr cannot be negative")
    try:
        tables = experiment(options)
    except InputError as error:
        parser.exit(2, f"{error}\n")
    (options.out / "tables.md").write_text(tables, encoding="utf-8")
    print(tables)
    print(f"The output is in {options.out}.", file=sys.stderr)
