"""A script that turns the SPSS file named on its command line into JSON.

A damaged file can crash pyreadstat's compiled reader or make it take all memory, so it has its own process.
"""

import json
import sys
from contextlib import suppress
from functools import partial

MOST_EXTRA_BYTES = 4 * 2**30


def main(path: str, most_cells: int, encoding: str | None) -> None:
    from pyreadstat import read_sav

    _cap_memory()
    read = partial(read_sav, path, encoding=encoding, output_format="dict")
    columns, about = read(metadataonly=True)
    width = about.number_columns or 1
    n_cells = (about.number_rows or 0) * width
    if n_cells <= most_cells:
        # A file need not state its number of rows.
        columns, about = read(row_limit=0 if about.number_rows else most_cells // width + 1)
        n_cells = sum(map(len, columns.values()))
    table = {
        "n_cells": n_cells,
        "columns": {name: list(values) for name, values in columns.items()},
        "labels": {name: list(labels.items()) for name, labels in about.variable_value_labels.items()},
    }
    sys.stdout.write(json.dumps(table, default=str))


def _cap_memory() -> None:
    with suppress(ImportError, ValueError, OSError):  # not on Windows, nor above a cap that is set already
        import resource

        import psutil

        most = psutil.Process().memory_info().vms + MOST_EXTRA_BYTES
        resource.setrlimit(resource.RLIMIT_AS, (most, most))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), sys.argv[3] or None)
