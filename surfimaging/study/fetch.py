"""Downloading the open SOOP cohort: stroke lesion masks with NIH Stroke Scale scores."""

import hashlib
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib.resources import files
from itertools import count
from pathlib import Path

import requests
from joblib import Parallel, delayed
from urllib3.exceptions import InvalidHeader
from urllib3.util import Retry

from surfimaging.errors import InputError
from surfimaging.progress import Progress, silent
from surfimaging.study.results_folder import whole_file

SOOP_URL = (
    "https://raw.githubusercontent.com/neurolabusc/StrokeOutcomeOptimizationProjectDemo/"
    "ae553f82c24721dec4cd3bcffdd6c952257e8dba/"
)
TABLE = "participants.tsv"
KEPT_COLUMNS = ("participant_id", "sex", "age", "priorstroke", "nihss")
RETRIES = 4
TIMEOUT_SECONDS = 30
LONGEST_WAIT_SECONDS = 300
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
    lines = files("surfimaging.study").joinpath("data/soop.sha256").read_text(encoding="ascii").splitlines()
    return Origin(SOOP_URL, {name: digest for digest, name in map(str.split, lines)})


def fetch_soop(folder: Path | str, *, progress: Progress = silent) -> Path:
    """Download SOOP into a folder and return its manifest. Files that are there and intact are kept."""
    return fetch_from(soop_origin(), Path(folder), progress)


def fetch_from(origin: Origin, folder: Path, progress: Progress = silent) -> Path:
    images = {name: digest for name, digest in origin.checksums.items() if name != TABLE}
    manifest, table = folder / "study.toml", folder / TABLE
    try:
        (folder / "images").mkdir(parents=True, exist_ok=True)
        if table.exists() and _sha256(table.read_bytes()) != origin.checksums[TABLE]:
            raise InputError(
                f"{table} exists and is not SOOP's table. Move it away, or choose another folder."
            )
        _fetch(f"{origin.url}Scripts/{TABLE}", table, origin.checksums[TABLE], _kept_columns)
        downloads = Parallel(n_jobs=CONNECTIONS, backend="threading", return_as="generator")(
            delayed(_fetch)(f"{origin.url}NIfTI/{name}", folder / "images" / name, digest)
            for name, digest in images.items()
        )
        for finished, _ in enumerate(downloads, start=1):
            progress("Downloading", finished, len(images))
        if not manifest.exists():  # last, so that a manifest means a whole download; the user's edits stay
            manifest.write_text(MANIFEST, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{folder} cannot be written to ({error}). Choose another folder.") from error
    return manifest


def _fetch(url: str, path: Path, checksum: str, keep: Callable[[bytes], bytes] = bytes) -> None:
    """Write what `keep` takes from the download to `path`, unless it is there."""
    if path.exists() and _sha256(path.read_bytes()) == checksum:
        return
    for attempt in count():
        try:
            response = requests.get(url, timeout=TIMEOUT_SECONDS)
            response.raise_for_status()
        except requests.RequestException as error:
            cause, wait = f"failed ({error})", _seconds_to_wait(error.response, attempt)
        else:
            if _sha256(content := keep(response.content)) == checksum:
                break
            cause, wait = "is corrupt: its checksum is wrong", _seconds_to_wait(None, attempt)
        if wait is None or wait > LONGEST_WAIT_SECONDS or attempt == RETRIES:
            when = f" in {wait / 60:.0f} minutes, as the server asks" if wait and wait > 90 else ""
            raise InputError(
                f"The download of {url} {cause}. Run the command again{when}; it keeps what it has."
            )
        time.sleep(wait)
    with whole_file(path) as partial:
        partial.write_bytes(content)


def _seconds_to_wait(refusal: requests.Response | None, attempt: int) -> float | None:
    """As long as the server asks, else twice as long each time. None if asking again would not help."""
    if refusal is not None:
        try:
            return Retry().parse_retry_after(refusal.headers["Retry-After"])
        except (KeyError, InvalidHeader):
            if refusal.status_code < 500 and refusal.status_code not in (408, 429):
                return None
    return 2.0**attempt


def _kept_columns(table: bytes) -> bytes:
    """The columns whose content is known. What is no such table gives cells that fail the checksum."""
    lines = table.decode("utf-8-sig", errors="replace").splitlines()
    header, *records = [[cell.strip() for cell in line.split("\t")] for line in lines if line.strip()] or [[]]
    rows = [dict(zip(header, record, strict=False)) for record in (header, *records)]
    return "".join("\t".join(row.get(name, "") for name in KEPT_COLUMNS) + "\n" for row in rows).encode()


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
