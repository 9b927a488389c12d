"""Building a store. One process does so at a time, under a draft's name until all is written."""

import json
import os
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import asdict
from pathlib import Path
from typing import IO

import numpy as np

from surfimaging.cohort.store import disk
from surfimaging.cohort.store.cropped_scans import Box, CroppedScan, ScanSummary
from surfimaging.cohort.store.threads import map_in_threads
from surfimaging.errors import InputError
from surfimaging.progress import Progress
from surfimaging.tensor import CompactTensor

TILE_BYTES = 256 * 2**10  # transposed inside the processor's cache
SPARE_DISK_BYTES = 64 * 2**20
MOST_WRITERS = 4  # each holds a slab
DRAFT = "partial"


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

    def planes(self, first: int, stop: int) -> Iterator[tuple[int, CroppedScan]]:
        """Each subject's part between two indices of the first axis, if they have one."""
        for subject, (offset, box) in self._places.items():
            low, high = max(first, box.start[0]), min(stop, box.stop[0])
            if low < high:
                values = np.empty((high - low, *box.shape[1:]), self.dtype)
                with self._lock:
                    self._file.seek(offset + (low - box.start[0]) * values.strides[0])
                    self._file.readinto(values.data)  # type: ignore[attr-defined]
                yield subject, CroppedScan.at((low, *box.start[1:]), values)


class StoreWriter:
    def __init__(self, draft: Path, folder: Path, spool: Spool) -> None:
        self._draft, self._folder, self.spool = draft, folder, spool

    def finish(
        self, box: Box, summaries: list[ScanSummary], n_jobs: int, progress: Progress
    ) -> CompactTensor:
        """Nothing is forced to the disk: what a power cut loses, the checksums reveal."""
        _require_space(self._draft, box.size * len(summaries) * self.spool.dtype.itemsize)
        _write_subjects_last(self._draft / disk.SCANS, self.spool, box, len(summaries), n_jobs, progress)
        np.save(self._draft / disk.SKETCHES, np.stack([summary.sketch for summary in summaries]))
        entries = [{**vars(summary), "box": asdict(summary.box)} for summary in summaries]
        for entry in entries:
            del entry["sketch"]
        about = {"version": disk.STORE_VERSION, "box": asdict(box), "scans": entries}
        (self._draft / disk.ABOUT).write_bytes(json.dumps(about).encode())
        disk.seal(self._draft, n_jobs)
        try:
            self._draft.rename(self._folder)
        except OSError:  # without locks, another process can be first
            if disk.open_store(self._folder, n_jobs) is None:
                raise
        return disk.map_scans(self._folder, summaries)


@contextmanager
def claimed(folder: Path, progress: Progress) -> Iterator[None]:
    """Wait until no other process builds a store of the same files. Some file systems have no locks."""
    from filelock import Timeout

    with ExitStack() as held:
        with suppress(OSError, NotImplementedError):
            try:
                held.enter_context(_locked(folder, timeout=0))
            except Timeout:
                progress("Waiting for another process to build the tensor store", 0, 1)
                held.enter_context(_locked(folder, timeout=-1))
            _remove_abandoned_drafts(folder)
        yield


@contextmanager
def drafting(folder: Path, dtype: np.dtype, bytes_needed: int) -> Iterator[StoreWriter]:
    """Make room for a store and build it. Whatever happens, nothing partial stays under its name."""
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        for earlier in folder.parent.glob(f"{_slot(folder)}-*"):  # damaged, or of the files' earlier content
            shutil.rmtree(earlier, ignore_errors=True)
        _require_space(folder.parent, bytes_needed)
        with (
            tempfile.TemporaryDirectory(prefix=f"{DRAFT}.{_slot(folder)}-", dir=folder.parent) as draft,
            tempfile.TemporaryFile(dir=folder.parent) as spool,
        ):
            yield StoreWriter(Path(draft), folder, Spool(spool, dtype))
    except OSError as error:
        raise InputError(
            f"The tensor store cannot be written in {folder.parent}: {error.strerror or error}. "
            "Free some space, or name another folder with --cache or SURFIMAGING_CACHE."
        ) from error


