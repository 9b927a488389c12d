"""Keeps Dask from pausing and killing workers for the mapped store.

Dask watches a worker's resident memory. That includes the pages of a mapped file, although the system drops
those whenever it needs room. So while a study runs, each threshold is raised by what it may map.
"""

from dataclasses import dataclass
from typing import Any

from distributed import Nanny, NannyPlugin, Worker, WorkerPlugin

_WORKER_ACTIONS = ("target", "spill", "pause")


@dataclass(frozen=True)
class MappedBytes:
    store: int
    per_fit: int

    def with_threads(self, count: int) -> int:
        return self.store + count * self.per_fit


class WorkerHeadroom(WorkerPlugin):
    def __init__(self, mapped: MappedBytes) -> None:
        self.mapped = mapped

    def setup(self, worker: Worker) -> None:
        _shift_thresholds(
            worker.memory_manager, _WORKER_ACTIONS, self.mapped.with_threads(worker.state.nthreads)
        )

    def teardown(self, worker: Worker) -> None:
        _shift_thresholds(
            worker.memory_manager, _WORKER_ACTIONS, -self.mapped.with_threads(worker.state.nthreads)
        )


class NannyHeadroom(NannyPlugin):
    def __init__(self, mapped: MappedBytes) -> None:
        self.mapped = mapped

    def setup(self, nanny: Nanny) -> None:
        _shift_thresholds(nanny.memory_manager, ("terminate",), self.mapped.with_threads(nanny.nthreads))

    def teardown(self, nanny: Nanny) -> None:
        _shift_thresholds(nanny.memory_manager, ("terminate",), -self.mapped.with_threads(nanny.nthreads))


def _shift_thresholds(manager: Any, actions: tuple[str, ...], n_bytes: int) -> None:
    """The limit itself stays: a worker that restarts would inherit a raised one from its nanny."""
    for name in (f"memory_{action}_fraction" for action in actions):
        if manager.memory_limit and (fraction := getattr(manager, name)):  # False turns an action off
            setattr(manager, name, fraction + n_bytes / manager.memory_limit)
