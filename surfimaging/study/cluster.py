"""Fits on a dask.distributed cluster. Imported only when a scheduler is named."""

import hashlib
import logging
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import cast

import dask
from dask.utils import parse_timedelta
from distributed import Client, Future, KilledWorker, NannyPlugin, WorkerPlugin, get_worker
from distributed.comm import CommClosedError
from distributed.protocol import pickle as wire
from distributed.scheduler import NoWorkerError
from threadpoolctl import threadpool_limits

from surfimaging.errors import InputError
from surfimaging.evaluation.packing import Outcome
from surfimaging.evaluation.tasks import StudyProblem, Task
from surfimaging.study.checkpoints import fitting_code_digest
from surfimaging.study.cluster_memory import MappedBytes, NannyHeadroom, WorkerHeadroom
from surfimaging.study.threads import harmonised_bytes
from surfimaging.tensor import CompactTensor

POLL_SECONDS = 2.0
_PATIENCE = "5 minutes"
_PATIENCE_SETTING = "distributed.scheduler.no-workers-timeout"
_RESUMING = "The finished fits are kept, and the same command goes on from them."
_LOG = logging.getLogger(__name__)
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
    # Named after the study, so that resuming it replaces the plugins that a killed run left behind.
    name = "surfimaging-" + hashlib.sha256(bytes(work)).hexdigest()[:24]
    plugins: dict[str, WorkerPlugin | NannyPlugin] = {name: ProblemPlugin(problem)}
    if isinstance(problem.scans, CompactTensor) and problem.scans.path is not None:
        mapped = MappedBytes(problem.scans.data.nbytes, harmonised_bytes(problem))
        plugins |= {f"{name}-worker": WorkerHeadroom(mapped), f"{name}-nanny": NannyHeadroom(mapped)}
    try:
        with _registered(client, plugins):
            for future in _as_finished(client, client.map(fit, tasks, plugin=name, pure=False)):
                yield future.result()
    except KilledWorker as error:
        raise InputError(
            f"{error.allowed_failures + 1} Dask workers died during one fit, the last at "
            f"{error.last_worker.address}. Most often they ran out of memory: give each worker more memory "
            f"or fewer threads, or add --storage disk. Their logs have the cause. {_RESUMING}"
        ) from None
    except NoWorkerError:
        raise InputError(f"The Dask scheduler has no worker. Start some. {_RESUMING}") from None
    except (CancelledError, CommClosedError):
        raise InputError(f"The Dask scheduler stopped, or cancelled the fits. {_RESUMING}") from None


@contextmanager
def _registered(client: Client, plugins: dict[str, WorkerPlugin | NannyPlugin]) -> Iterator[None]:
    def unregister() -> None:
        for name, plugin in plugins.items():
            # It may not be there, and the cluster may be gone.
            with suppress(OSError, ValueError, RuntimeError, KeyError):
                if client.status == "running":
                    client.unregister_worker_plugin(name, nanny=isinstance(plugin, NannyPlugin))

    unregister()  # a nanny would replace a plugin without undoing it
    try:
        for name, plugin in plugins.items():
            client.register_plugin(plugin, name=name)
        yield
    finally:
        unregister()


def _as_finished(client: Client, futures: list[Future]) -> Iterator[Future]:
    finished: SimpleQueue[Future] = SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    watch = _WorkerWatch(client)
    for _ in futures:
        yield watch.next_from(finished)


class _WorkerWatch:
    """Says when no worker is at work, and gives up when those that were have stayed away.

    For the first worker it waits without end, since a job can be queued for hours.
    """

    def __init__(self, client: Client) -> None:
        self._client = client
        self._had_workers = any(client.nthreads())
        self._patience = parse_timedelta(dask.config.get(_PATIENCE_SETTING, None) or _PATIENCE)

    def next_from(self, finished: SimpleQueue[Future]) -> Future:
        idle_since = None
        while True:
            with suppress(Empty):
                future, self._had_workers = finished.get(timeout=POLL_SECONDS), True
                return future
            if self._client.status != "running":
                raise CancelledError
            # A worker that Dask has paused for its memory is not among these.
            if self._client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.running)):
                idle_since, self._had_workers = None, True
            elif idle_since is None:
                idle_since = time.monotonic()
                self._announce_wait()
            elif self._had_workers and time.monotonic() - idle_since > self._patience:
                raise InputError(
                    f"No Dask worker has been at work for {self._patience:g} s: their jobs have ended, as at "
                    f"a walltime, or they are paused for lack of memory. Start new workers. {_RESUMING}"
                )

    def _announce_wait(self) -> None:
        if self._had_workers:
            _LOG.warning("All Dask workers are gone or paused. Waiting %g s for one.", self._patience)
        else:
            _LOG.warning("The Dask scheduler has no worker yet. Waiting for one.")


def fit(task: Task, plugin: str) -> tuple[str, Outcome]:
    problem = cast(ProblemPlugin, get_worker().plugins[plugin]).problem()
    # Not restored afterwards: the limit is the process's, and its other threads may be fitting.
    threadpool_limits(1)
    return task.name, task.run(problem)
