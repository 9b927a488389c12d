"""Reading all scans in parallel and putting them into one tensor, in memory or in the store."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeVar

import numpy as np
import psutil
from joblib import Parallel, delayed

from surfimaging.cohort.store.cropped_scans import Box, CroppedScan, ScanSummary
from surfimaging.cohort.store.disk import open_store, store_folder, writing_store
from surfimaging.errors import InputError
from surfimaging.formats.files import sha256
from surfimaging.formats.limits import MAX_TENSOR_VALUES, require_within
from surfimaging.ledger import Ledger
from surfimaging.progress import Progress, silent
from surfimaging.tensor import Scans

Storage = Literal["auto", "memory", "disk"]
Item = TypeVar("Item")
Result = TypeVar("Result")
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
    crop: Callable[[list[ScanSummary]], Box]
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

    parallel = Parallel(n_jobs=options.n_jobs, backend="threading", return_as="generator")
    results = {}
    for index, outcome in enumerate(parallel(delayed(attempt)(item) for item in items)):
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
        return Stacked(None, plan.bounds, _read(plan, lambda subject, patch: None, options, ledger))
    fits = 4 * n_values <= min(MOST_BYTES_IN_MEMORY, psutil.virtual_memory().total / 8)
    if options.storage == "memory" or (options.storage == "auto" and fits):
        return _in_memory(plan, options, ledger)
    return _on_disk(plan, options, ledger)


def _read(
    plan: StackingPlan, keep: Callable[[int, CroppedScan], None], options: LoadOptions, ledger: Ledger
) -> dict[int, ScanSummary]:
    def read_one(subject: int) -> ScanSummary:
        patch, summary = plan.encode(subject)
        keep(subject, patch)
        return summary

    return in_threads(read_one, range(plan.n_subjects), "Reading scans", options, ledger)


def _in_memory(plan: StackingPlan, options: LoadOptions, ledger: Ledger) -> Stacked:
    needed = 4 * plan.n_subjects * plan.bounds.size
    if needed > psutil.virtual_memory().total:
        raise InputError(
            f'The scans need up to {needed / 1e9:.0f} GB, more than this machine has. Use storage="disk".'
        )
    patches: dict[int, CroppedScan] = {}
    summaries = _read(plan, patches.__setitem__, options, ledger)
    if ledger.refusals:
        return Stacked(None, plan.bounds, summaries)
    box = plan.crop(list(summaries.values()))
    X = np.zeros((plan.n_subjects, *box.shape), np.float32)
    for subject, summary in summaries.items():
        patch = patches.pop(subject)
        CroppedScan(patch.box, patch.values.astype(np.float32) * np.float32(summary.scale)).paste(
            X[subject], box
        )
    return Stacked(X, box, summaries)


def _on_disk(plan: StackingPlan, options: LoadOptions, ledger: Ledger) -> Stacked:
    slot = digest_of([path.absolute() for path in plan.files], plan.settings)
    folder = store_folder(options.cache, slot, digest_of([ledger.checksums[path] for path in plan.files]))
    stored = open_store(folder)
    if stored is None:
        # While the store is written, the patches lie beside it.
        needed = plan.n_subjects * plan.bounds.size * plan.dtype.itemsize * (2 if plan.dense else 1)
        with writing_store(folder, plan.dtype, needed) as writer:
            summaries = _read(plan, writer.spool.put, options, ledger)
            if ledger.refusals:
                return Stacked(None, plan.bounds, summaries)
            ordered = list(summaries.values())
            stored = writer.finish(plan.crop(ordered), ordered, options.progress)
    return Stacked(stored.tensor, stored.box, dict(enumerate(stored.summaries)))
