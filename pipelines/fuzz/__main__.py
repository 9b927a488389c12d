"""Fuzz the parsers. Every mutated file must give a result or an InputError; the others are saved."""

import argparse
import math
import sys
import tempfile
from pathlib import Path

from pipelines.benchmark_support import markdown_table
from pipelines.fuzz.campaign import fuzz
from pipelines.fuzz.targets import TARGETS
from pipelines.resume import OUTPUT_ROOT


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m pipelines.fuzz", description=__doc__)
    parser.add_argument("parsers", nargs="*", help=f"default: all of {', '.join(TARGETS)}")
    parser.add_argument("--minutes", type=float, default=10, help="for each parser")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--out", type=Path, default=OUTPUT_ROOT / "fuzz", help="folder for the files at fault"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.parsers) - set(TARGETS):
        parser.error(f"no such parser: {', '.join(unknown)}")
    rows = []
    for name in arguments.parsers or TARGETS:
        with tempfile.TemporaryDirectory() as scratch:
            samples = list(TARGETS[name](Path(scratch)))
            outcome = fuzz(samples, Path(scratch), arguments.seed, 60 * arguments.minutes, math.inf)
        for number, (fault, content) in enumerate(outcome.faults.items(), start=1):
            arguments.out.mkdir(parents=True, exist_ok=True)
            (path := arguments.out / f"{name}-{arguments.seed}-{number}").write_bytes(content)
            print(f"{path}: {fault}", flush=True)
        rows.append(
            (name, outcome.executions, outcome.accepted, round(outcome.cpu_seconds), len(outcome.faults))
        )
    print(markdown_table("Fuzzing", ("Parser", "Files", "Accepted", "CPU seconds", "Faults"), rows))
    return int(any(row[-1] for row in rows))


if __name__ == "__main__":
    sys.exit(main())
