"""Time SURF and its peers side by side, and print Markdown tables. See docs/evidence/speed.md."""

import argparse
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from pipelines.benchmark_support import add_common_options
from pipelines.resume import TrialLog
from pipelines.speed.bench import Bench, NotMeasured
from pipelines.speed.sections import SECTIONS
from surfimaging.errors import InputError


def print_sections(options: argparse.Namespace) -> None:
    out = options.out.resolve()
    out.mkdir(parents=True, exist_ok=True)
    log = TrialLog(out / "trials.jsonl")
    with tempfile.TemporaryDirectory(dir=out, prefix="scratch-") as scratch:
        bench = Bench(log, out, Path(scratch), options.redo, measuring=not options.tables_only)
        for name in options.sections:
            try:
                print(SECTIONS[name](bench), flush=True)
            except NotMeasured:
                print(f"The section {name} is not measured in full.", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m pipelines.benchmark_speed", description=__doc__)
    parser.add_argument("--sections", nargs="+", choices=list(SECTIONS), default=list(SECTIONS))
    add_common_options(parser, "speed")
    try:
        print_sections(parser.parse_args(arguments))
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
