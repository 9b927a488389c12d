"""Threads for the kernels, which release the interpreter's lock."""

from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class Threads:
    """Maps a function over items in order. With one thread it is a plain loop."""

    def __init__(self, count: int = 1) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(count - 1) if count > 1 else None

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        if not self._pool:
            return [function(item) for item in items]
        waiting = deque(enumerate(items))
        results: dict[int, Result] = {}

        def work() -> None:
            try:
                while task := _next_of(waiting):
                    results[task[0]] = function(task[1])
            finally:
                waiting.clear()  # after an error or Ctrl-C, the other threads start nothing new

        # The caller works too: waking a thread can take longer than a fold's round.
        helpers = [self._pool.submit(work) for _ in range(min(self.count, len(waiting)) - 1)]
        work()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
        return [results[index] for index in range(len(results))]

    def __enter__(self) -> "Threads":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)


def _next_of(waiting: deque[Item]) -> Item | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


SERIAL = Threads()
