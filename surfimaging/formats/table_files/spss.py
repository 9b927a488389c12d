"""SPSS's .sav and .zsav files. Values that the file declares missing are missing."""

import json
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from surfimaging.errors import InputError
from surfimaging.formats.interface import Format, ReadOptions, starts_with
from surfimaging.formats.limits import MAX_CELLS, MAX_TEXT_BYTES, require_within
from surfimaging.formats.table_files.labelled import labelled_sheet
from surfimaging.formats.table_files.sheet import CellSheet

MOST_SECONDS = 600


def read(path: Path, options: ReadOptions) -> list[CellSheet]:
    if find_spec("pyreadstat") is None:
        raise InputError(
            f"{path} is an SPSS file, which needs pyreadstat. Run `pip install pyreadstat`, "
            "or save it as CSV."
        )
    require_within(MAX_TEXT_BYTES, path.stat().st_size, "bytes", path)
    script = Path(__file__).with_name("spss_process.py")
    done = subprocess.run(
        [sys.executable, "-P", script, path, str(MAX_CELLS), options.encoding or ""],
        capture_output=True,
        timeout=MOST_SECONDS,
        check=False,
    )
    if done.returncode:
        last_line = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ValueError(last_line.rpartition("Error: ")[2] or "its reader stopped")
    table = json.loads(done.stdout)
    require_within(MAX_CELLS, table["n_cells"], "cells", path)
    labels = {name: dict(pairs) for name, pairs in table["labels"].items()}
    return [labelled_sheet(table["columns"], labels, options)]


FORMAT = Format("an SPSS file", starts_with(b"$FL2@(#)", b"$FL3@(#)"), sheets=read)
