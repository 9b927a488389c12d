"""What the accuracy and speed benchmarks share: where the cohorts are, and how tables are printed."""

import argparse
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from pipelines.resume import OUTPUT_ROOT
from surfimaging.errors import InputError


def add_common_options(parser: argparse.ArgumentParser, name: str) -> None:
    parser.add_argument("--out", type=Path, default=OUTPUT_ROOT / name, help="folder of finished trials")
    parser.add_argument("--redo", action="store_true", help="measure the chosen trials again")
    parser.add_argument("--tables-only", action="store_true", help="print what is measured, and fit nothing")


def cohort_file(relative: str) -> Path:
    folder = os.environ.get("SURFIMAGING_SHARED")
    if not folder:
        raise InputError(f"Set SURFIMAGING_SHARED to the folder that holds cohorts/{relative}.")
    return Path(folder).resolve() / "cohorts" / relative


def markdown_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return f"## {title}\n\n" + "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
