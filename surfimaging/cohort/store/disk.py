"""The on-disk tensor store: a cohort's scans in one .npy file, subjects last, read through a memory map.

A store is a folder in the cache, named after its files' paths and settings (the slot) and their content.
It is built under another name and renamed when complete, so one that exists is whole.
"""

import json
import os
import shutil
import socket
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import IO

import numpy as np
import platformdirs
import psutil

from surfimaging.cohort.store.cropped_scans import Box, CroppedScan, ScanSummary
from surfimaging.errors import InputError
from surfimaging.progress import Progress
from surfimaging.tensor import CompactTensor

STORE_VERSION = 1
SLAB_BYTES = 64 * 2**20
TILE_BYTES = 256 * 2**10  # transposed inside the processor's cache
SPARE_DISK_BYTES = 64 * 2**20


@dataclass(frozen=True, eq=False)
class Stored:
    tensor: CompactTensor
    box: Box
    summaries: list[ScanSummary]


def cache_folder(cache: Path | str | None) -> Path:
    named = cache or os.environ.get("SURFIMAGING_CACHE") or platformdirs.user_cache_dir("surfimaging")
    return Path(named).expanduser().resolve()


def store_folder(cache: Path | str | None, slot: str, content: str) -> Path:
    return cache_folder(cache) / "stores" / f"{slot[:16]}-{content[:24]}-v{STORE_VERSION}"


def open_store(folder: Path) -> Stored | None:
    """The store in this folder, or None if there is none or it is damaged."""
    try:
        about = json.loads((folder / "about.json").read_text())
        sketches = np.load(folder / "sketches.npy", allow_pickle=False)
        summaries = [
            ScanSummary(**{**entry, "box": Box.of(**entry["box"])}, sketch=sketch)
            for entry, sketch in zip(about["scans"], sketches, strict=True)
        ]
        box = Box.of(**about["box"])
        scales = np.array([summary.scale for summary in summaries], np.float32)
        tensor = CompactTensor.open(folder / "scans.npy", scales)
        whole = about["version"] == STORE_VERSION and tensor.shape == (len(summaries), *box.shape)
    except (OSError, ValueError, KeyError, TypeError, EOFError):
        return None
    return Stored(tensor, box, summaries) if whole else None


