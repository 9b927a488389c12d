"""What the benchmarks share: where the cohorts are, and how tables are printed."""

import argparse
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from pipelines.resume import OUTPUT_ROOT, Record, TrialLog
from surfimaging.errors import InputError


def add_common_options(parser: argparse.ArgumentParser, name: str) -> None:
    parser.add_argument("--out", type=Path, default=OUTPUT_ROOT / name, help="folder of finished trials")
    parser.add_argument("--redo", action="store_true", help="measure the chosen trials again")
    parser.add_argument("--tables-only", action="store_true", help="print what is measured, and fit nothing")


def measure_and_print(
    parser: argparse.ArgumentParser,
    arguments: Sequence[str] | None,
    measure: Callable[[argparse.Namespace, TrialLog], None],
    tables: Callable[[list[Record]], Iterable[str]],
) -> None:
    options = parser.parse_args(arguments)
    try:
        log = TrialLog(options.out / "trials.jsonl")
        if not options.tables_only:
            with threadpool_limits(1):
                measure(options, log)
    except InputError as error:
        parser.error(str(error))
    print("\n".join(tables(log.rows())))


def cohort_file(relative: str) -> Path:
    folder = os.environ.get("SURFIMAGING_SHARED")
    if not folder:
        raise InputError(f"Set SURFIMAGING_SHARED to the folder that holds cohorts/{relative}.")
    return Path(folder).resolve() / "cohorts" / relative


def markdown_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return f"## {title}\n\n" + "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
