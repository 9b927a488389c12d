"""Reading all scans in parallel and putting them into one tensor, in memory or in the store."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from surfimaging.cohort.store import disk, writing
from surfimaging.cohort.store.cropped_scans import Box, CroppedScan, ScanSummary
from surfimaging.cohort.store.threads import Item, Result, map_in_threads
from surfimaging.errors import InputError
from surfimaging.formats.files import sha256
from surfimaging.formats.limits import MAX_TENSOR_VALUES, require_within
from surfimaging.ledger import Ledger
from surfimaging.memory import total_memory
from surfimaging.progress import Progress, silent
from surfimaging.tensor import Scans

Storage = Literal["auto", "memory", "disk"]
MOST_BYTES_IN_MEMORY = 2**30


@dataclass(frozen=True)
class LoadOptions:
    cache: Path | str | None = None
    storage: Storage = "auto"
    n_jobs: int = 1
    progress: Progress = silent


@dataclass(frozen=True)
class StackingPlan:
    """How to make a cohort's tensor."""

    n_subjects: int
    encode: Callable[[int], tuple[CroppedScan, ScanSummary]]
    dtype: np.dtype
    bounds: Box  # the tensor's box lies inside
    crop: Callable[[list[ScanSummary]], Box] | None  # None keeps the bounds
    files: Sequence[Path]  # all that `encode` reads
    settings: str  # with the files' content, all that decides the values
    dense: bool = True  # whether patches fill most of the bounds


@dataclass(frozen=True, eq=False)
class Stacked:
    X: Scans | None  # None if anything was refused
    box: Box
    summaries: dict[int, ScanSummary]  # of the scans that could be read


def in_threads(
    work: Callable[[Item], Result], items: Sequence[Item], stage: str, options: LoadOptions, ledger: Ledger
) -> dict[Item, Result]:
    """The results by item. An item that raises InputError is left out, and the ledger says why."""

    def attempt(item: Item) -> Result | InputError:
        try:
            return work(item)
        except InputError as error:
            return error

    results = {}
    for index, outcome in enumerate(map_in_threads(attempt, items, options.n_jobs)):
        if isinstance(outcome, InputError):
            ledger.refuse("unreadable", str(outcome))
        else:
            results[items[index]] = outcome
        options.progress(stage, index + 1, len(items))
    return results


def record_checksums(paths: Sequence[Path], options: LoadOptions, ledger: Ledger) -> None:
    ledger.checksums.update(in_threads(sha256, list(dict.fromkeys(paths)), "Checksums", options, ledger))


def digest_of(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()


def stack_scans(plan: StackingPlan, options: LoadOptions, ledger: Ledger) -> Stacked:
    n_values = plan.n_subjects * plan.bounds.size
    require_within(MAX_TENSOR_VALUES, n_values, "values in the tensor", plan.files[0].parent)
    if not ledger.refusals:
        record_checksums(plan.files, options, ledger)
    if ledger.refusals:
        return Stacked(None, plan.bounds, _read(plan, lambda *_: None, options, ledger))
    fits = 4 * n_values <= min(MOST_BYTES_IN_MEMORY, total_memory() / 8)
    if options.storage == "memory" or (options.storage == "auto" and fits):
        return _in_memory(plan, options, ledger)
    return _on_disk(plan, options, ledger)


def _read(
    plan: StackingPlan, keep: Callable[[int, CroppedScan, float], None], options: LoadOptions, ledger: Ledger
) -> dict[int, ScanSummary]:
    def read_one(subject: int) -> ScanSummary:
        patch, summary = plan.encode(subject)
        keep(subject, patch, summary.scale)
        return summary

    return in_threads(read_one, range(plan.n_subjects), "Reading scans", options, ledger)


def _in_memory(plan: StackingPlan, options: LoadOptions, ledger: Ledger) -> Stacked:
    needed = 4 * plan.n_subjects * plan.bounds.size
    if needed > total_memory():
        raise InputError(
            f'The scans need up to {needed / 1e9:.0f} GB, more than the memory at hand. Use storage="disk".'
        )
    X = np.zeros((0 if plan.crop else plan.n_subjects, *plan.bounds.shape), np.float32)
    box, waiting = plan.bounds, dict[int, CroppedScan]()

    def paste(subject: int, patch: CroppedScan, scale: float) -> None:
        CroppedScan(patch.box, patch.values.astype(np.float32) * np.float32(scale)).paste(X[subject], box)

    def hold(subject: int, patch: CroppedScan, scale: float) -> None:
        waiting[subject] = patch

    summaries = _read(plan, hold if plan.crop else paste, options, ledger)
    if ledger.refusals:
        return Stacked(None, plan.bounds, summaries)
    if plan.crop:  # the box is known only now
        box = plan.crop(list(summaries.values()))
        X = np.zeros((plan.n_subjects, *box.shape), np.float32)
        list(
            map_in_threads(
                lambda m: paste(m, waiting.pop(m), summaries[m].scale), list(waiting), options.n_jobs
            )
        )
    return Stacked(X, box, summaries)


def _on_disk(plan: StackingPlan, options: LoadOptions, ledger: Ledger) -> Stacked:
    slot = digest_of([path.absolute() for path in plan.files], plan.settings)
    folder = disk.store_folder(
        options.cache, slot, digest_of([ledger.checksums[path] for path in plan.files])
    )
    stored = disk.open_store(folder, options.n_jobs)
    if stored is None:
        with writing.claimed(folder, options.progress):
            stored = disk.open_store(folder, options.n_jobs)  # another process may have built it meanwhile
            if stored is None:
                return _build_store(plan, folder, options, ledger)
    return Stacked(stored.tensor, stored.box, dict(enumerate(stored.summaries)))


def _build_store(plan: StackingPlan, folder: Path, options: LoadOptions, ledger: Ledger) -> Stacked:
    if folder.exists():
        ledger.note("store", f"The tensor store in {folder} did not match its checksums, and was built anew.")
    # While the store is written, the patches lie beside it.
    needed = plan.n_subjects * plan.bounds.size * plan.dtype.itemsize * (2 if plan.dense else 1)
    with writing.drafting(folder, plan.dtype, needed) as writer:
        summaries = _read(plan, lambda subject, patch, _: writer.spool.put(subject, patch), options, ledger)
        if ledger.refusals:
            return Stacked(None, plan.bounds, summaries)
        ordered = list(summaries.values())
        box = plan.crop(ordered) if plan.crop else plan.bounds
        return Stacked(writer.finish(box, ordered, options.n_jobs, options.progress), box, summaries)
