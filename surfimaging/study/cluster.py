"""Fits on a dask.distributed cluster. Imported only when a scheduler is named."""

import hashlib
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import cast

from distributed import Client, WorkerPlugin, as_completed, get_worker
from distributed.protocol import pickle as wire
from threadpoolctl import threadpool_limits

from surfimaging.errors import InputError
from surfimaging.evaluation.packing import Outcome
from surfimaging.evaluation.tasks import StudyProblem, Task
from surfimaging.study.checkpoints import fitting_code_digest

_UNPACKING = threading.Lock()


class ProblemPlugin(WorkerPlugin):
    """Carries the problem to each worker once, also to one that joins late or restarts.

    Scattered data would die with the workers that hold it; the scheduler keeps a plugin. It is unpacked by
    the first task, so that a store that a worker cannot see fails the study and not the worker.
    """

    def __init__(self, problem: StudyProblem) -> None:
        self._packed = wire.dumps(problem)
        self._code_digest = fitting_code_digest()
        self._problem: StudyProblem | None = None

    def problem(self) -> StudyProblem:
        with _UNPACKING:
            if self._problem is None:
                self._problem, self._packed = self._unpack(), b""
            return self._problem

    def _unpack(self) -> StudyProblem:
        worker = get_worker().address
        if fitting_code_digest() != self._code_digest:
            raise InputError(
                f"The worker {worker} runs another version of surfimaging. Install the same one."
            )
        try:
            return wire.loads(self._packed)
        except FileNotFoundError as error:
            raise InputError(
                f"The worker {worker} cannot see the tensor store {error.filename}. "
                "Name a folder on a shared file system with --cache."
            ) from None


@contextmanager
def connect(address: str) -> Iterator[Client]:
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Check the address, or leave out --scheduler."
        ) from None
    with client:
        yield client


def run_on_cluster(
    problem: StudyProblem, tasks: Sequence[Task], client: Client, work: Path
) -> Iterator[tuple[str, Outcome]]:
    # Named after the study, so that resuming it replaces the plugin that a killed run left behind.
    plugin = "surfimaging-" + hashlib.sha256(bytes(work)).hexdigest()[:24]
    try:
        client.register_plugin(ProblemPlugin(problem), name=plugin)
        finishing = as_completed(client.map(fit, tasks, plugin=plugin, pure=False), loop=client.loop)
        for future in finishing:
            yield future.result()
    finally:
        with suppress(OSError, ValueError, RuntimeError):  # the cluster may be gone
            client.unregister_worker_plugin(plugin)


def fit(task: Task, plugin: str) -> tuple[str, Outcome]:
    problem = cast(ProblemPlugin, get_worker().plugins[plugin]).problem()
    # Not restored afterwards: the limit is the process's, and its other threads may be fitting.
    threadpool_limits(1)
    return task.name, task.run(problem)
