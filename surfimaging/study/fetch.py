"""Downloading the open SOOP cohort: stroke lesion masks with NIH Stroke Scale scores."""

import hashlib
import logging
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import pooch
from joblib import Parallel, delayed

from surfimaging.errors import InputError
from surfimaging.formats.files import sha256
from surfimaging.formats.tables import TableFormat, read_table
from surfimaging.ledger import Ledger
from surfimaging.progress import Progress, silent

SOOP_URL = (
    "https://raw.githubusercontent.com/neurolabusc/StrokeOutcomeOptimizationProjectDemo/"
    "ae553f82c24721dec4cd3bcffdd6c952257e8dba/"
)
TABLE = "participants.tsv"
KEPT_COLUMNS = ("participant_id", "sex", "age", "priorstroke", "nihss")
RETRIES = 2
CONNECTIONS = 4
MANIFEST = """\
# Stroke Outcome Optimization Project: Absher et al. 2024, Scientific Data 11:839; OpenNeuro ds004889 (CC0).
# The lesion masks in MNI space are from neurolabusc/StrokeOutcomeOptimizationProjectDemo (BSD-2-Clause).
title = "Stroke severity from lesion masks (SOOP)"

[participants]
table = "participants.tsv"
target = "nihss"
range = [0, 42]
# To see what the lesions add to age and sex:
# confounds = ["age", "sex"]

[volumes]
files = "images/bwsr{id}_lesion.nii.gz"
kind = "lesion"
space = "mni"
voxel_size = 4
"""


@dataclass(frozen=True)
class Origin:
    url: str
    checksums: dict[str, str]  # SHA-256 by file name; the table's is that of its kept columns


def soop_origin() -> Origin:
    lines = files("surfimaging.study").joinpath("data/soop.sha256").read_text().splitlines()
    return Origin(SOOP_URL, {name: digest for digest, name in map(str.split, lines)})


def fetch_soop(folder: Path | str, *, progress: Progress = silent) -> Path:
    """Download SOOP into a folder and return its manifest. Files that are there and intact are kept."""
    return fetch_from(soop_origin(), Path(folder), progress)


def fetch_from(origin: Origin, folder: Path, progress: Progress = silent) -> Path:
    images = {name: digest for name, digest in origin.checksums.items() if name != TABLE}
    manifest, table = folder / "study.toml", folder / TABLE
    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel(logging.WARNING)  # it announces every file
    try:
        (folder / "images").mkdir(parents=True, exist_ok=True)
        if not table.exists():
            _fetch_table(origin, folder)
        elif sha256(table) != origin.checksums[TABLE]:
            raise InputError(
                f"{table} exists and is not SOOP's table. Move it away, or choose another folder."
            )
        store = pooch.create(
            folder / "images", f"{origin.url}NIfTI/", registry=images, retry_if_failed=RETRIES
        )
        downloads = Parallel(n_jobs=CONNECTIONS, backend="threading", return_as="generator")
        for finished, _ in enumerate(downloads(delayed(_fetch)(store, name) for name in images), start=1):
            progress("Downloading", finished, len(images))
        if not manifest.exists():  # last, so that a manifest means a whole download; the user's edits stay
            manifest.write_text(MANIFEST, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{folder} cannot be written to ({error}). Choose another folder.") from error
    finally:
        logger.setLevel(level)
    return manifest


def _fetch(store: pooch.Pooch, name: str) -> Path:
    try:
        return Path(store.fetch(name))
    except OSError as error:  # the errors of requests are among these
        cause = f"failed ({error})"
    except ValueError:
        cause = "is corrupt: its checksum is wrong"
    raise InputError(
        f"The download of {store.get_url(name)} {cause}. Run the command again; it keeps what it has."
    )


def _fetch_table(origin: Origin, folder: Path) -> None:
    """Keep the columns whose content is known, and verify those."""
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        store = pooch.create(
            scratch, f"{origin.url}Scripts/", registry={TABLE: None}, retry_if_failed=RETRIES
        )
        download = _fetch(store, TABLE)
        content = b""
        with suppress(InputError):
            table = read_table(download, KEPT_COLUMNS, TableFormat(), Ledger())
            columns = [column for name in KEPT_COLUMNS if (column := table.find(name)) is not None]
            rows = [KEPT_COLUMNS, *([row[column] for column in columns] for row in table.rows)]
            content = "".join("\t".join(row) + "\n" for row in rows).encode()
        if hashlib.sha256(content).hexdigest() != origin.checksums[TABLE]:
            raise InputError(
                f"The download of {store.get_url(TABLE)} is corrupt: its checksum is wrong. Run the command "
                "again."
            )
        download.write_bytes(content)
        download.replace(folder / TABLE)
