"""Other processes that share the drawing, since matplotlib holds the GIL.

They are fresh interpreters that run this module. Unlike a fork, that is safe beside threads and on macOS;
unlike multiprocessing's spawn, it never runs the user's script again. What one fails to draw is drawn here.
"""

import gc
import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, Self

from surfimaging.memory import available_memory
from surfimaging.report.gallery import Exhibit
from surfimaging.results import Results

MOST_PROCESSES = 3
_BYTES_AT_REST = 300 * 2**20
_BYTES_PER_FEATURE = 150  # the results' maps, and the copies that a figure makes
_READY = b"surfimaging: ready\n"


class Illustrators:
    """Starts all but one of `n_jobs` at once, so that they import matplotlib while the study is fitted."""

    def __init__(self, n_jobs: int = 1) -> None:
        self._processes: list[subprocess.Popen] = []
        self._threads: list[threading.Thread] = []
        self._waiting: deque[Exhibit] = deque()
        self._returned: SimpleQueue[tuple[Exhibit, bool]] = SimpleQueue()
        if n_jobs > 1 and sys.executable and not getattr(sys, "frozen", False):
            affordable = available_memory() // (4 * _BYTES_AT_REST)
            with suppress(OSError):
                for _ in range(min(n_jobs - 1, MOST_PROCESSES, affordable)):
                    self._processes.append(_start())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._processes:
            process.kill()
        for thread in self._threads:
            thread.join()
        for process in self._processes:
            with suppress(OSError), process:  # closes its pipes, and waits for it
                pass

    def share(
        self, planned: Sequence[Exhibit], results: Results, folder: Path
    ) -> Iterator[tuple[Exhibit, bool]]:
        """Begin to draw. Gives each exhibit once, with whether it has been drawn; if not, the caller must."""
        self._waiting.extend(planned)
        affordable = available_memory() // (_BYTES_AT_REST + _BYTES_PER_FEATURE * results.mask.size) - 1
        for process in self._processes[: max(affordable, 0)]:
            self._threads.append(threading.Thread(target=self._feed, args=(process, (results, folder))))
            self._threads[-1].start()
        return (self._next() for _ in planned)

    def _next(self) -> tuple[Exhibit, bool]:
        with suppress(Empty):
            return self._returned.get_nowait()
        with suppress(IndexError):
            return self._waiting.popleft(), False
        return self._returned.get()

    def _feed(self, process: subprocess.Popen, study: tuple[Results, Path]) -> None:
        alive = _ask(process, study)
        with suppress(IndexError):
            while alive:
                exhibit = self._waiting.popleft()
                alive = _ask(process, exhibit)
                self._returned.put((exhibit, alive))


def _start() -> subprocess.Popen:
    settings = {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | settings,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )


def _ask(process: subprocess.Popen, request: Any) -> bool:
    """Whether the process took the request, and is ready for another."""
    assert process.stdin and process.stdout
    try:
        pickle.dump(request, process.stdin, pickle.HIGHEST_PROTOCOL)
        process.stdin.flush()
        return any(line.endswith(_READY) for line in process.stdout)
    except (OSError, MemoryError):
        return False


@contextmanager
def old_objects_frozen() -> Iterator[None]:
    """Figures make much garbage, and each collection would walk through every imported library."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


def _serve() -> None:
    """Runs until it is killed, or its pipe closes because the study's process has gone."""

    def answer() -> Any:
        sys.stdout.buffer.write(_READY)
        sys.stdout.flush()
        return pickle.load(sys.stdin.buffer)

    from surfimaging.report.figures.files import save, warm_up

    warm_up()
    with old_objects_frozen():
        results, folder = pickle.load(sys.stdin.buffer)
        while True:
            save(answer(), results, folder)


if __name__ == "__main__":
    _serve()