def _slot(folder: Path) -> str:
    """Of a store or of a draft."""
    return folder.name.removeprefix(f"{DRAFT}.").partition("-")[0]


@contextmanager
def _locked(folder: Path, timeout: float) -> Iterator[None]:
    from filelock import FileLock  # slow to import, and only building needs it

    locks = folder.parent.with_name("locks")
    locks.mkdir(parents=True, exist_ok=True)
    with FileLock(locks / f"{_slot(folder)}.lock", timeout):
        yield


def _remove_abandoned_drafts(claimed_folder: Path) -> None:
    """The system frees the lock of a killed process, so a draft whose lock is free has no builder."""
    for draft in claimed_folder.parent.glob(f"{DRAFT}.*"):
        own = _slot(draft) == _slot(claimed_folder)
        with suppress(OSError), nullcontext() if own else _locked(draft, timeout=0):
            shutil.rmtree(draft, ignore_errors=True)


def _require_space(folder: Path, needed: int) -> None:
    free = shutil.disk_usage(folder).free
    if free < needed + SPARE_DISK_BYTES:
        raise InputError(
            f"The tensor store needs up to {(needed + SPARE_DISK_BYTES) / 1e9:.1f} GB in {folder}, which has "
            f"{free / 1e9:.1f} GB free. Free some space, name another folder with --cache or "
            "SURFIMAGING_CACHE, or set a larger voxel_size."
        )


def _write_subjects_last(
    path: Path, spool: Spool, box: Box, n_subjects: int, n_jobs: int, progress: Progress
) -> None:
    """Write the tensor a slab of the first axis at a time. Tiles of zeros are left as holes in the file."""
    fibre_bytes = n_subjects * spool.dtype.itemsize
    with path.open("wb") as file:
        header = {"descr": spool.dtype.str, "fortran_order": False, "shape": (*box.shape, n_subjects)}
        np.lib.format.write_array_header_1_0(file, header)
        start = file.tell()
        file.truncate(start + box.size * fibre_bytes)

    def write(slab: Box) -> None:
        n_before = (slab.start[0] - box.start[0]) * (box.size // box.shape[0])
        with path.open("r+b") as file:
            for voxel, tile in _tiles(spool, slab, n_subjects, max(1, TILE_BYTES // fibre_bytes)):
                file.seek(start + (n_before + voxel) * fibre_bytes)
                file.write(tile.data)

    slabs = disk.slabs(box, fibre_bytes)
    for index, _ in enumerate(map_in_threads(write, slabs, min(n_jobs or 1, MOST_WRITERS))):
        progress("Writing the tensor store", index + 1, len(slabs))


def _tiles(spool: Spool, slab: Box, n_subjects: int, length: int) -> Iterator[tuple[int, np.ndarray]]:
    """Runs of `length` voxels that are not all zero, subjects last, each with its first voxel in the slab."""
    parts = list(spool.planes(slab.start[0], slab.stop[0]))
    scans = np.zeros((len(parts), *slab.shape), spool.dtype)
    for scan, (_, part) in zip(scans, parts, strict=True):
        part.paste(scan, slab)
    subjects, flat = np.array([subject for subject, _ in parts], int), scans.reshape(len(parts), slab.size)
    del parts
    for voxel in range(0, slab.size, length):
        block = flat[:, voxel : voxel + length].copy()
        # Most lesions lie elsewhere, and only the others need turning.
        (present,) = block.view(np.uint8).max(axis=1).nonzero()
        if len(present):
            tile = np.zeros((block.shape[1], n_subjects), spool.dtype)
            tile[:, subjects[present]] = block[present].T
            yield voxel, tile