class Spool:
    """Patches parked in a temporary file, which the system removes even if the process is killed."""

    def __init__(self, file: IO[bytes], dtype: np.dtype) -> None:
        self._file, self.dtype = file, dtype
        self._places: dict[int, tuple[int, Box]] = {}
        self._lock = threading.Lock()

    def put(self, subject: int, patch: CroppedScan) -> None:
        values = np.ascontiguousarray(patch.values, self.dtype).ravel()
        with self._lock:
            self._places[subject] = (self._file.seek(0, os.SEEK_END), patch.box)
            self._file.write(values.data)

    def planes(self, subject: int, first: int, stop: int) -> CroppedScan:
        """The part of a patch between two indices of the first axis."""
        offset, box = self._places[subject]
        part = box & Box((first, *box.start[1:]), (stop, *box.stop[1:]))
        values = np.empty(part.size, self.dtype)
        if part.size:
            self._file.seek(offset + (part.start[0] - box.start[0]) * values.nbytes // part.shape[0])
            self._file.readinto(values.data)  # type: ignore[attr-defined]
        return CroppedScan(part, values.reshape(part.shape))


class StoreWriter:
    def __init__(self, draft: Path, folder: Path, spool: Spool) -> None:
        self._draft, self._folder, self.spool = draft, folder, spool

    def finish(self, box: Box, summaries: list[ScanSummary], progress: Progress) -> Stored:
        _require_space(self._draft, box.size * len(summaries) * self.spool.dtype.itemsize)
        with _synced(self._draft / "scans.npy") as file:
            _write_subjects_last(file, self.spool, box, len(summaries), progress)
        with _synced(self._draft / "sketches.npy") as file:
            np.save(file, np.stack([summary.sketch for summary in summaries]))
        entries = [{**vars(summary), "box": asdict(summary.box)} for summary in summaries]
        for entry in entries:
            del entry["sketch"]
        with _synced(self._draft / "about.json") as file:
            file.write(json.dumps({"version": STORE_VERSION, "box": asdict(box), "scans": entries}).encode())
        # Another process may have built the same store in the meantime.
        if open_store(self._folder) is None:
            shutil.rmtree(self._folder, ignore_errors=True)
            with suppress(OSError):
                self._draft.rename(self._folder)
        if (stored := open_store(self._folder)) is None:
            raise OSError("the store could not be put in place")
        return stored


@contextmanager
def writing_store(folder: Path, dtype: np.dtype, bytes_needed: int) -> Iterator[StoreWriter]:
    """Make room for a store and build it. Whatever happens, nothing partial stays under its name."""
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        _remove_leftovers(folder)
        _require_space(folder.parent, bytes_needed)
        with (
            tempfile.TemporaryDirectory(
                prefix=f"{_draft_prefix()}{os.getpid()}-", dir=folder.parent
            ) as draft,
            tempfile.TemporaryFile(dir=folder.parent) as spool,
        ):
            yield StoreWriter(Path(draft), folder, Spool(spool, dtype))
    except OSError as error:
        raise InputError(
            f"The tensor store cannot be written in {folder.parent}: {error.strerror or error}. "
            "Free some space, or name another folder with --cache or SURFIMAGING_CACHE."
        ) from error


def _draft_prefix() -> str:
    return f"partial-{socket.gethostname()}-"


def _remove_leftovers(folder: Path) -> None:
    """Remove the drafts of killed processes, and the stores of earlier contents of the same files."""
    slot = folder.name.partition("-")[0]
    for other in folder.parent.iterdir():
        owner = other.name.removeprefix(_draft_prefix()).partition("-")[0]
        abandoned = (
            other.name.startswith(_draft_prefix()) and owner.isdigit() and not psutil.pid_exists(int(owner))
        )
        if abandoned or (other.name.startswith(f"{slot}-") and other != folder):
            shutil.rmtree(other, ignore_errors=True)


def _require_space(folder: Path, needed: int) -> None:
    free = shutil.disk_usage(folder).free
    if free < needed + SPARE_DISK_BYTES:
        raise InputError(
            f"The tensor store needs up to {(needed + SPARE_DISK_BYTES) / 1e9:.1f} GB in {folder}, which has "
            f"{free / 1e9:.1f} GB free. Free some space, name another folder with --cache or "
            "SURFIMAGING_CACHE, or set a larger voxel_size."
        )


@contextmanager
def _synced(path: Path) -> Iterator[IO[bytes]]:
    with path.open("wb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


def _write_subjects_last(
    file: IO[bytes], spool: Spool, box: Box, n_subjects: int, progress: Progress
) -> None:
    """Write the tensor front to back, a slab of the first axis at a time."""
    header = {"descr": spool.dtype.str, "fortran_order": False, "shape": (*box.shape, n_subjects)}
    np.lib.format.write_array_header_1_0(file, header)
    fibre_bytes = n_subjects * spool.dtype.itemsize
    thickness = max(1, SLAB_BYTES // (box.size // box.shape[0] * fibre_bytes))
    tile = max(1, TILE_BYTES // fibre_bytes)
    for first in range(box.start[0], box.stop[0], thickness):
        stop = min(first + thickness, box.stop[0])
        slab = Box((first, *box.start[1:]), (stop, *box.stop[1:]))
        scans = np.zeros((n_subjects, *slab.shape), spool.dtype)
        for subject in range(n_subjects):
            spool.planes(subject, first, stop).paste(scans[subject], slab)
        flat = scans.reshape(n_subjects, -1)
        for voxel in range(0, slab.size, tile):
            file.write(np.ascontiguousarray(flat[:, voxel : voxel + tile].copy().T).data)
        progress("Writing the tensor store", stop - box.start[0], box.shape[0])
