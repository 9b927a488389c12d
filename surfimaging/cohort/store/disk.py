"""The on-disk tensor store: a cohort's scans in one .npy file, subjects last, read through a memory map.

A store is a folder in the cache, named after its files' paths and settings (the slot) and their content.
It is checked against its checksums each time it is opened.
"""

import hashlib
import json
import os
import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tokenize import TokenError

import numpy as np
import platformdirs
from isal import isal_zlib

from surfimaging.cohort.store.cropped_scans import Box, ScanSummary
from surfimaging.cohort.store.threads import map_in_threads
from surfimaging.tensor import CompactTensor

STORE_VERSION = 1
SCANS, SKETCHES, ABOUT = "scans.npy", "sketches.npy", "about.json"
# Stores of release 0.1.0 have no such file. They get one when they are first found whole.
CHECKSUMS, CHECKSUMS_VERSION = "checksums.json", 1
CHECKED_BYTES = 64 * 2**20  # for each checksum, so that threads can share a file
READ_BYTES = 2**19
SLAB_BYTES = 64 * 2**20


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


def open_store(folder: Path, n_jobs: int = 1) -> Stored | None:
    """The store in this folder, or None if there is none or it is damaged."""
    try:
        sealed = (folder / CHECKSUMS).exists()
        if sealed and json.loads((folder / CHECKSUMS).read_bytes()) != _checksums(folder, n_jobs):
            return None
        about = json.loads((folder / ABOUT).read_bytes())
        sketches = np.load(folder / SKETCHES, allow_pickle=False)
        summaries = [
            ScanSummary(**{**entry, "box": Box.of(**entry["box"])}, sketch=sketch)
            for entry, sketch in zip(about["scans"], sketches, strict=True)
        ]
        stored = Stored(map_scans(folder, summaries), Box.of(**about["box"]), summaries)
        if about["version"] != STORE_VERSION or stored.tensor.shape != (len(summaries), *stored.box.shape):
            return None
        if not sealed:
            if not _holds_its_scans(stored):
                return None
            with suppress(OSError):  # the cache may be read-only
                seal(folder, n_jobs)
    except (OSError, ValueError, KeyError, TypeError, EOFError, SyntaxError, TokenError):
        return None
    return stored


def map_scans(folder: Path, summaries: list[ScanSummary]) -> CompactTensor:
    return CompactTensor.open(folder / SCANS, np.array([summary.scale for summary in summaries], np.float32))


def seal(folder: Path, n_jobs: int) -> None:
    """Record the checksums, so that no other process can find half of them."""
    draft = folder / f"{CHECKSUMS}.{uuid.uuid4().hex}"
    draft.write_bytes(json.dumps(_checksums(folder, n_jobs)).encode())
    draft.replace(folder / CHECKSUMS)


def slabs(box: Box, fibre_bytes: int) -> list[Box]:
    """The box cut along its first axis into parts that fit in memory."""
    thickness = max(1, SLAB_BYTES // (box.size // box.shape[0] * fibre_bytes))
    return [
        Box((first, *box.start[1:]), (min(first + thickness, box.stop[0]), *box.stop[1:]))
        for first in range(box.start[0], box.stop[0], thickness)
    ]


def _checksums(folder: Path, n_jobs: int) -> dict[str, object]:
    def crc32(part: tuple[str, int]) -> int:
        crc, buffer = 0, memoryview(bytearray(READ_BYTES))
        with (folder / part[0]).open("rb") as file:
            file.seek(part[1])
            while file.tell() < part[1] + CHECKED_BYTES and (n_bytes := file.readinto(buffer)):
                crc = isal_zlib.crc32(buffer[:n_bytes], crc)
        return crc

    sizes = {name: (folder / name).stat().st_size for name in (SCANS, SKETCHES, ABOUT)}
    parts = [(name, start) for name, size in sizes.items() for start in range(0, size, CHECKED_BYTES)]
    return {"version": CHECKSUMS_VERSION, "sizes": sizes, "crc32": list(map_in_threads(crc32, parts, n_jobs))}


def _holds_its_scans(stored: Stored) -> bool:
    """Whether each scan still has the digest that it was stored with, and nothing else is in the tensor."""
    data, summaries = np.asarray(stored.tensor.data), stored.summaries
    digests = [hashlib.sha256(repr(summary.box).encode()) for summary in summaries]
    for slab in slabs(stored.box, len(summaries) * data.itemsize):
        values = data[slab.within(stored.box)]
        n_unexplained = np.count_nonzero(values)
        for subject, summary in enumerate(summaries):
            if (part := summary.box & slab).size:
                own = np.ascontiguousarray(values[part.within(slab)][..., subject])
                digests[subject].update(own.data)
                n_unexplained -= np.count_nonzero(own)
        if n_unexplained:
            return False
    return all(
        summary.digest.startswith(digest.hexdigest()) or not summary.box.size
        for summary, digest in zip(summaries, digests, strict=True)
    )
