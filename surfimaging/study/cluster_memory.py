"""Keeps Dask from pausing and killing workers for the mapped store.

Dask watches a worker's resident memory. That includes the pages of a mapped file, although the system drops
those whenever it needs room. So while a study runs, each threshold is raised by the size of its store.
"""

from typing import Any

from distributed import Nanny, NannyPlugin, Worker, WorkerPlugin


class WorkerHeadroom(WorkerPlugin):
    def __init__(self, store_bytes: int) -> None:
        self.store_bytes = store_bytes

    def setup(self, worker: Worker) -> None:
        _shift_thresholds(worker.memory_manager, ("target", "spill", "pause"), self.store_bytes)

    def teardown(self, worker: Worker) -> None:
        _shift_thresholds(worker.memory_manager, ("target", "spill", "pause"), -self.store_bytes)


class NannyHeadroom(NannyPlugin):
    def __init__(self, store_bytes: int) -> None:
        self.store_bytes = store_bytes

    def setup(self, nanny: Nanny) -> None:
        _shift_thresholds(nanny.memory_manager, ("terminate",), self.store_bytes)

    def teardown(self, nanny: Nanny) -> None:
        _shift_thresholds(nanny.memory_manager, ("terminate",), -self.store_bytes)


def _shift_thresholds(manager: Any, actions: tuple[str, ...], n_bytes: int) -> None:
    """The limit itself stays: a worker that restarts would inherit a raised one from its nanny."""
    for name in (f"memory_{action}_fraction" for action in actions):
        if manager.memory_limit and (fraction := getattr(manager, name)):  # False turns an action off
            setattr(manager, name, fraction + n_bytes / manager.memory_limit)
